"""Reads loggers' tables and cameras' frames, and turns them into readings."""
