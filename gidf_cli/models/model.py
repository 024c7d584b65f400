"""What every model does, given only its outputs for rows of designs and inputs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from gidf_cli.base.arrays import Array, slices
from gidf_cli.base.errors import InputError, RunError
from gidf_cli.base.keys import Keyed
from gidf_cli.base.layout import Layout
from gidf_cli.formula.graph import Node, const, leaves, substitute
from gidf_cli.models.arguments import Arguments
from gidf_cli.models.derived import Derived, Outputs
from gidf_cli.problem.query import Query
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.sample import Sample

WARNING, EXPLANATION = "(warning)", "(explanation)"
"""Keys under which `call` may return text for the user, beside the outputs."""
Result = Outputs | str
"""The outputs of one evaluation, or the story of its failure."""
Cost = Literal["formula", "vectorized", "costly"]


class ByCost(NamedTuple):
    """A default for each `Cost`: about a nanosecond an evaluation, about a microsecond, and a second or more."""

    formula: int | str
    vectorized: int | str
    costly: int | str


@dataclass
class Failures:
    """How many evaluations failed, and the story of the first."""

    count: int = 0
    first: str = ""

    def add(self, other: "Failures") -> None:
        self.count += other.count
        self.first = self.first or other.first


@dataclass(frozen=True)
class Model(Keyed):
    """Each method that evaluates returns its array with the failures met. A failed value is NaN."""

    designs: Layout
    inputs: Layout
    on_failure: str
    arguments: Arguments = field(kw_only=True)
    derived: Derived = field(kw_only=True)
    other_names: tuple[tuple[str, float | None], ...] = field(default=(), kw_only=True)
    """Names that the objectives took for variables or, with a value, for constants. No output may differ from them."""
    has_gradients: bool = field(default=False, kw_only=True)

    batch_rows: ClassVar[int] = 16_384
    is_launched: ClassVar[bool] = True
    """Whether gidf can evaluate it."""

    @property
    def is_table(self) -> bool:
        """Whether the reused runs are all that there will ever be."""
        return False

    @property
    def cost(self) -> Cost:
        raise NotImplementedError

    @property
    def output_names(self) -> tuple[str, ...] | None:
        """None if only an evaluation can tell."""
        return None

    @property
    def possible_outputs(self) -> tuple[str, ...] | None:
        """As `output_names`, but with those too that may turn out to be vectors."""
        return self.output_names

    @property
    def files(self) -> list[Path]:
        """The files whose content decides the outputs."""
        return []

    def as_formulas(self, query: Query) -> list[Node] | None:
        """The query's series as formulas of the design and the inputs alone. None for a black box."""
        return None

    def certain_formulas(self, query: Query, inputs: Inputs) -> dict[int, Node]:
        """The series that are known as formulas of the design alone."""
        varying = {*inputs.varying.tolist(), *inputs.followers}
        return {
            i: substitute([node], "input", lambda fixed: const(inputs.laws[fixed].low))[0]
            for i, node in enumerate(self.as_formulas(query) or query.series.nodes())
            if not leaves([node], "output") and not varying & set(leaves([node], "input"))
        }

    def prepare(self) -> None:
        """Load what evaluations need. An `InputError` says what cannot be loaded."""

    def outputs(self, names: tuple[str, ...], designs: Array, points: Array, failures: Failures) -> dict[str, Array]:
        """The named outputs for paired rows."""
        raise NotImplementedError

    def tangents(self, query: Query, designs: Array, points: Array) -> Array:
        """The series of a query with `steps`, from one evaluation of each row. NaN where a gradient is missing."""
        raise NotImplementedError

    def call(self, names: tuple[str, ...], row: Array) -> Result:
        """One evaluation at a row of arguments. The model's own outputs in `names` must be in it."""
        raise NotImplementedError

    def names_at(self, design: Array, point: Array) -> list[str]:
        """The outputs of one evaluation that a formula could use, for a model that does not declare them."""
        found = self.call(self.derived.sources(self.derived.names), self.arguments.rows(design[None], point[None])[0])
        if isinstance(found, str):
            raise RunError(found)
        variables = {variable.name for variable in self.arguments.layout.variables}
        found = {name: value for name, value in found.items() if name.isidentifier() and name not in variables}
        if not (names := self.derived.scalars(found)):
            raise RunError(f"The model gave no output that is one number at\n{self.where(design, point)}")
        return names

    def where(self, design: Array, point: Array) -> str:
        return self.arguments.where(self.arguments.rows(design[None], point[None])[0])

    def death_of_worker(self, how: str) -> str:
        """How the story of such a failure begins."""
        return f"The worker died {how}"

    def refuse_clashes(self, outputs: Mapping[str, object], rows: Array) -> None:
        """A model may hand back a variable as it got it. Any other output of such a name would be passed over."""
        if clashes := [name for name in self.derived.names if name in outputs]:
            raise InputError(
                f'"{clashes[0]}" names both a formula in [model.formulas] and an output of the model. Rename one.'
            )
        for name, constant in self.other_names:
            if name not in outputs:
                continue
            meant = self.arguments.layout.arrays(rows).get(name, constant)
            try:
                agrees = meant is not None and np.allclose(
                    np.ravel(np.asarray(outputs[name], float)), np.ravel(meant), 1e-5, 0
                )
            except (TypeError, ValueError):
                agrees = False
            if not agrees:
                what = "a variable" if constant is None else "a constant"
                raise InputError(f'"{name}" in a formula names both {what} and an output of the model. Rename one.')

    def fail(self, story: str, failures: Failures, count: int = 1) -> None:
        """Stop the run, or count the failure if the experiment says so."""
        if self.on_failure == "stop":
            raise RunError(f'{story}\nTo count such a case as the worst outcome, set on_failure = "worst" in [model].')
        failures.add(Failures(count, story))

    def series(
        self, query: Query, outputs: Mapping[str, Array], designs: Array, points: Array, failures: Failures, known: int
    ) -> Array:
        """The query's series from the outputs of paired rows, `known` of which are already counted as failed."""
        values = query.from_outputs(outputs, designs, points)
        named = {f"The output {name}": value for name, value in outputs.items()}
        named["A formula inside a statistic"] = values
        if all(np.isfinite(value).all() for value in named.values()):
            return values
        broken = np.zeros(len(designs), dtype=bool)
        for what, value in named.items():
            bad = ~np.isfinite(np.atleast_2d(value))
            if bad.any() and not broken.any():
                which, row = np.argwhere(bad)[0]
                story = f"{what} is {np.atleast_2d(value)[which, row]} at\n{self.where(designs[row], points[row])}"
            broken |= bad.any(axis=0)
        if broken.sum() > known:
            self.fail(story, failures, int(broken.sum()) - known)
        values[:, broken] = np.nan
        return values

    def rows(self, query: Query, designs: Array, points: Array) -> tuple[Array, Failures]:
        """Series as (series, rows), for each design with its own point."""
        if query.steps:
            return self.tangents(query, designs, points), Failures()
        failures = Failures()
        outputs = self.outputs(query.outputs, designs, points, failures)
        return self.series(query, outputs, designs, points, failures, failures.count), failures

    def _blocks(
        self, query: Query, designs: Array, sample: Sample, failures: Failures
    ) -> Iterator[tuple[slice, Array]]:
        """Series as (series, some designs, samples), a bounded number of rows at a time."""
        for some in slices(len(designs), self.batch_rows // len(sample)):
            count = some.stop - some.start
            block = np.empty((query.width, count, len(sample)))
            for part in slices(len(sample), self.batch_rows):
                points = sample.points[part]
                values, failed = self.rows(
                    query, np.repeat(designs[some], len(points), axis=0), np.tile(points, (count, 1))
                )
                block[:, :, part] = values.reshape(query.width, count, len(points))
                failures.add(failed)
            yield some, block

    def values(self, query: Query, designs: Array, sample: Sample) -> tuple[Array, Failures]:
        """Series as (series, designs, samples)."""
        failures, values = Failures(), np.empty((query.width, len(designs), len(sample)))
        for some, block in self._blocks(query, designs, sample, failures):
            values[:, some] = block
        return values, failures

    def statistics(self, query: Query, designs: Array, sample: Sample) -> tuple[Array, Failures]:
        """Statistics as (designs, statistics). Memory does not grow with the number of designs."""
        failures, found = Failures(), np.empty((len(designs), len(query.statistics)))
        for some, block in self._blocks(query, designs, sample, failures):
            found[some] = query.reduce(block, sample)
        return found, failures
