// The unit square in four blocks. Refine with: gmsh -2 -setnumber size 0.01 thermalblock.geo
// The mesh is unstructured on purpose: on a mirror-symmetric one the solutions span fewer dimensions.
DefineConstant[size = 0.0245];

For row In {0:2}
  For column In {0:2}
    Point(1 + 3 * row + column) = {column / 2, row / 2, 0, size};
  EndFor
EndFor

// Lines 1 to 6 run to the right and lines 7 to 12 upwards.
For i In {0:2}
  For j In {0:1}
    Line(1 + 2 * i + j) = {1 + 3 * i + j, 2 + 3 * i + j};
    Line(7 + 2 * i + j) = {1 + i + 3 * j, 4 + i + 3 * j};
  EndFor
EndFor

Curve Loop(1) = {1, 9, -3, -7};
Curve Loop(2) = {2, 11, -4, -9};
Curve Loop(3) = {3, 10, -5, -8};
Curve Loop(4) = {4, 12, -6, -10};
For block In {1:4}
  Plane Surface(block) = {block};
EndFor

Physical Surface("bottom_left", 1) = {1};
Physical Surface("bottom_right", 2) = {2};
Physical Surface("top_left", 3) = {3};
Physical Surface("top_right", 4) = {4};

Physical Curve("bottom", 1) = {1, 2};
Physical Curve("top", 2) = {5, 6};
Physical Curve("left", 3) = {7, 8};
Physical Curve("right", 4) = {11, 12};
