"""The priors, which say what is assumed of an unknown's shape. `base.py` tells how to write one."""
