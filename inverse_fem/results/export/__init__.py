"""Writes an estimated h, with the fluid's temperature, as the boundary condition of another solver."""
