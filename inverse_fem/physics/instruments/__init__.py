"""Computes what sensors and pixels read of a temperature field."""
