"""Radiation error of a gas thermocouple."""
