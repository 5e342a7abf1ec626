"""The variational solver: its deviation, its speed and its peers."""
