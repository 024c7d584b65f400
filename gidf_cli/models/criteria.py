"""Objectives and constraints: formulas of the design and of statistics."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import RunError
from gidf_cli.base.layout import Layout
from gidf_cli.formula.graph import Node, apply, leaves
from gidf_cli.formula.intervals import Interval, enclose
from gidf_cli.formula.tape import Tape
from gidf_cli.models.query import Query


@dataclass(frozen=True)
class Criterion:
    """An objective, or with a `bound` a constraint. `sign` is 1 where less is better and -1 where more is."""

    name: str
    text: str
    node: Node
    sign: int
    bound: float | None = None
    strict: bool = False

    @cached_property
    def statistics(self) -> list[int]:
        return leaves([self.node], "statistic")


@dataclass(frozen=True, eq=False)
class Criteria:
    """Scores are (designs, criteria), objectives first, each with the sign that the user wrote."""

    objectives: tuple[Criterion, ...]
    constraints: tuple[Criterion, ...]
    query: Query
    layout: Layout
    tolerates_failures: bool = False

    @property
    def all(self) -> tuple[Criterion, ...]:
        return self.objectives + self.constraints

    @cached_property
    def signs(self) -> Array:
        return np.array([criterion.sign for criterion in self.all], dtype=float)

    @property
    def has_evidence(self) -> bool:
        return any(statistic.is_evidence for statistic in self.query.statistics)

    @cached_property
    def levels(self) -> list[float]:
        """The levels of quantiles and the bounds of chance constraints that lie strictly between 0 and 1."""
        statistics = self.query.statistics
        levels = {float(s.level) for s in statistics if s.kind in ("q", "cvar")}
        levels |= {c.bound or 0 for c in self.constraints if self.is_chance(c)}
        return sorted(level for level in levels if 0 < level < 1)

    @property
    def ample_samples(self) -> int:
        """A Sobol sample that resolves every level well enough for a search."""
        tails = [min(level, 1 - level) for level in self.levels]
        tails += [0.001 for s in self.query.statistics if s.kind == "prob" and not tails]
        return int(np.clip(300 / min(tails, default=1), 2**14, 2**17))

    @cached_property
    def _tape(self) -> Tape:
        return Tape.of([criterion.node for criterion in self.all])

    def combine(self, designs: Array, statistics: Array) -> Array:
        """Scores from statistics, unchecked."""
        return self._tape.run((len(statistics),), design=designs.T, statistic=statistics.T).T

    def scores(self, designs: Array, statistics: Array) -> Array:
        """Scores from statistics. One that is not finite is an error, unless failures made it so."""
        scores = self.combine(designs, statistics)
        if np.isfinite(scores).all():
            return scores
        broken = ~np.isfinite(scores)
        if not self.tolerates_failures:
            row, column = np.argwhere(broken)[0]
            raise RunError(
                f'"{self.all[column].text}" is {scores[row, column]} for the design '
                f"{self.layout.describe(designs[row])}. Rewrite it, or narrow the design's bounds."
            )
        return np.where(broken, self.signs * np.inf, scores)

    def tightened(self, margins: Array) -> "Criteria":
        """With each constraint's bound moved inward. A chance constraint gives up a third of its tail at most."""
        moved = []
        for c, margin in zip(self.constraints, np.nan_to_num(margins, posinf=0).tolist()):
            assert c.bound is not None
            margin = min(margin, max(0, min(c.bound, 1 - c.bound)) / 3) if self.is_chance(c) else margin
            moved.append(replace(c, bound=c.bound - c.sign * margin))
        return replace(self, constraints=tuple(moved))

    def sampling_margins(self, samples: int) -> Array:
        """For each chance constraint, half a standard error: about the error of a Sobol sample."""
        shares = np.clip([c.bound or 0 if self.is_chance(c) else 0 for c in self.constraints], 0, 1)
        return np.sqrt(shares * (1 - shares) / samples) / 2

    def is_chance(self, constraint: Criterion) -> bool:
        return constraint.node.op == "statistic" and self.query.statistics[constraint.node.value].kind == "prob"

    def ranges(self, designs: Array, low: Array, high: Array) -> Array:
        """The range of each criterion while each statistic stays in its interval, as (2, designs, criteria)."""
        ranges = enclose(self._tape, design=Interval(designs.T, designs.T), statistic=Interval(low.T, high.T))
        return np.array([[np.broadcast_to(end, len(designs)) for end in ends] for ends in ranges]).transpose(1, 2, 0)

    def costs(self, scores: Array) -> Array:
        """The objectives, all to be minimised."""
        return scores[:, : len(self.objectives)] * self.signs[: len(self.objectives)]

    def excess(self, scores: Array) -> Array:
        """How far past its bound each constraint is, as a share of the bound. Negative inside."""
        bounds = np.array([c.bound for c in self.constraints], dtype=float)
        first = len(self.objectives)
        excess = (scores[:, first:] - bounds) * self.signs[first:] / np.where(bounds == 0, 1, np.abs(bounds))
        return np.where((excess == 0) & np.array([c.strict for c in self.constraints], dtype=bool), 1e-300, excess)

    def violation(self, scores: Array) -> Array:
        """0 for a feasible design. An infinite objective is an infinite violation."""
        total = np.maximum(self.excess(scores), 0).sum(axis=1) if self.constraints else np.zeros(len(scores))
        if not np.isfinite(scores).all():
            total[~np.isfinite(self.costs(scores)).all(axis=1)] = np.inf
        return total


def margin(event: Node) -> Node:
    """A formula that is negative where `event` holds, and smooth where the event's two sides are."""
    if event.op in ("lt", "le"):
        return event.args[0] - event.args[1]
    if event.op in ("and", "or"):
        return apply("maximum" if event.op == "and" else "minimum", *map(margin, event.args))
    return -event + 0.5
