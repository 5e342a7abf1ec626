"""How a step is taken: layers of couplings, the split step's stages, and the factors of the noise."""
