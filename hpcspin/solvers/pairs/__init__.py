"""Measuring kets with their bras, whichever solver moves them."""
