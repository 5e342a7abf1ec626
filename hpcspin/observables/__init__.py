"""What can be measured: one file for each observable, written once for every kind of state."""
