"""Builds the discrete heat balance that a case states, on a finite element space."""
