"""Names for the kinds of data that pass between layers."""

from collections.abc import Iterator
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Table = dict[str, Array]
"""Columns of equal length, by name, in the order in which they are written."""


def slices(total: int, size: int) -> Iterator[slice]:
    """Consecutive slices of at most `size` items (at least one) that cover `total` items."""
    size = max(1, size)
    return (slice(start, min(start + size, total)) for start in range(0, total, size))
