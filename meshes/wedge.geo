// A blunt wedge on the unit square, whose height falls from 1 at x = 0 to 0.5 at x = 1.
size = 0.18;
Point(1) = {0, 0, 0, size};
Point(2) = {1, 0, 0, size};
Point(3) = {1, 0, 0.5, size};
Point(4) = {0, 0, 1, size};
For i In {1:4}
  Line(i) = {i, i % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
// The far face, the volume, then one face for each line.
swept[] = Extrude {0, 1, 0} { Surface{1}; };

Physical Surface("front") = {1};
Physical Surface("back") = {swept[0]};
Physical Surface("bottom") = {swept[2]};
Physical Surface("right") = {swept[3]};
Physical Surface("top") = {swept[4]};
Physical Surface("left") = {swept[5]};
Physical Volume("wedge") = {swept[1]};
