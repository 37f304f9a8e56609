"""The adaptive prior of the dense regime, which searches a linearised fit for jumps, kinks and peaks.

`event_model.py` gives the evidence for a set of such events, `event_search.py` looks for the best sets, and
`adaptation.py` turns the best into a prior and the rest into a wider band.
"""
