"""Timings of hpcspin beside other ways of computing the same curves."""
