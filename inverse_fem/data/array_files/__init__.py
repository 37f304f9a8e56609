"""Opens the arrays of numbers in NumPy, HDF5, MATLAB and TIFF files, which may hold tables or frames."""
