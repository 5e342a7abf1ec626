"""Results: what a run keeps, its HDF5 file, and tables and plots of it."""
