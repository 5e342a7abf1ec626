"""The square roots of a coupling matrix, as the cheapest products that turn unit normals into its noise."""
