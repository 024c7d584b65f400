"""Objectives and constraints: formulas of the design and of statistics."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import RunError
from gidf_cli.base.layout import Layout
from gidf_cli.formula.graph import STATISTIC, Node, leaf, leaves, substitute, walk
from gidf_cli.formula.intervals import Interval, enclose
from gidf_cli.formula.tape import Tape
from gidf_cli.problem.query import Query
from gidf_cli.stats.statistic import Statistic

MET, UNDECIDED, BROKEN = "met", "undecided", "broken"
EQUALITY_TOLERANCE = 1e-9
"""How far the two sides of `==` may differ: absolutely, or relative to a bound beyond 1,000 as doubles require."""
_RELATIVE_TOLERANCE = 1e-12
_BARELY = 1e-300  # the excess of a strict inequality whose sides are equal
_TAIL_SAMPLES = 300  # beyond a level, they place its quantile to about 2% of a normal law's deviation
_AMPLE = (2**14, 2**17)  # the least that settles a mean as well, and the most that a search can keep sorting
_ASSUMED_TAIL = 0.001  # of a probability that has no bound to tell its size


@dataclass(frozen=True)
class Criterion:
    """An objective, or with a `bound` a constraint. `sign` is 1 where less is better and -1 where more is."""

    name: str
    text: str
    node: Node
    sign: int
    bound: float | None = None
    strict: bool = False
    equality: bool = False
    unit: float | None = None
    """What a constraint's excess is measured in, if not in its bound."""
    symbol: str = ""
    """The user's unit of its value."""
    margin_symbol: str = ""
    """That of its margin, which for a probability is that of the two sides that are compared."""

    def with_unit(self, number: str) -> str:
        return f"{number} {self.symbol}".rstrip()

    @cached_property
    def statistics(self) -> list[int]:
        return leaves([self.node], "statistic")

    @cached_property
    def has_one_statistic(self) -> bool:
        """Whether it has one statistic that appears once, so that the statistic's interval carries over exactly."""
        once = all(sum(bool(arg.needs & STATISTIC) for arg in node.args) <= 1 for node in walk([self.node]))
        return once and len(self.statistics) == 1

    @property
    def tolerance(self) -> float:
        return max(EQUALITY_TOLERANCE, _RELATIVE_TOLERANCE * abs(self.bound or 0))


@dataclass(frozen=True, eq=False)
class Criteria:
    """Scores are (designs, criteria), objectives first, each with the sign that the user wrote."""

    objectives: tuple[Criterion, ...]
    constraints: tuple[Criterion, ...]
    query: Query
    layout: Layout
    tolerates_failures: bool = False
    observed: tuple[Criterion, ...] = ()
    """Scored after the constraints, and never judged."""

    @classmethod
    def numbered(
        cls, groups: Sequence[Sequence[Criterion]], series: Sequence[Node], layout: Layout, tolerates_failures: bool
    ) -> "Criteria":
        """From objectives, constraints and observed criteria whose "statistic" leaves hold a `Statistic` of `series`.

        The statistics are numbered, and series that none of them uses are left out.
        """
        used = leaves([criterion.node for group in groups for criterion in group], "statistic")
        kept = sorted({statistic.series for statistic in used})
        statistics = [replace(statistic, series=kept.index(statistic.series)) for statistic in used]
        numbers = {statistic: leaf("statistic", i) for i, statistic in enumerate(used)}
        objectives, constraints, *observed = (
            tuple(replace(c, node=substitute([c.node], "statistic", numbers.__getitem__)[0]) for c in group)
            for group in groups
        )
        query = Query.of([series[i] for i in kept], statistics)
        bounded = {
            (statistics[c.node.value].series, c.bound)
            for c in constraints
            if c.node.op == "statistic" and c.bound is not None and not statistics[c.node.value].is_probability
        }
        query = replace(query, thresholds=tuple(sorted({*query.thresholds, *bounded})))
        return cls(objectives, constraints, query, layout, tolerates_failures, *observed)

    def unnumbered(self, criterion: Criterion) -> Criterion:
        """A criterion in the form that `numbered` takes."""
        node = substitute([criterion.node], "statistic", lambda i: leaf("statistic", self.query.statistics[i]))[0]
        return replace(criterion, node=node)

    def only(self, objectives: Sequence[Criterion] = (), constraints: Sequence[Criterion] = ()) -> "Criteria":
        """Some of these criteria, with a query for no more than they need."""
        groups = [list(map(self.unnumbered, group)) for group in (objectives, constraints)]
        return Criteria.numbered(groups, self.query.series.nodes(), self.layout, self.tolerates_failures)

    def with_certain_inlined(self, certain: Mapping[int, Node]) -> "Criteria":
        """The same criteria with no statistic of a series that cannot vary.

        `certain` has those as formulas of the design.
        """

        def inlined(index: int) -> Node:
            statistic = self.query.statistics[index]
            if statistic.series not in certain or statistic.fused is None or statistic.arguments == "comparison":
                return leaf("statistic", statistic)
            return certain[statistic.series] if statistic.rises_with_outcomes else certain[statistic.series] * 0

        groups = [
            [replace(c, node=substitute([c.node], "statistic", inlined)[0]) for c in group]
            for group in (self.objectives, self.constraints)
        ]
        return Criteria.numbered(groups, self.query.series.nodes(), self.layout, self.tolerates_failures)

    @property
    def all(self) -> tuple[Criterion, ...]:
        return self.objectives + self.constraints + self.observed

    @property
    def constraint_columns(self) -> slice:
        return slice(len(self.objectives), len(self.objectives) + len(self.constraints))

    @cached_property
    def signs(self) -> Array:
        return np.array([criterion.sign for criterion in self.all], dtype=float)

    @property
    def has_evidence(self) -> bool:
        return any(statistic.is_evidence for statistic in self.query.statistics)

    def sole_statistic(self, criterion: Criterion) -> Statistic | None:
        """The statistic that a criterion is, if it is nothing more."""
        return self.query.statistics[criterion.node.value] if criterion.node.op == "statistic" else None

    def is_chance(self, constraint: Criterion) -> bool:
        """Whether it bounds a sampled probability."""
        statistic = self.sole_statistic(constraint)
        return statistic is not None and statistic.is_probability and not statistic.is_evidence

    def levels_of(self, criterion: Criterion) -> set[float]:
        """The levels of its quantiles, or its bound if it is a chance constraint, strictly between 0 and 1."""
        statistics = [self.query.statistics[i] for i in criterion.statistics]
        levels = {float(s.level) for s in statistics if not s.is_evidence}
        if criterion.bound is not None and self.is_chance(criterion):
            levels.add(criterion.bound)
        return {level for level in levels if 0 < level < 1}

    @cached_property
    def levels(self) -> list[float]:
        return sorted({level for criterion in self.all for level in self.levels_of(criterion)})

    @property
    def ample_samples(self) -> int:
        """A Sobol sample that resolves every level well enough for a search."""
        tails = [min(level, 1 - level) for level in self.levels]
        if not tails and any(s.is_probability and not s.is_evidence for s in self.query.statistics):
            tails = [_ASSUMED_TAIL]
        return int(np.clip(_TAIL_SAMPLES / min(tails, default=1), *_AMPLE))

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

    def ranges(self, designs: Array, low: Array, high: Array) -> Array:
        """The range of each criterion while each statistic stays in its interval, as (2, designs, criteria)."""
        if not self.all:
            return np.empty((2, len(low), 0))
        ranges = enclose(self._tape, design=Interval(designs.T, designs.T), statistic=Interval(low.T, high.T))
        ends = np.array([[np.broadcast_to(end, len(low)) for end in own] for own in ranges]).transpose(1, 2, 0)
        return np.where(np.isnan(ends), [[[-np.inf]], [[np.inf]]], ends)

    def spreads(self, scores: Array) -> Array:
        """Each constraint's interquartile range among some designs: a unit in which violations can be added up."""
        columns = [own[np.isfinite(own)] for own in scores[:, self.constraint_columns].T]
        return np.array([np.subtract(*np.quantile(own, [0.75, 0.25])) if len(own) else 0.0 for own in columns])

    def in_units(self, units: Array) -> "Criteria":
        constraints = tuple(replace(c, unit=unit) for c, unit in zip(self.constraints, units.tolist()))
        return replace(self, constraints=constraints)

    def tightened(self, margins: Array) -> "Criteria":
        """With each inequality's bound moved inward. A chance constraint gives up a third of its tail at most."""
        moved = []
        for c, margin in zip(self.constraints, np.nan_to_num(margins, posinf=0).tolist()):
            assert c.bound is not None
            if self.is_chance(c):
                margin = min(margin, max(0, min(c.bound, 1 - c.bound)) / 3)
            moved.append(c if c.equality else replace(c, bound=c.bound - c.sign * margin))
        return replace(self, constraints=tuple(moved))

    def sampling_margins(self, samples: int) -> Array:
        """For each chance constraint, half a standard error: about the error of a Sobol sample."""
        shares = np.clip([c.bound or 0 if self.is_chance(c) else 0 for c in self.constraints], 0, 1)
        return np.sqrt(shares * (1 - shares) / samples) / 2

    def costs(self, scores: Array) -> Array:
        """The objectives, all to be minimised."""
        return scores[:, : len(self.objectives)] * self.signs[: len(self.objectives)]

    def excess(self, scores: Array) -> Array:
        """How far past its bound each constraint is, as a share of the bound. Negative inside."""
        bounds = np.array([c.bound for c in self.constraints], dtype=float)
        past = (scores[:, self.constraint_columns] - bounds) * self.signs[self.constraint_columns]
        for i, constraint in enumerate(self.constraints):
            if constraint.equality:
                past[:, i] = np.abs(past[:, i]) - constraint.tolerance
            elif constraint.strict:
                past[past[:, i] == 0, i] = _BARELY * max(1, abs(bounds[i]))
        return past / np.array([c.unit or abs(c.bound or 1) for c in self.constraints])

    def violation(self, scores: Array) -> Array:
        """0 for a feasible design. An infinite objective is an infinite violation."""
        total = np.maximum(self.excess(scores), 0).sum(axis=1) if self.constraints else np.zeros(len(scores))
        if not np.isfinite(scores).all():
            total[~np.isfinite(self.costs(scores)).all(axis=1)] = np.inf
        return total

    def decisions(self, low: Array, high: Array) -> tuple[Array, Array]:
        """As (designs, constraints): whether the whole interval is on the right side, and whether on the wrong one."""
        less_is_better = self.signs > 0
        cautious, hopeful = np.where(less_is_better, high, low), np.where(less_is_better, low, high)
        return self.excess(cautious) <= 0, self.excess(hopeful) > 0

    def verdicts(self, scores: Array, low: Array, high: Array) -> Array:
        """A design with no interval, or with an objective that failures made infinite, is never `met`."""
        met, broken = self.decisions(low, high)
        sound = np.isfinite(self.costs(scores)).all(axis=1) & ~np.isnan(low).any(axis=1)
        return np.where(broken.any(axis=1), BROKEN, np.where(met.all(axis=1) & sound, MET, UNDECIDED))
