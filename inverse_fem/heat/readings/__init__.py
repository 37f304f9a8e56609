"""The measurements, with the weights that their noise and their flaws give them."""
