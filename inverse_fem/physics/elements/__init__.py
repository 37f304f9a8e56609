"""Builds the finite element space on a domain, and evaluates UFL forms and expressions on it."""
