"""Results: what a run keeps, its HDF5 file, and tables of it."""
