"""The public layer for researchers: a case's operators and forms, and the inversion of a model of their own."""
