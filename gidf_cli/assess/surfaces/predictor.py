"""What a surface asks of the model, or of a fit of it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

from gidf_cli.base.arrays import Array
from gidf_cli.formula.graph import OUTPUT, Node, apply, leaf, leaves, slope_sign, walk
from gidf_cli.formula.tape import Tape

FAILURE = "(failure)"
"""An output of a fit alone. It is positive where the model fails."""


@dataclass(frozen=True, eq=False)
class Series:
    """A formula of the design, the inputs and `elements`, which are outputs or components of them."""

    tape: Tape
    elements: list[Any]
    one_sided: Tape | None
    """The same with each use of an element as (element, 1) if the formula rises with it and (element, -1) if it falls.

    None if some use does neither. Otherwise this gives the formula's range far sooner than interval arithmetic does.
    """

    @staticmethod
    @lru_cache(maxsize=512)
    def of(node: Node) -> "Series":
        sides = _one_sided(node)
        return Series(Tape.of([node]), leaves([node], "output"), Tape.of([sides]) if sides else None)


def _one_sided(root: Node) -> Node | None:
    found = dict[Node, dict[int, Node]]()
    for node in walk([root]):
        if node.op == "abs":
            sides = found[node.args[0]]
            found[node] = {side: apply("maximum", apply("maximum", sides[side], -sides[-side]), 0) for side in (1, -1)}
            continue
        signs = [slope_sign(node, i) if arg.needs & OUTPUT else 1 for i, arg in enumerate(node.args)]
        if not all(signs):
            return None
        if node.args:
            found[node] = {
                side: apply(node.op, *(found[arg][side * sign] for arg, sign in zip(node.args, signs)))
                for side in (1, -1)
            }
        else:
            found[node] = {
                side: leaf("output", (node.value, side)) if node.op == "output" else node for side in (1, -1)
            }
    return found[root][1]


class Grid(NamedTuple):
    """Each design with each point. `deviates` are the points in standard normal space, with one more column."""

    designs: Array
    deviates: Array
    points: Array
    is_stencil: bool = False
    """Whether each of the others differs from the first design in one variable, so little that a tangent will do."""


class Values(Protocol):
    def shifted(self, deviates: Array | float = 0.0) -> Array:
        """A series over a grid, design by design, moved by so many deviations of its error."""


class Predictor(Protocol):
    @property
    def knows_failures(self) -> bool:
        """Whether it has the output `FAILURE`. Otherwise a failed evaluation is NaN."""

    @property
    def is_noisy(self) -> bool:
        """Whether its values hold the model's noise, which then hides its own error."""

    def series(self, node: Node) -> Series:
        """For a formula of the outputs. One formula always gives the same object."""

    def flat_runs(self, series: Series) -> int:
        """If it is a fit of runs that all gave one value, so that nothing shows a way to another: their count."""

    def on_grid(self, series: Series, grid: Grid, with_error: bool) -> Values: ...

    def error_of_sum(self, series: Series, design: Array, points: Array, weights: Array) -> tuple[float, float]:
        """The standard deviation of a weighted sum's error, and what it would be if no errors cancelled."""
