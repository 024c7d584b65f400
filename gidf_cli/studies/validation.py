"""Criteria on a fresh sample, with intervals. Every study that reports a front comes through here."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array
from gidf_cli.base.limits import usable_cpus
from gidf_cli.base.numbers import plain
from gidf_cli.formula.graph import STATISTIC, walk
from gidf_cli.models.criteria import Criteria, Criterion
from gidf_cli.models.query import Query
from gidf_cli.models.shared import Sample
from gidf_cli.stats.intervals import (
    FEW,
    central_interval,
    probability_interval,
    quantile_interval,
    samples_beyond,
    samples_for,
)
from gidf_cli.stats.resample import Resampler
from gidf_cli.stats.statistic import Outcomes, Statistic
from gidf_cli.studies.job import Job

_MOST_CURVES = 6
_ECDF_ROWS = 1000
Blocks = Callable[[Query, Array, Sample], Iterator[tuple[slice, Array]]]


@dataclass(frozen=True, eq=False)
class Validated:
    """Scores and the ends of their intervals, as (designs, criteria)."""

    scores: Array
    low: Array
    high: Array
    curves: dict[str, Array]
    """For some outputs, the sorted sample at `ecdf_steps`, as (designs, steps)."""
    replicates: Array | None = None
    """Of the scores, as (designs, replicates, criteria), if they were asked for."""

    def __add__(self, other: "Validated") -> "Validated":
        scores, low, high = (
            np.vstack([getattr(self, name), getattr(other, name)]) for name in ("scores", "low", "high")
        )
        return Validated(
            scores, low, high, {name: np.vstack([mine, other.curves[name]]) for name, mine in self.curves.items()}
        )


def ecdf_steps(count: int) -> Array:
    """The ranks, from 0, at which an ECDF of `count` values is tabulated: each thousandth, and the tails in detail."""
    if count <= 2.5 * _ECDF_ROWS:
        return np.arange(count)
    tail = np.geomspace(1, count / 100, 60).astype(int)
    even = -(-np.arange(1, _ECDF_ROWS + 1) * count // _ECDF_ROWS)
    return np.unique(np.concatenate([even, tail, count - tail])) - 1


def _maps_exactly(criterion: Criterion, statistics: tuple[Statistic, ...]) -> bool:
    """Whether the statistics' own intervals carry over: it has one that appears once, or uses evidence."""
    kinds = [statistics[i] for i in criterion.statistics]
    if not kinds or any(statistic.is_evidence for statistic in kinds):
        return True
    once = all(sum(bool(arg.needs & STATISTIC) for arg in node.args) <= 1 for node in walk([criterion.node]))
    return once and kinds[0].kind in ("q", "prob")


def _own_interval(statistic: Statistic, outcomes: Outcomes, value: Array, confidence: float) -> tuple[Array, Array]:
    """The exact interval of a quantile or a probability. For a CVaR, only whether it is open."""
    if statistic.kind == "prob":
        return probability_interval(value, outcomes.plain.shape[1], confidence)
    if statistic.kind not in ("q", "cvar"):
        return value, value
    ordered = outcomes.ordered
    if outcomes.any_failed:
        ordered = np.sort(np.where(np.isnan(ordered), statistic.worst * np.inf, ordered), axis=1)
    low, high = quantile_interval(ordered, statistic.level, confidence)
    return (low, high) if statistic.kind == "q" else (value, np.where(np.isinf(high), high, value))


class Validator:
    """`blocks` gives the series' values. It is the evaluator's, unless a surrogate stands in for the model."""

    def __init__(self, job: Job, criteria: Criteria, sample: Sample, blocks: Blocks | None = None) -> None:
        self.job, self.criteria, self.sample = job, criteria, sample
        self.blocks = blocks or job.evaluator.blocks
        self.statistics = criteria.query.statistics
        self.confidence = job.experiment.settings.validation.confidence
        self.outputs = criteria.query.outputs[:_MOST_CURVES]
        self._query = Query.of(criteria.query.series.nodes() + Query.of_outputs(self.outputs).series.nodes())
        self._exact = [_maps_exactly(criterion, self.statistics) for criterion in criteria.all]

    def _resampled(self, everything: bool) -> list[int]:
        wanted = {
            i for c, exact in zip(self.criteria.all, self._exact) if everything or not exact for i in c.statistics
        }
        wanted |= {
            i for i, s in enumerate(self.statistics) if self.criteria.has_evidence and s.kind not in ("q", "prob")
        }
        return [i for i in sorted(wanted) if not self.statistics[i].is_evidence]

    def __call__(self, designs: Array, keep_replicates: bool = False) -> Validated:
        criteria, count, size = self.criteria, len(designs), len(self.sample)
        value, low, high = np.zeros((3, count, len(self.statistics)))
        ranks, nodes = ecdf_steps(size), self._query.series.nodes()
        curves = np.empty((len(self.outputs), count, len(ranks)))
        resampled = self._resampled(keep_replicates)
        resampler = Resampler(size, self.job.rng("validation bootstrap")) if resampled or keep_replicates else None
        percentiles, kept = np.zeros((2, count, len(criteria.all))), []
        self._bound_evidence(designs, value, low, high)
        for some, values in self.blocks(self._query, designs, self.sample):
            distinct = {node: Outcomes(series) for node, series in zip(nodes, values)}
            outcomes = [distinct[node] for node in nodes]
            for own in outcomes[criteria.query.width :]:
                own.sort(min(self.job.evaluator.pool.workers, usable_cpus()))
            for i, statistic in enumerate(self.statistics):
                if not statistic.is_evidence:
                    own = outcomes[statistic.series]
                    value[some, i] = own.statistic(statistic)
                    low[some, i], high[some, i] = _own_interval(statistic, own, value[some, i], self.confidence)
            for curve, own in zip(curves, outcomes[criteria.query.width :]):
                curve[some] = own.ordered[:, ranks]
            for row in range(some.start, some.stop) if resampler else ():
                assert resampler is not None
                interrupt.check()
                replicates = np.tile(value[row], (len(resampler.totals), 1))
                for i in resampled:
                    statistic = self.statistics[i]
                    with np.errstate(invalid="ignore"):
                        replicates[:, i] = resampler.replicates(
                            statistic, values[statistic.series, row - some.start], value[row, i]
                        )
                    if criteria.has_evidence and statistic.kind not in ("q", "prob"):
                        low[row, i], high[row, i] = central_interval(replicates[:, i], self.confidence)
                scores = criteria.combine(designs[row : row + 1], replicates)
                percentiles[:, row] = central_interval(scores, self.confidence)
                kept += [scores] * keep_replicates
        scores = criteria.scores(designs, value)
        mapped = criteria.ranges(designs, low, high)
        # The bootstrap cannot see an event that the sample has few of, or none.
        chances = np.array([statistic.kind == "prob" for statistic in self.statistics], dtype=bool)
        rare = chances & (np.minimum(value, 1 - value) * size < FEW)
        for i, criterion in enumerate(criteria.all):
            rows = rare[:, criterion.statistics].any(axis=1)
            percentiles[0, rows, i] = np.fmin(percentiles[0, rows, i], mapped[0, rows, i])
            percentiles[1, rows, i] = np.fmax(percentiles[1, rows, i], mapped[1, rows, i])
        # Where a statistic's interval is open, the bootstrap cannot see past the sample either.
        ends = np.where(np.array(self._exact) | np.isinf(mapped), mapped, percentiles)
        if size < 2:
            ends = np.where(self._exact, ends, [[[-np.inf]], [[np.inf]]])
        return Validated(
            scores,
            np.fmin(ends[0], scores),
            np.fmax(ends[1], scores),
            dict(zip(self.outputs, curves)),
            np.array(kept) if kept else None,
        )

    def _bound_evidence(self, designs: Array, value: Array, low: Array, high: Array) -> None:
        if not self.criteria.has_evidence:
            return
        from gidf_cli.studies.bounding import Bounding

        method = "certified" if self.job.experiment.model.cost == "formula" else "optimized"
        self.job.facts["evidence_method"] = method
        if method == "optimized":
            self.job.warn(
                "Belief and plausibility were validated by search, which can miss an extreme. Only formulas "
                "can be certified."
            )
        if self.job.experiment.inputs.has_chance:
            self.job.warn(
                "Belief and plausibility are estimates here: they are averaged over a sample of the "
                "probabilistic inputs."
            )
        series = self.criteria.query.series.nodes()
        for row, design in enumerate(designs):
            self.job.progress("bounding", row, len(designs))
            boundings = [Bounding(self.job, node, design, method) for node in series]
            for i, statistic in enumerate(self.statistics):
                if statistic.is_evidence:
                    value[row, i], low[row, i], high[row, i] = boundings[statistic.series].statistic(statistic)


def warn_of_thin_tails(job: Job, criteria: Criteria, count: int, which: str, key: str) -> None:
    """Say which levels have too few of `count` samples beyond them."""
    thin = [level for level in criteria.levels if samples_beyond(level, count) < FEW]
    if thin:
        job.warn(
            f"The {which} sample of {count:,} has too few samples beyond the level{'s' * (len(thin) > 1)} "
            f"{', '.join(map(plain, thin[:6]))}: {min(samples_beyond(s, count) for s in thin):.3g}, where {FEW} are "
            f"wanted. That takes {max(map(samples_for, thin)):,} samples. Raise {key}."
        )
