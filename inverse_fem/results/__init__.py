"""Storage, sampling, plots and the report."""
