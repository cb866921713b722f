// A quarter of a tube along z: length 50, inner radius 5 and a wall of 1, in millimetres.
// Fluid and solid share their nodes on the interface. gmsh -3 -order 2 FILE
DefineConstant[ layers = 24, around = 6 ];
Point(1) = {0, 0, 0, 1.7}; Point(2) = {5, 0, 0, 1.3}; Point(3) = {0, 5, 0, 1.3};
Point(4) = {6, 0, 0}; Point(5) = {0, 6, 0};
Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1};
Line(4) = {2, 4}; Circle(5) = {4, 1, 5}; Line(6) = {5, 3};
Curve Loop(1) = {1, 2, 3}; Plane Surface(1) = {1};
Curve Loop(2) = {4, 5, 6, -2}; Plane Surface(2) = {2};
Transfinite Curve{2, 5} = around + 1; Transfinite Curve{1, 3} = 5; Transfinite Curve{4, 6} = 3;
Transfinite Surface{2};
fluid[] = Extrude {0, 0, 50} { Surface{1}; Layers{layers}; };
solid[] = Extrude {0, 0, 50} { Surface{2}; Layers{layers}; };
Physical Surface("inlet", 1) = {1};
Physical Surface("outlet", 2) = {fluid[0]};
Physical Surface("ends", 3) = {2, solid[0]};
Physical Surface("symmetry", 4) = {fluid[2], fluid[4], solid[2], solid[4]};
Physical Surface("outside", 5) = {solid[3]};
Physical Volume("fluid", 10) = {fluid[1]};
Physical Volume("solid", 11) = {solid[1]};
