"""Reads a camera's files as the temperatures of pixels, with their times and their positions on the body."""
