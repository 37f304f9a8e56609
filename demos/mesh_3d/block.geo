// A block of 40 x 30 x 8 mm.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 40, 30, 8};
Mesh.MeshSizeMax = 2.7;
Physical Volume("block") = {1};
Physical Surface("bottom") = {5};
Physical Surface("top") = {6};
Physical Surface("sides") = {1, 2, 3, 4};
