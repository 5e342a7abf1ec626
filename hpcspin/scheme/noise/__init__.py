"""The square roots of a coupling matrix, as the cheapest products that turn unit normals into its noise."""

from hpcspin.scheme.noise.blocks import Matrix, coupling_matrix

__all__ = ["Matrix", "coupling_matrix"]
