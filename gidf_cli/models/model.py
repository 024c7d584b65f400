"""What every model does, given only its outputs for rows of designs and inputs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np

from gidf_cli.base.arrays import Array, slices
from gidf_cli.base.errors import RunError
from gidf_cli.base.layout import Layout
from gidf_cli.models.query import Query
from gidf_cli.models.shared import Sample, Shared

Cost = Literal["formula", "vectorized", "costly"]


@dataclass
class Failures:
    """How many evaluations failed, and the story of the first."""

    count: int = 0
    first: str = ""

    def add(self, other: "Failures") -> None:
        self.count += other.count
        self.first = self.first or other.first


@dataclass(frozen=True)
class Model(Shared):
    """Each method that evaluates returns its array with the failures met. A failed value is NaN."""

    designs: Layout
    inputs: Layout
    on_failure: str

    batch_rows: ClassVar[int] = 16_384

    @property
    def cost(self) -> Cost:
        raise NotImplementedError

    @property
    def output_names(self) -> tuple[str, ...] | None:
        """None if only an evaluation can tell."""
        return None

    @property
    def files(self) -> list[Path]:
        """The files whose content decides the outputs."""
        return []

    def prepare(self) -> None:
        """Load what evaluations need. An `InputError` says what cannot be loaded."""

    def outputs(self, names: tuple[str, ...], designs: Array, points: Array, failures: Failures) -> dict[str, Array]:
        """The named outputs for paired rows."""
        raise NotImplementedError

    def call(self, names: tuple[str, ...], row: Array) -> dict[str, float] | str:
        """For a costly model: the outputs of one row of design and inputs, or the story of its failure."""
        raise NotImplementedError

    def where(self, design: Array, point: Array) -> str:
        return f"  design: {self.designs.describe(design)}\n  sample: {self.inputs.describe(point)}"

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
