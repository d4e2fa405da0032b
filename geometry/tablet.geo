// A round tablet with a coat of even thickness. Lengths are in millimetres.
SetFactory("OpenCASCADE");
radius = 4;
height = 4;
coat = 0.5;

Cylinder(1) = {0, 0, -height / 2, 0, 0, height, radius};
Cylinder(2) = {0, 0, -height / 2 + coat, 0, 0, height - 2 * coat, radius - coat};
// Fragments share their common faces, so that the two meshes fit together.
BooleanFragments{ Volume{1}; Delete; }{ Volume{2}; Delete; }

shell[] = Volume{:};
shell[] -= {2};
Physical Volume("core") = {2};
Physical Volume("coat") = {shell[]};
Physical Surface("surface") = CombinedBoundary{ Volume{:}; };

Mesh.MeshSizeMax = 0.8;
