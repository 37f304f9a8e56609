"""Draws charts and bodies as PNG and SVG pictures, with Matplotlib."""
