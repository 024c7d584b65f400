"""The table of runs: the model's arguments and its own outputs, before any formula puts a kink in them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import RunError
from gidf_cli.formula.graph import Node, leaf, leaves, substitute
from gidf_cli.models.gradients import jacobian
from gidf_cli.models.model import Model, Result
from gidf_cli.models.unlaunched import as_made

Element = tuple[str, int]
"""An output, and a place in it. A number is a vector of one."""
MOST_ELEMENTS = 40
"""Behind one formula. Each costs a fit, so a formula of more, such as the peak of a history, is fitted itself."""
_FAR_OUTSIDE = 10  # times the range of the ordinary values
_HUGE = 1e20
_GREATEST_SIZE = 1e100
_LEAST_TO_MATCH = 4  # different values


@dataclass(frozen=True, eq=False)
class Observations:
    rows: Array
    """The model's arguments."""
    elements: list[Element]
    values: Array
    """As (rows, elements). A failed run's are NaN."""
    formulas: dict[str, Node]
    """Each output that was asked for, from the elements, the design and the inputs."""
    penalties: dict[str, Array]
    """The values that were taken for a sign of failure, by output."""
    levels: Array
    """Of fidelity, counted down from 0 for the last."""
    gradients: Array | None = None
    """By the arguments, as (elements, rows, arguments). One that is missing is NaN."""

    def __getitem__(self, rows: Array) -> "Observations":
        gradients = None if self.gradients is None else self.gradients[:, rows]
        return replace(
            self, rows=self.rows[rows], values=self.values[rows], levels=self.levels[rows], gradients=gradients
        )

    @cached_property
    def failed(self) -> Array:
        return np.asarray(np.isnan(self.values).any(axis=1))

    @cached_property
    def true(self) -> "Observations":
        """Those of the last level."""
        return self[self.levels == 0] if self.levels.any() else self

    @property
    def successes(self) -> int:
        return int(np.count_nonzero(~self.true.failed))

    @property
    def is_flat(self) -> bool:
        """Whether every run has given the very same outputs."""
        true = self.true
        return len(true.rows) > 1 and not true.failed.any() and not np.ptp(true.values, axis=0).any()

    def axes_without_gradients(self, columns: Array) -> int:
        """Of these arguments, the most that an output which varies has no derivative by, in most of its runs."""
        if self.gradients is None:
            return len(columns)
        sound = ~self.failed
        if not sound.any():
            return 0
        is_missing = np.isnan(self.gradients[:, sound][:, :, columns]).mean(axis=1) > 0.5
        return int(is_missing[np.ptp(self.values[sound], axis=0) > 0].sum(axis=1).max(initial=0))

    def name_of(self, element: Element) -> str:
        return (
            f"{element[0]}[{element[1]}]" if any(name == element[0] and i for name, i in self.elements) else element[0]
        )


def penalties_in(values: Array) -> Array:
    """Which are a solver's sign of failure: far outside the others, and repeated, or typed as 1e30 or 9999 are."""
    levels, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    digits = [f"{abs(level):.11e}".partition("e")[0].replace(".", "").rstrip("0") for level in levels]
    is_typed = np.array([len(own) == 1 or set(own) == {"9"} for own in digits], dtype=bool)
    is_suspect = (counts > 1) | is_typed | (np.abs(levels) >= _HUGE)
    if len(ordinary := levels[~is_suspect]) < 3:
        return np.zeros(len(values), dtype=bool)
    reach = _FAR_OUTSIDE * max(np.ptp(ordinary), np.abs(ordinary).max())
    return np.isin(values, levels[is_suspect & ((levels > ordinary[-1] + reach) | (levels < ordinary[0] - reach))])


def _formula(model: Model, name: str, sizes: dict[str, int]) -> Node:
    (node,) = np.atleast_1d(np.array(model.derived.lowered([name], sizes)[name], dtype=object))
    return substitute([node], "input", model.arguments.tape.nodes().__getitem__)[0]


def _without_copies(
    formulas: dict[str, Node], columns: dict[Element, Array]
) -> tuple[dict[str, Node], dict[Element, Array]]:
    """An element that varies and has always equalled an earlier one, or its negative, is that one.

    Symmetry makes many.
    """
    kept, nodes = dict[Element, Array](), dict[Element, Node]()
    for element, column in columns.items():
        varies = len(np.unique(column[np.isfinite(column)])) >= _LEAST_TO_MATCH
        twins = (
            leaf("output", other) * sign
            for other, own in kept.items()
            for sign in (1, -1)
            if varies and other[0] == element[0] and np.array_equal(own * sign, column, equal_nan=True)
        )
        nodes[element] = next(twins, leaf("output", element))
        if nodes[element] is leaf("output", element):
            kept[element] = column
    return dict(zip(formulas, substitute(list(formulas.values()), "output", nodes.__getitem__))), kept


def _gradients(model: Model, elements: list[Element], rows: Array, results: Sequence[Result]) -> Array:
    found = np.full((len(elements), *rows.shape), np.nan)
    for run, result in enumerate(results):
        for k, (name, i) in enumerate(() if isinstance(result, str) else elements):
            assert not isinstance(result, str)
            if name in result:
                found[k, run] = jacobian(result, name, np.size(result[name]), model.arguments.layout)[i]
            else:
                found[k, run] = model.derived.gradient(name, result, rows[run])
    return np.where(np.isfinite(found), found, np.nan)


def observations_of(model: Model, names: tuple[str, ...], rows: Array, results: Sequence[Result]) -> Observations:
    sound = [result for result in results if not isinstance(result, str)]
    rows = rows if model.is_launched else as_made(rows, results)
    formulas, columns = {}, dict[Element, Array]()
    for name in names:
        sources = model.derived.sources([name])
        shapes = {tuple(np.size(result[own]) if own in result else 0 for own in sources) for result in sound}
        is_regular = len(shapes) == 1 and 0 not in (shape := shapes.pop())
        if (
            is_regular
            and len(used := leaves([node := _formula(model, name, dict(zip(sources, shape)))], "output"))
            <= MOST_ELEMENTS
        ):
            formulas[name] = node
            for source, i in used:
                columns[source, i] = np.array(
                    [np.nan if isinstance(r, str) else np.ravel(r[source])[i] for r in results]
                )
        else:
            formulas[name] = leaf("output", (name, 0))
            columns[name, 0] = model.derived.from_results((name,), results, rows)[name]
    formulas, columns = _without_copies(formulas, columns)
    values, penalties = np.array(list(columns.values())).reshape(len(columns), len(rows)).T, {}
    for (name, _), column in zip(columns, values.T):
        if (is_penalty := penalties_in(column)).any():
            penalties[name] = column[is_penalty]
        column[is_penalty] = np.nan
        sizes = np.abs(column[np.isfinite(column) & (column != 0)])
        if len(sizes) and not 1 / _GREATEST_SIZE < np.median(sizes) < _GREATEST_SIZE:
            raise RunError(
                f"The output {name} is of the order of {np.median(sizes):.0e}, and a fit cannot square that. "
                f"Give it in other units."
            )
    values[~np.isfinite(values).all(axis=1)] = np.nan
    levels = model.arguments.levels(rows) + 1 - len(model.arguments.shares)
    gradients = _gradients(model, list(columns), rows, results) if model.has_gradients else None
    return Observations(rows, list(columns), values, formulas, penalties, levels, gradients)
