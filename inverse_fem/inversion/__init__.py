"""Fits the unknowns to the readings, and works out their uncertainty.

To read it, start at `loop.py`, which is the algorithm. It works on a `State` (`misfit.py`), through a `Regime`
(`regime.py`), which `dense/` and `maps/` implement. `estimator.py` runs the loop for one fit, and `windows/` runs that
along a long log. `workflow/problem.py` makes the misfit and the regime of a case.

These words are used throughout:

    control   a value that the fit may move, such as h on one surface
    knot      a point of a control's own grid, which is not the mesh
    level     a control's dimensionless value at a knot, which its `Link` turns into the physical one
    mode      a shape on that grid; the levels are an offset plus the modes times their amplitudes
    point     the vector of all the amplitudes, which the optimiser moves
    settings  the hyperparameters of the priors, such as their log strengths and lengths
    noise     a factor on the readings' stated or first guessed noise, and not a temperature
    evidence  the probability of the readings under some settings and noise (the marginal likelihood)
"""
