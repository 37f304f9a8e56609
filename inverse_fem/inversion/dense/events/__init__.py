"""The adaptive prior of the dense regime, which searches a linearised fit for jumps, kinks and peaks.

`background.py` holds what is kept of the smooth prior, and `event_model.py` gives the evidence for a set of events.
`event_search.py` looks for the best sets. `adaptation.py` turns the best into a prior, and the rest into a wider band.
"""
