"""Handles MPI, launchers, signals, memory limits and the loading of the solver libraries, with no physics."""
