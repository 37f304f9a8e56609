"""Unknowns, priors, optimisation, choice of regularisation and uncertainty."""
