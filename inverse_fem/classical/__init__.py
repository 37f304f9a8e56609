"""The closed-form and sequential inverse methods of the literature, for comparison with the default method."""
