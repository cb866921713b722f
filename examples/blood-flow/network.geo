// The 13 capillaries of Konshin, Terekhov and Vassilevski (2024), equation 10 and Table 2, in mm.
// As printed, that equation gives no network. Here q = 40 z / L and the second exponent is (xr + q) / dr, which brings
// all ends together at x = 4. This is a reconstruction, so results are not comparable with the paper's.
//   gmsh -3 network.geo -setnumber size 0.2 -o network.msh
// OpenCASCADE cannot unite vessels that graze each other. So they are shifted by dx and dy, the bend of the fifth is
// eased from dr = 1 with 80 circles to 2 with 40, and they are united in an order that works with Gmsh 4.15.
SetFactory("OpenCASCADE");
DefineConstant[size = 0.2];
Geometry.OCCThruSectionsDegree = 3;
L = 8; H = 4;
wide[]   = {0.7, 0.6, 0.25, 0.25, 0.25, 0.2, 0.15, 0.15, 0.15, 0.15, 0.15, 0.15, 0.15};
narrow[] = {0.3, 0.35, 0.1, 0.2, 0.15, 0.15, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1};
xl[] = {17, -17, 10, -10, 10, -10, 20, -17, -17, 2, -2, 0, 6};
xr[] = {13, -13, 5, -5, -9, 10, -2, 7, -5, 12, -12, -9, 0};
dl[] = {4, 4, 6, 4, 5, 3, 4, 4, 2, 2, 8, 4, 4};
dr[] = {4, 4, 5, 7, 2, 5, 6, 2, 6, 8, 2, 4, 4};
N[]  = {18, 18, 20, 20, 40, 25, 30, 50, 30, 50, 35, 30, 30};
dx[] = {0, 0, 0, 0, 0, 0, 0, 0, -0.14, 0.3, 0, 0.19, 0.11};
dy[] = {0, 0.055, -0.033, 0.022, -0.066, -0.011, 0.044, -0.044, 0.07, 0.1, -0.022, 0.02, -0.05};
order[] = {0, 1, 10, 4, 2, 3, 5, 6, 7, 8, 9, 11, 12};

// The centre x and the radius r of vessel v at z.
Macro Section
  q = 40*z/L;
  x = H/(1 + Exp((xl[v] - q)/dl[v])) + H/(1 + Exp((xr[v] + q)/dr[v]));
  r = wide[v] + 2*(narrow[v] - wide[v])/(1 + Exp(0.01*q^2));
Return

For turn In {0:12}
  i = order[turn];
  // Ends that lie deep inside the two large vessels add nothing, and are left out.
  from = 0; to = N[i];
  If (i > 1)
    from = N[i]; to = 0;
    For k In {0:N[i]}
      z = 2*L*k/N[i] - L;
      v = i; Call Section;
      own_x = x; own_r = r;
      v = 0; Call Section;
      depth = r - own_r - Abs(x - own_x);
      v = 1; Call Section;
      depth = Max(depth, r - own_r - Abs(x - own_x));
      If (depth < 0.1)
        from = Min(from, k - 1); to = Max(to, k + 1);
      EndIf
    EndFor
  EndIf
  first = 1000*(turn + 1);
  For k In {from:to}
    z = 2*L*k/N[i] - L; v = i; Call Section;
    Circle(first + k) = {x + dx[i], dy[i], z, r};
    // The seam goes to the top or the bottom, where no other vessel cuts it.
    Rotate{{0, 0, 1}, {x + dx[i], dy[i], 0}, dy[i] > 0 ? -Pi/2 : Pi/2}{ Curve{first + k}; }
    Curve Loop(first + 2*k) = {first + k};
  EndFor
  ThruSections(100 + turn) = {first + 2*from:first + 2*to:2};
  If (turn == 0)
    blood() = {100};
  Else
    blood() = BooleanUnion{ Volume{blood()}; Delete; }{ Volume{100 + turn}; Delete; };
  EndIf
EndFor

e = 1e-3;
inlet() = Surface In BoundingBox{-9, -9, -L - e, 19, 9, -L + e};
outlet() = Surface In BoundingBox{-9, -9, L - e, 19, 9, L + e};
wall() = Abs(Boundary{ Volume{blood()}; });
wall() -= {inlet(), outlet()};
Physical Surface("inlet") = {inlet()};
Physical Surface("outlet") = {outlet()};
Physical Surface("wall") = {wall()};
Physical Volume("blood") = {blood()};

Mesh.MeshSizeMin = size;
Mesh.MeshSizeMax = size;
