"""Values that go to each worker once, and are known there by a key."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from gidf_cli.base.arrays import Array


def digest(*parts: object) -> str:
    hasher = hashlib.sha256()
    for part in parts:
        hasher.update(np.ascontiguousarray(part).ravel().data if isinstance(part, np.ndarray) else repr(part).encode())
    return hasher.hexdigest()[:32]


class Shared:
    """Equal content gives an equal key, in any process."""

    @cached_property
    def key(self) -> str:
        return digest(self)


@dataclass(frozen=True, eq=False)
class Sample(Shared):
    """Values of the uncertain inputs, as (samples, components).

    With `masses`, only the first `plain` points are a sample of the laws. The rest lie in focal
    elements of those masses, equally many in each.
    """

    points: Array
    plain: int | None = None
    masses: Array | None = None
    prepared: dict[Any, Any] = field(default_factory=dict, repr=False)
    """What a model has worked out from this sample, kept for as long as the sample is."""

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def key(self) -> str:
        return digest(self.points.shape, self.points, self.plain, self.masses)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"prepared": {}}
