"""What a model is handed, given a design and a sample.

Mostly that is the two side by side. But a scattered variable arrives as made, and a catalogue's row brings its columns.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.layout import Layout, Variable
from gidf_cli.base.text import plain
from gidf_cli.formula.graph import Node, const, leaf
from gidf_cli.formula.lower import Value, Words
from gidf_cli.formula.tape import Tape

SCATTER_SUFFIX = "_scatter"
"""With a design variable's name, this names the input that scatters it."""
SEED = "seed"
"""The input of a noisy model."""
Scope = dict[str, Value | Words]


def scope_of(layout: Layout, nodes: list[Node], constants: Mapping[str, Any]) -> Scope:
    """Names for formulas, given a node for each of the layout's columns."""
    scope: Scope = {
        name: tuple(map(const, value)) if isinstance(value, list | tuple) else const(value)
        for name, value in constants.items()
    }
    for variable, span in layout.spans.items():
        value = nodes[span.start] if variable.size is None else tuple(nodes[span.start : span.stop])
        scope[variable.name] = Words(value, variable.labels) if variable.labels else value
    return scope


def leaves_of(kind: str, layout: Layout) -> list[Node]:
    return [leaf(kind, i) for i in range(len(layout.columns))]


@dataclass(frozen=True)
class Fidelity:
    """An input that is fixed at its last value, which is the truth. Only the learner runs the model at the others."""

    variable: Variable
    place: int
    """Among the inputs."""
    values: tuple[float, ...]
    shares: tuple[float, ...]
    """Of the last level's cost."""

    @property
    def names(self) -> list[str]:
        return [own if isinstance(own, str) else plain(own) for own in self.variable.shown(np.array(self.values))]


@dataclass(frozen=True)
class Arguments:
    """A row of arguments has the columns of `made` and then those of `given`. Journals know an evaluation by it."""

    made: Layout
    given: Layout
    tape: Tape
    """Each column as a formula of the design and the inputs."""
    nominal: Tape
    """The same without scatter."""
    is_noisy: bool = False
    fidelity: Fidelity | None = None

    @cached_property
    def layout(self) -> Layout:
        return self.made + self.given

    @cached_property
    def is_plain(self) -> bool:
        """Whether they are the design and the sample as they stand."""
        return all(not args for _, args, _ in self.tape.steps) and len(self.tape.steps) == len(self.tape.results)

    def rows(self, designs: Array, points: Array) -> Array:
        if self.is_plain and designs.shape[1] + points.shape[1] == len(self.tape.results):
            return np.hstack([designs, points])
        return np.ascontiguousarray(self.tape.run((len(designs),), design=designs.T, input=points.T).T)

    @property
    def shares(self) -> Array:
        """What a run of each level costs, in runs of the last."""
        return np.array(self.fidelity.shares if self.fidelity else [1.0])

    @property
    def level_column(self) -> int | None:
        return None if self.fidelity is None else len(self.made.columns) + self.fidelity.place

    def levels(self, rows: Array) -> Array:
        """Of rows of arguments, from 0 for the coarsest."""
        if self.fidelity is None:
            return np.zeros(len(rows), dtype=int)
        return np.asarray((rows[:, self.level_column, None] == self.fidelity.values).argmax(axis=1))

    def cost(self, rows: Array) -> float:
        return float(self.shares[self.levels(rows)].sum())

    def scope(self, constants: Mapping[str, Any], as_made: bool = True) -> Scope:
        return scope_of(self.layout, (self.tape if as_made else self.nominal).nodes(), constants)

    def where(self, row: Array) -> str:
        design, point = np.split(row, [len(self.made.columns)])
        return f"  design: {self.made.describe(design)}\n  sample: {self.given.describe(point)}"
