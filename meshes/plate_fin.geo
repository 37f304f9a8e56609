// One transverse pitch of a plate fin with two staggered rows of tubes, in mm. The stream runs along x.
// Use it with: kind = "mesh", unit = "mm", model = "thin" and the fin's thickness.
SetFactory("OpenCASCADE");
length = 44; pitch = 25; radius = 5;

Rectangle(1) = {0, 0, 0, length, pitch};
Disk(2) = {length/4, pitch/2, 0, radius};
Disk(3) = {3*length/4, 0, 0, radius};
Disk(4) = {3*length/4, pitch, 0, radius};
BooleanDifference(5) = { Surface{1}; Delete; }{ Surface{2, 3, 4}; Delete; };

e = 0.01;
Physical Surface("fin") = {5};
Physical Curve("first_row") = Curve In BoundingBox{e, e, -e, length/2, pitch - e, e};
Physical Curve("second_row") = {
  Curve In BoundingBox{3*length/4 - radius - e, -e, -e, 3*length/4 + radius + e, pitch + e, e}
};
Physical Curve("leading_edge") = Curve In BoundingBox{-e, -e, -e, e, pitch + e, e};
Physical Curve("trailing_edge") = Curve In BoundingBox{length - e, -e, -e, length + e, pitch + e, e};

Mesh.MeshSizeMax = 1.5;
