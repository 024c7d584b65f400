"""A sample of the uncertain inputs."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from gidf_cli.base.arrays import Array
from gidf_cli.base.keys import Keyed, digest


@dataclass(frozen=True, eq=False)
class Sample(Keyed):
    """Values of the uncertain inputs, as (samples, components).

    With `masses`, only the first `plain` points are a sample of the laws. The rest lie in focal
    elements of those masses, equally many in each.
    """

    points: Array
    plain: int | None = None
    masses: Array | None = None
    weights: Array | None = None
    """They add up to 1. None stands for equal ones."""
    prepared: dict[Any, Any] = field(default_factory=dict, repr=False)
    """What a model has worked out from this sample, kept for as long as the sample is."""

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def key(self) -> str:
        weights = [] if self.weights is None else [self.weights]
        return digest(self.points.shape, self.points, self.plain, self.masses, *weights)

    @cached_property
    def sizes(self) -> Array:
        """The mean absolute value of each component."""
        return abs(self.points).mean(axis=0)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"prepared": {}}
