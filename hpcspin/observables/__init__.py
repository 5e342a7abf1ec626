"""What can be measured: one file for each observable, and its line in `registry.py`."""
