"""What a fit offers. Both kinds are sums of products of a design's term and a sample's term."""

from typing import Protocol

from gidf_cli.base.arrays import Array


class Fit(Protocol):
    """Coordinates are rows of the design's and then the inputs', each scaled to about [-1, 1]."""

    def at(self, x: Array) -> Array:
        """Values at whole rows."""

    def design_terms(self, designs: Array) -> Array:
        """As (designs, terms). Times `sample_terms`, this gives every design's value at every sample."""

    def sample_terms(self, points: Array) -> Array:
        """As (terms, samples)."""
