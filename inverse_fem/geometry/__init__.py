"""Gmsh builders and mesh import, giving a domain with named surfaces."""
