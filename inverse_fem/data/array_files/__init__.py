"""Arrays of numbers in NumPy, HDF5, MATLAB and TIFF files. Both tables and frames are read from these."""
