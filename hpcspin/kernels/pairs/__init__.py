"""Kets and bras that move together: their step, its gauges, decoherence, and local weights."""
