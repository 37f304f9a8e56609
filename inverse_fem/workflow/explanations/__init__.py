"""A converged fit in; out, the fit under those explanations of what is wrong with the rig that the readings bear out.

Start at `search.py`. Each other file but `fit.py`, `scoring.py` and `sharp_features.py` is one kind of explanation:
a function `propose(fit, scorer)` that yields `Explanation`s. A new kind is one such file, listed in `search.py`.
"""
