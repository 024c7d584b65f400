"""[model.formulas] on top of a black box.

A vector's length is known only once the model has run, so the formulas are lowered for each set of lengths met.
They are worked out from the model's own outputs whenever they are needed, so a change in them voids no evaluation.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError, RunError
from gidf_cli.base.layout import Layout
from gidf_cli.formula.derive import slopes_by
from gidf_cli.formula.graph import Node, leaf
from gidf_cli.formula.lower import CONSTANTS, Lowering
from gidf_cli.formula.parser import Tree, names_in
from gidf_cli.formula.tape import Tape
from gidf_cli.models.arguments import leaves_of, scope_of
from gidf_cli.models.gradients import jacobian

Outputs = dict[str, float | list[float]]
"""Of one evaluation."""


@dataclass(frozen=True)
class Derived:
    """`layout` is that of the model's arguments."""

    layout: Layout
    formulas: tuple[tuple[str, Tree], ...] = ()
    constants: tuple[tuple[str, float | tuple[float, ...]], ...] = ()

    @cached_property
    def names(self) -> list[str]:
        return [name for name, _ in self.formulas]

    @cached_property
    def _uses(self) -> dict[str, list[str]]:
        """For each formula, the formulas and the model's outputs that it rests on."""
        known, uses = (
            {*(v.name for v in self.layout.variables), *dict(self.constants), *CONSTANTS},
            dict[str, list[str]](),
        )
        for name, tree in self.formulas:
            direct = [own for own in names_in(tree) if own in uses or own not in known]
            uses[name] = list(dict.fromkeys(used for own in direct for used in [*uses.get(own, []), own]))
        return uses

    def _with_uses(self, names: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(used for name in names for used in [*self._uses.get(name, []), name]))

    def sources(self, names: Sequence[str]) -> tuple[str, ...]:
        """The model's own outputs that these need."""
        return tuple(name for name in self._with_uses(names) if name not in self._uses)

    def answers(self, names: Sequence[str], result: Outputs) -> bool:
        """A table of old runs may hold a formula's value without the outputs behind it."""
        return all(name in result or all(source in result for source in self.sources([name])) for name in names)

    def lowered(self, names: Sequence[str], sizes: Mapping[str, int]) -> dict[str, Node | tuple[Node, ...]]:
        """`sizes` has the length of each source. Its elements are the leaves ("output", (name, index))."""
        scope, wanted = (
            scope_of(self.layout, leaves_of("input", self.layout), dict(self.constants)),
            self._with_uses(names),
        )
        values: dict[str, Node | tuple[Node, ...]] = {
            name: tuple(leaf("output", (name, i)) for i in range(size)) for name, size in sizes.items()
        }
        scope |= values
        for name, tree in self.formulas:
            if name in wanted and name not in sizes:
                try:
                    values[name] = scope[name] = Lowering(scope).whole(tree)
                except InputError as error:
                    raise RunError(f"The formula {name} does not fit what the model gave: {error}") from None
        return {name: values[name] for name in names}

    def from_arrays(self, names: tuple[str, ...], sources: Mapping[str, Array], rows: Array) -> dict[str, Array]:
        """One number a row for each of `names`, from sources as (rows, elements)."""
        tape = _tape(self, names, tuple((name, values.shape[1]) for name, values in sources.items()))
        elements = {(name, i): own for name, values in sources.items() for i, own in enumerate(values.T)}
        return dict(zip(names, tape.run((len(rows),), output=elements, input=rows.T)))

    def from_results(self, names: tuple[str, ...], results: Sequence[Outputs | str], rows: Array) -> dict[str, Array]:
        """The same from single evaluations, whose vectors may differ in length. A failure gives NaN."""
        found, alike, needed = (
            {name: np.full(len(rows), np.nan) for name in names},
            dict[tuple[tuple[str, int], ...], list[int]](),
            self._with_uses(names),
        )
        for i, result in enumerate(results):
            if not isinstance(result, str):
                sizes = tuple(
                    (name, len(own) if isinstance(own := result[name], list) else 1)
                    for name in needed
                    if name in result
                )
                alike.setdefault(sizes, []).append(i)
        for sizes, members in alike.items():
            sources = {name: np.array([results[i][name] for i in members]).reshape(-1, size) for name, size in sizes}  # type: ignore[index]
            for name, values in self.from_arrays(names, sources, rows[members]).items():
                found[name][members] = values
        return found

    def gradient(self, name: str, result: Outputs, row: Array) -> Array:
        """Of one number by the arguments, by the chain rule. NaN where it needs a derivative that is missing."""
        if name in result or not self.answers([name], result):
            return jacobian(result, name, 1, self.layout)[0]
        sources = {own: np.ravel(result[own]) for own in self.sources([name])}
        elements = {(own, i): value for own, values in sources.items() for i, value in enumerate(values[:, None])}
        tape = _partials(self, name, tuple((own, len(values)) for own, values in sources.items()))
        direct, by_element = np.split(tape.run((1,), output=elements, input=row[:, None])[:, 0], [len(row)])
        slopes = [jacobian(result, own, len(values), self.layout) for own, values in sources.items()]
        used = by_element != 0
        return direct + by_element[used] @ np.vstack([np.empty((0, len(row))), *slopes])[used]

    def scalars(self, result: Outputs) -> list[str]:
        """The outputs and the formulas that are one number each, going by one result."""
        sizes = {name: np.size(value) for name, value in result.items()}
        names = [*sizes, *(name for name in self.names if name not in sizes and self.answers([name], result))]
        return [
            name for name, value in self.lowered(names, sizes).items() if isinstance(value, Node) or len(value) == 1
        ]


@lru_cache(maxsize=256)
def _tape(derived: Derived, names: tuple[str, ...], sizes: tuple[tuple[str, int], ...]) -> Tape:
    nodes = []
    for name, value in derived.lowered(names, dict(sizes)).items():
        if isinstance(value, tuple) and len(value) > 1:
            raise RunError(
                f'The output "{name}" is a vector of {len(value)}, where one number is needed. Reduce it in '
                f'[model.formulas], as in peak = "max({name})", or pick an element, as in {name}[0].'
            )
        nodes.append(value[0] if isinstance(value, tuple) else value)
    return Tape.of(nodes)


@lru_cache(maxsize=64)
def _partials(derived: Derived, name: str, sizes: tuple[tuple[str, int], ...]) -> Tape:
    """Of a formula, by each argument and then by each element of its sources."""
    (node,), elements = _tape(derived, (name,), sizes).nodes(), [(own, i) for own, size in sizes for i in range(size)]
    return Tape.of(slopes_by(node, "input", range(len(derived.layout.columns))) + slopes_by(node, "output", elements))
