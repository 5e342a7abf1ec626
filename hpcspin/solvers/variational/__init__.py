"""Time-dependent variational Monte Carlo, in which each spin feels a Weiss field from all the others."""
