"""Forms the Jacobian of the heat model for the dense regime, for all the knots at once where it can."""
