// A 3 x 1 channel with a round pier a little below its middle line.
size = 0.125;
Point(1) = {0, 0, 0, size};
Point(2) = {3, 0, 0, size};
Point(3) = {3, 1, 0, size};
Point(4) = {0, 1, 0, size};
For i In {1:4}
  Line(i) = {i, i % 4 + 1};
EndFor
Point(5) = {1.2, 0.45, 0, size};
Point(6) = {1.4, 0.45, 0, size / 2};
Point(7) = {1.0, 0.45, 0, size / 2};
Circle(5) = {6, 5, 7};
Circle(6) = {7, 5, 6};
Curve Loop(1) = {1, 2, 3, 4};
Curve Loop(2) = {5, 6};
Plane Surface(1) = {1, 2};

Physical Curve("inlet") = {4};
Physical Curve("outlet") = {2};
Physical Curve("banks") = {1, 3};
Physical Curve("pier") = {5, 6};
Physical Surface("water") = {1};
