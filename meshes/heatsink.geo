// A chip under a finned heat sink, in metres. The z axis runs up through the middle of the chip.
// Refine with: gmsh -3 -setnumber size 0.00036 heatsink.geo
SetFactory("OpenCASCADE");
DefineConstant[size = 0.0019];

chip = 0.016;  chip_height = 0.002;
paste_height = 0.0005;
base = 0.040;  base_height = 0.004;
fins = 5;  fin_width = 0.002;  fin_height = 0.015;

underside = chip_height + paste_height;
Box(1) = {-chip / 2, -chip / 2, 0, chip, chip, chip_height};
Box(2) = {-chip / 2, -chip / 2, chip_height, chip, chip, paste_height};
Box(3) = {-base / 2, -base / 2, underside, base, base, base_height};
For i In {0:fins - 1}
  Box(4 + i) = {-base / 2 + i * (base - fin_width) / (fins - 1), -base / 2, underside + base_height,
                fin_width, base, fin_height};
EndFor
BooleanUnion(100) = {Volume{3}; Delete;}{Volume{4:3 + fins}; Delete;};
BooleanFragments{Volume{1, 2, 100}; Delete;}{}

Physical Volume("chip", 1) = {1};
Physical Volume("paste", 2) = {2};
Physical Volume("sink", 3) = {100};

// The air touches all of the sink but the patch under the paste. The sides of chip and paste are in no group.
e = 1e-5;
air() = Abs(Boundary{Volume{100};});
air() -= Surface In BoundingBox{-chip / 2 - e, -chip / 2 - e, -e, chip / 2 + e, chip / 2 + e, underside + e};
Physical Surface("fins", 1) = {air()};
Physical Surface("board", 2) = Surface In BoundingBox{-chip, -chip, -e, chip, chip, e};

// The gradients are steepest in and around the chip.
MeshSize{PointsOf{Volume{100};}} = size;
MeshSize{PointsOf{Volume{1, 2};}} = 0.6 * size;
