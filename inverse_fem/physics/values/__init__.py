"""Evaluates a case's values at the mesh's nodes: the known ones, and the controls that the inversion moves."""
