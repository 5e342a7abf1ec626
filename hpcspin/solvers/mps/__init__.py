"""Matrix product states, for chains, rings and ladders. A coarser twin of each run measures its error."""
