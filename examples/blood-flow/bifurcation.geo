// The artery with a branch of Konshin, Terekhov and Vassilevski (2024), equations 7 and 8, in mm.
// The branch has a seventh circle: with the paper's six, its end sticks out of the artery.
//   gmsh -3 bifurcation.geo -setnumber size 0.1 -o bifurcation.msh
SetFactory("OpenCASCADE");
DefineConstant[size = 0.1];
L = 4; D = 1; S = 0.6; h = L/6;

For k In {0:12}
  z = k*h - L;
  Circle(1 + k) = {D/(1 + Exp(-5*z/L)), 0, z, D*(0.375 + 0.125*z/L)};
  Curve Loop(1 + k) = {1 + k};
EndFor
For k In {0:6}
  z = k*h - L;
  Circle(101 + k) = {S - z/L*(2*D - S), 0, z, D/4};
  Curve Loop(101 + k) = {101 + k};
EndFor
ThruSections(1) = {1:13};
ThruSections(2) = {101:107};
BooleanUnion(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };

e = 1e-3;
inlet() = Surface In BoundingBox{-9, -9, -L - e, 9, 9, -L + e};
outlet() = Surface In BoundingBox{-9, -9, L - e, 9, 9, L + e};
wall() = Abs(Boundary{ Volume{3}; });
wall() -= {inlet(), outlet()};
Physical Surface("inlet") = {inlet()};
Physical Surface("outlet") = {outlet()};
Physical Surface("wall") = {wall()};
Physical Volume("blood") = {3};

Mesh.MeshSizeMin = size;
Mesh.MeshSizeMax = size;
Mesh.OptimizeNetgen = 1;
