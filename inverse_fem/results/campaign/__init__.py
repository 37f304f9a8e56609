"""Gathers the runs of a campaign into one table, a fitted law Nu = C Re^n, and one HTML page."""
