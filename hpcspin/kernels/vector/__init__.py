"""The machinery that turns arithmetic on sixteen trajectories into vector instructions."""
