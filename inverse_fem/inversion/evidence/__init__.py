"""A quadratic model in, the strength of each prior and the level of noise that the data favour out."""
