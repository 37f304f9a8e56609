"""The adaptive prior of the dense regime: a linearised fit in, the jumps, kinks and peaks that it shows out."""
