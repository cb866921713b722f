// Half of a pipe along z, cut at x = 0, with a filament of 11 x 2 x 65 on its closed end, in millimetres.
// gmsh -3 -order 2 FILE
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 173.55, 38.1, Pi};
Rotate {{0, 0, 1}, {0, 0, 0}, -Pi/2} { Volume{1}; }
Box(2) = {0, -1, 0, 5.5, 2, 65};
BooleanFragments{ Volume{1}; Delete; }{ Volume{2}; Delete; }
e = 1e-3;
solid[] = Volume In BoundingBox{-e, -1 - e, -e, 5.5 + e, 1 + e, 65 + e};
fluid[] = Volume{:}; fluid[] -= solid[];
Physical Surface("outlet", 1) = Surface In BoundingBox{-40, -40, 173.55 - e, 40, 40, 173.55 + e};
Physical Surface("symmetry", 2) = Surface In BoundingBox{-e, -40, -e, e, 40, 174};
Physical Surface("clamp", 3) = Surface In BoundingBox{-e, -1 - e, -e, 5.5 + e, 1 + e, e};
Physical Volume("fluid", 10) = {fluid[]};
Physical Volume("solid", 11) = {solid[]};
MeshSize{ PointsOf{ Volume{fluid[]}; } } = 20;
MeshSize{ PointsOf{ Volume{solid[]}; } } = 2.2;
