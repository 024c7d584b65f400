"""How named scalars and vectors map to the columns of an array."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gidf_cli.base.arrays import Array, Table
from gidf_cli.base.text import plain


@dataclass(frozen=True)
class Variable:
    name: str
    size: int | None = None
    """None for a scalar."""
    integer: bool = False
    whole: bool = False
    """An input that takes only whole numbers. One value of it is an int, and an array of them stays float."""
    log: bool = False
    """Searched in its logarithm."""
    choices: tuple[float, ...] = ()
    """The only values that it takes, in rising order."""
    labels: tuple[str, ...] = ()
    """Words, which have no order. Arrays hold the index of one."""

    def __hash__(self) -> int:
        """Not of a catalogue's every label."""
        return hash((self.name, self.size))

    @cached_property
    def _words(self) -> Array:
        return np.array(self.labels)

    def shown(self, values: Array) -> Array:
        """A new array of its values as the user knows them."""
        if self.labels:
            return self._words[values.astype(int)]
        return values.astype(int if self.integer else float, order="C")

    @property
    def columns(self) -> list[str]:
        return [self.name] if self.size is None else [f"{self.name}_{i + 1}" for i in range(self.size)]


@dataclass(frozen=True)
class Layout:
    variables: tuple[Variable, ...] = ()

    @cached_property
    def columns(self) -> list[str]:
        return [column for variable in self.variables for column in variable.columns]

    @cached_property
    def spans(self) -> dict[Variable, range]:
        spans, start = {}, 0
        for variable in self.variables:
            spans[variable] = range(start, start := start + len(variable.columns))
        return spans

    @cached_property
    def owners(self) -> list[Variable]:
        """The variable of each column."""
        return [variable for variable, span in self.spans.items() for _ in span]

    @cached_property
    def unordered(self) -> Array:
        return np.array([bool(variable.labels) for variable in self.owners], dtype=bool)

    def __add__(self, other: "Layout") -> "Layout":
        return Layout(self.variables + other.variables)

    def arrays(self, rows: Array) -> dict[str, Array]:
        """A new array for each variable: (rows,) for a scalar and (rows, size) for a vector."""
        return {
            v.name: v.shown(rows[:, span.start if v.size is None else slice(span.start, span.stop)])
            for v, span in self.spans.items()
        }

    def values(self, row: Array) -> dict[str, Any]:
        """One row as Python numbers, words and lists."""
        arrays = zip(self.variables, self.arrays(row[None]).values())
        return {v.name: (array.astype(int) if v.whole else array)[0].tolist() for v, array in arrays}

    def table(self, rows: Array) -> Table:
        return {column: owner.shown(rows[:, i]) for i, (column, owner) in enumerate(zip(self.columns, self.owners))}

    def describe(self, row: Array) -> str:
        def show(value: Any) -> str:
            if isinstance(value, list):
                return f"[{', '.join(map(show, value))}]"
            return value if isinstance(value, str) else plain(value)

        return ", ".join(f"{name} = {show(value)}" for name, value in self.values(row).items()) or "(none)"
