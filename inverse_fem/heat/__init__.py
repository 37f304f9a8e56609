"""The heat model as the inversion sees it: its readings, its misfit, and the short cuts that a wall allows.

`misfit.py` joins the physics to the `readings/`. `jacobian/` forms the Jacobian for the dense regime, `maps/` is the
regime of a camera's maps, and `windows/` fits a long log piece by piece. `unknowns.py` and `grids.py` turn what a case
marks unknown into parameters.
"""
