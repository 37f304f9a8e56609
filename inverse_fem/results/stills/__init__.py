"""Draws charts and bodies as PDF, SVG and PNG pictures, with Matplotlib."""
