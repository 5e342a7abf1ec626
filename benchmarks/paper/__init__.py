"""Reproduces the six figures of Begg, Green and Bhaseen: `python -m benchmarks.paper`."""
