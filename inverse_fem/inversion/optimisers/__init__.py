"""Minimises the sum of a misfit and a prior's penalty with TAO, PETSc's library of optimisers."""
