"""Figures of results, sweeps and lattices."""
