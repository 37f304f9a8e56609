"""Reads the frames of each kind of camera file, as they are stored. Each kind has a module of its own."""
