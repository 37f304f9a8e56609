"""A misfit in, the unknowns and their uncertainty out.

To read it, start at `loop.py`, which is the algorithm. It works on a `State` (`misfit.py`), through a `Regime`
(`regime.py`), which `dense/` and `maps/` implement. `estimator.py` runs the loop for one fit, and `windows/` runs
that along a long log.
"""
