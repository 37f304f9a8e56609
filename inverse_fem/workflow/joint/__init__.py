"""Fits several runs at once, which share the errors of their rig and perhaps some unknowns.

Each run eliminates its own unknowns, and tells the rest only its likelihood of what is shared (`rig.py`). The sum of
those gives one posterior, to which every run then moves (`members.py`), until none has far to go (`passes.py`). That is
Gauss-Newton on all the runs together, solved by the Schur complement, so the cost grows in proportion to the runs.
"""
