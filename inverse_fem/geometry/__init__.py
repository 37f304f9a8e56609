"""Meshes a built-in body with Gmsh, or imports a mesh, and returns a `Domain` with named regions and surfaces."""
