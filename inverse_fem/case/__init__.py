"""Reads and validates a case: its schema, the forms of a value, units and formulas."""
