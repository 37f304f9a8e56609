"""Implements the command line, which parses the arguments, calls the library and prints the outcome."""
