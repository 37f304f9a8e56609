"""Turns the columns of a logger's table into each sensor's readings against time."""
