"""Holds a run's result, and writes it as netCDF, tables, text, figures and a report."""
