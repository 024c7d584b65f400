"""A search between two steps, and how that becomes arrays and plain values and comes back typed."""

import dataclasses
import types
import typing
from dataclasses import dataclass
from typing import Protocol, TypeVar, cast

from gidf_cli.base.arrays import Array
from gidf_cli.models.model import Failures

T = TypeVar("T")
Plain = dict[str, object]
"""Arrays and JSON values, in dicts and lists of any depth."""


@dataclass(frozen=True, eq=False)
class Checkpoint:
    state: Plain
    history: Array
    frame: Array | None
    """The origin and the units of the history's hypervolume."""
    evaluations: int
    failures: Failures
    far_failures: Failures
    version: int
    """Of the optimizer's state."""
    leg: int
    """Which of the run's successive budgets it is spending."""
    discount: float = 0.0
    """As the evaluator has it."""


class Checkpoints(Protocol):
    """Where a run keeps its latest checkpoint."""

    def load(self) -> Checkpoint | None: ...

    def save(self, checkpoint: Checkpoint) -> None: ...


def as_plain(value: object) -> object:
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: as_plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return [as_plain(item) for item in value] if isinstance(value, tuple | list) else value


def _typed(kind: object, value: object) -> object:
    arguments = typing.get_args(kind)
    if value is None:
        return None
    if isinstance(kind, types.UnionType) or typing.get_origin(kind) is typing.Union:
        return _typed(arguments[0], value)
    if typing.get_origin(kind) is tuple and isinstance(value, list):
        return tuple(_typed(arguments[0], item) for item in value)
    if isinstance(kind, type) and dataclasses.is_dataclass(kind) and isinstance(value, dict):
        hints = typing.get_type_hints(kind)
        return kind(
            **{f.name: _typed(hints[f.name], value[f.name]) for f in dataclasses.fields(kind) if f.name in value}
        )
    return value


def as_typed(kind: type[T], value: object) -> T:
    """Undoes `as_plain`, by the annotations of `kind`: dataclasses, `X | None` and `tuple[X, ...]`."""
    return cast(T, _typed(kind, value))
