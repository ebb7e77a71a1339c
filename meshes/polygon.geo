// An irregular convex pentagon.
size = 0.22;
Point(1) = {0, 0, 0, size};
Point(2) = {1, 0, 0, size};
Point(3) = {1.25, 0.6, 0, size};
Point(4) = {0.55, 1.1, 0, size};
Point(5) = {-0.15, 0.7, 0, size};
For i In {1:5}
  Line(i) = {i, i % 5 + 1};
EndFor
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};

Physical Curve("bottom") = {1};
Physical Curve("right") = {2};
Physical Curve("upper_right") = {3};
Physical Curve("upper_left") = {4};
Physical Curve("left") = {5};
Physical Surface("polygon") = {1};
