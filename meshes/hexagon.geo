// The regular hexagon of side 1 around the origin. Unequal sizes keep the mesh from being a lattice.
For i In {1:6}
  Point(i) = {Cos((i - 1) * Pi / 3), Sin((i - 1) * Pi / 3), 0, 0.2 + 0.024 * i};
EndFor
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

Physical Curve("upper_right") = {1};
Physical Curve("top") = {2};
Physical Curve("upper_left") = {3};
Physical Curve("lower_left") = {4};
Physical Curve("bottom") = {5};
Physical Curve("lower_right") = {6};
Physical Surface("hexagon") = {1};
