"""The literature's closed-form and sequential methods."""
