// A quarter of a tube along z: length 50, inner radius 5 and a wall of 1, in millimetres.
// Fluid and solid share their nodes on the interface. gmsh -3 -order 2 FILE
// The fluid has a thin ring of cells for its boundary layer, without which the wave is damped too little.
DefineConstant[ layers = 40, around = 6, ring = 0.3 ];
Point(1) = {0, 0, 0, 1.9};
radii[] = {5 - ring, 5, 6};
For k In {0:2}
  Point(10 + k) = {radii[k], 0, 0, 1.4}; Point(20 + k) = {0, radii[k], 0, 1.4};
  Circle(30 + k) = {10 + k, 1, 20 + k};
EndFor
Line(10) = {1, 10}; Line(11) = {10, 11}; Line(12) = {11, 12};
Line(20) = {1, 20}; Line(21) = {20, 21}; Line(22) = {21, 22};
Curve Loop(1) = {10, 30, -20}; Plane Surface(1) = {1};
Curve Loop(2) = {11, 31, -21, -30}; Plane Surface(2) = {2};
Curve Loop(3) = {12, 32, -22, -31}; Plane Surface(3) = {3};
Transfinite Curve{30:32} = around + 1; Transfinite Curve{10, 20} = 4;
Transfinite Curve{11, 21} = 2; Transfinite Curve{12, 22} = 3;
Transfinite Surface{2, 3};
core[] = Extrude {0, 0, 50} { Surface{1}; Layers{layers}; };
layer[] = Extrude {0, 0, 50} { Surface{2}; Layers{layers}; };
wall[] = Extrude {0, 0, 50} { Surface{3}; Layers{layers}; };
Physical Surface("inlet", 1) = {1, 2};
Physical Surface("outlet", 2) = {core[0], layer[0]};
Physical Surface("ends", 3) = {3, wall[0]};
Physical Surface("symmetry", 4) = {core[2], core[4], layer[2], layer[4], wall[2], wall[4]};
Physical Surface("outside", 5) = {wall[3]};
Physical Volume("fluid", 10) = {core[1], layer[1]};
Physical Volume("solid", 11) = {wall[1]};
