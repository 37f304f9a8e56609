"""A fit in, the flaws that its readings have out."""
