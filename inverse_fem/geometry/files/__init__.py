"""Reads a user's geometry or mesh as cells of one type, with named regions, named surfaces and numbered faces."""
