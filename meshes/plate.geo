// The tutorial's plate, in metres: 100 x 40 mm of steel, with a round heater let into it.
SetFactory("OpenCASCADE");
DefineConstant[size = 0.003];
Rectangle(1) = {0, 0, 0, 0.1, 0.04};
Disk(2) = {0.07, 0.02, 0, 0.008};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2};};
Coherence;

Physical Surface("steel") = {3};
Physical Surface("heater") = {2};
Physical Curve("clamp") = Curve In BoundingBox{-1e-4, -1, -1, 1e-4, 1, 1};
Physical Curve("air") = Curve In BoundingBox{-1, 0.0399, -1, 1, 1, 1};
Mesh.MeshSizeMax = size;
