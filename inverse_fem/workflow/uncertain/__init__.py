"""Weighs the uncertain inputs of a fit, whether they have a stated std or only a tolerance.

Each has a column of the Jacobian (`columns.py`), and a Gaussian prior. The model is held at the present errors, which
act linearly from there. A dense fit of sensors moves them along with the unknowns (`together.py`). Any other takes
turns with them (`by_turns.py`). Either way, both bands come from one posterior of the errors (`bands.py`).
"""
