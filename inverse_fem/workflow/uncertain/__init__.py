"""Weighs the uncertain inputs of a fit, whether they have a stated std or only a tolerance.

Each has a column of the Jacobian (`columns.py`), and a Gaussian prior. The errors take turns with the unknowns
(`by_turns.py`). Where the Jacobian is formed, those that tell one sensor from the next also stay free while the
unknowns are fitted (`together.py`). Both bands come from one posterior of the errors (`bands.py`).
"""
