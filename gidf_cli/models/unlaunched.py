"""Models that gidf does not start: runs that are made by hand, and a table that is all there is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import GidfError
from gidf_cli.models.model import Cost, Model, Result

AS_MADE = "(as made)"
"""The key under which a result holds its row of arguments, if that is not quite the one that was asked for."""


class Awaiting(GidfError):
    """The study needs runs that only its user can make. Each is a row of arguments, by its place in the run."""

    exit_status = 5

    def __init__(self, rows: dict[int, Array]) -> None:
        super().__init__("The study waits for runs to be made.")
        self.rows = rows


def as_made(rows: Array, results: Sequence[Result]) -> Array:
    return np.array(
        [row if isinstance(own, str) else own.get(AS_MADE, row) for row, own in zip(rows, results)]
    ).reshape(rows.shape)


@dataclass(frozen=True)
class UnlaunchedModel(Model):
    responses: tuple[str, ...]
    is_manual: bool

    is_launched = False

    @property
    def cost(self) -> Cost:
        return "costly"

    @property
    def output_names(self) -> tuple[str, ...] | None:
        """A table's may be vectors."""
        return (*self.responses, *self.derived.names) if self.is_manual else None

    @property
    def is_table(self) -> bool:
        return not self.is_manual
