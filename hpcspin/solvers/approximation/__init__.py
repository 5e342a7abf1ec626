"""What every approximation shares: a patch that is solved exactly, a deviation and a verdict."""
