// Half a pitch of a tube with a thick annular fin, in mm: the half y >= 0, from the fin's mid-plane z = 0.
// Use it with: kind = "mesh", unit = "mm" and symmetry = "half".
SetFactory("OpenCASCADE");
bore = 8; root = 11; tip = 20; half_fin = 1.5; half_pitch = 6;

Cylinder(1) = {0, 0, 0, 0, 0, half_pitch, bore, Pi};
Cylinder(2) = {0, 0, 0, 0, 0, half_pitch, root, Pi};
Cylinder(3) = {0, 0, 0, 0, 0, half_fin, tip, Pi};
BooleanDifference(4) = { Volume{3}; Delete; }{ Volume{2}; };
BooleanDifference(5) = { Volume{2}; Delete; }{ Volume{1}; Delete; };
BooleanFragments{ Volume{4, 5}; Delete; }{}

e = 0.01;
Physical Volume("fin") = {4};
Physical Volume("tube") = {5};
Physical Surface("inner") = Surface In BoundingBox{-bore - e, -e, -e, bore + e, bore + e, half_pitch + e};
outer() = Surface In BoundingBox{-tip - e, -e, half_fin - e, tip + e, tip + e, half_pitch + e};
outer() -= Surface In BoundingBox{-tip, -e, half_pitch - e, tip, tip, half_pitch + e};
Physical Surface("outer") = outer();

Mesh.MeshSizeMax = 1.8;
