"""The direct, sensitivity and adjoint problems, and what sensors and pixels see of them."""
