"""Criteria with their intervals, from a plain sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gidf_cli.assess.beyond import Beyond
from gidf_cli.assess.setting import Setting
from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array
from gidf_cli.problem.criteria import Criteria
from gidf_cli.stats.intervals import FEW, central_interval
from gidf_cli.stats.outcomes import Outcomes
from gidf_cli.stats.resample import REPLICATES, Resample, Resampler


@dataclass(frozen=True, eq=False)
class Estimates:
    """The ends of intervals are (confidences, 2, designs, ...)."""

    statistics: Array
    statistic_ends: Array
    scores: Array
    ends: Array


class Estimator:
    """Takes the series a block of designs at a time. `confidences` are those at which intervals are wanted.

    A criterion with one statistic takes that statistic's interval. One with several is bootstrapped as a
    whole, which keeps their correlation.
    """

    def __init__(
        self,
        setting: Setting,
        criteria: Criteria,
        designs: Array,
        size: int,
        confidences: Sequence[float],
        probing: bool = False,
    ) -> None:
        self.setting, self.criteria, self.designs, self.size = setting, criteria, designs, size
        self.confidences, self.statistics = confidences, criteria.query.statistics
        self.values = np.zeros((len(designs), len(self.statistics)))
        self.ends = np.zeros((len(confidences), 2, *self.values.shape))
        self._joint_ends = np.zeros((len(confidences), 2, len(designs), len(criteria.all)))
        certain = setting.certain_series(criteria.query)
        self._sampled = [i for i, s in enumerate(self.statistics) if not s.is_evidence and s.series not in certain]
        self._joint = np.array([self._is_joint(column) for column in range(len(criteria.all))], dtype=bool)
        together = {i for c, joint in zip(criteria.all, self._joint) if joint for i in c.statistics}
        self._inexact = [i for i in self._sampled if not self.statistics[i].has_exact_interval]
        self._resampled = [i for i in self._sampled if i in together or i in self._inexact]
        self.probes = probing and bool(self._inexact)
        self._beyond = Beyond(setting, criteria.query, self.probes)

    def _is_joint(self, column: int) -> bool:
        criterion = self.criteria.all[column]
        sampled = set(criterion.statistics) & set(self._sampled)
        has_evidence = any(self.statistics[i].is_evidence for i in criterion.statistics)
        return bool(sampled) and not criterion.has_one_statistic and not has_evidence

    @cached_property
    def _resampler(self) -> Resampler:
        return Resampler.bayesian(self.size, self.setting.rng("validation intervals"))

    def take(self, some: slice, outcomes: Sequence[Outcomes]) -> None:
        """The outcomes of each series, for some of the designs."""
        for i, statistic in enumerate(self.statistics):
            if statistic.is_evidence:
                continue
            own = outcomes[statistic.series]
            self.values[some, i] = self.ends[:, :, some, i] = value = statistic.estimate(own)
            if i in self._sampled:
                self.ends[:, :, some, i] = [statistic.interval(own, value, level) for level in self.confidences]
                self._open_heavy_tails(i, some, own.plain)
        if not self._resampled:
            return
        probed = self._beyond.probe(self.designs[some])
        for place, row in enumerate(range(some.start, some.stop)):
            interrupt.check()
            self._resample(row, [own.plain[place] for own in outcomes], None if probed is None else probed[:, place])

    def _open_heavy_tails(self, i: int, some: slice, values: Array) -> None:
        statistic = self.statistics[i]
        for row, own in zip(range(some.start, some.stop), values if statistic.moment else ()):
            if any(is_open := statistic.open_ends(own)):
                self.ends[:, :, row, i] = np.where(is_open, [-np.inf, np.inf], self.ends[:, :, row, i])
                name = next(c.name for c in self.criteria.all if i in c.statistics)
                self.setting.remarks.warn(
                    f"The values behind {name} have so heavy a tail that their {statistic.name} may not exist, so its "
                    "interval is left open. Look for a division by something that can reach 0, or take a quantile."
                )

    def _unseen(self, row: int, i: int, values: Array, probed: Array | None) -> Sequence[float]:
        statistic = self.statistics[i]
        if statistic.is_probability:
            return 0.0, 1.0
        if statistic.has_exact_interval:  # a quantile is moved only by the unseen value's weight
            return values.min(), values.max()
        name = next(c.name for c in self.criteria.all if i in c.statistics)
        own = None if probed is None else probed[statistic.series]
        return self._beyond.values(statistic.series, name, self.designs[row], values, own)

    def _resample(self, row: int, series: Sequence[Array], probed: Array | None) -> None:
        """Each replicate is a range: the statistic without the unseen value, and with it on either side."""
        ranges = np.tile(self.values[row], (2, REPLICATES, 1))
        for i in self._resampled:
            statistic, estimate = self.statistics[i], self.values[row, i]
            if not np.isfinite(estimate):
                continue
            values = statistic.without_failures(series[statistic.series])
            with np.errstate(all="ignore"):
                replicates = np.array(
                    [
                        statistic.replicates(Resample(self._resampler, values, unseen))
                        for unseen in dict.fromkeys([None, *self._unseen(row, i, values, probed)])
                    ]
                )
            ranges[0, :, i] = np.fmin.reduce(replicates)
            ranges[1, :, i] = np.where(np.isnan(replicates), np.inf, replicates).max(axis=0)
            if i in self._inexact:
                own = self._outer_ends(ranges[:, :, i])
                self.ends[:, :, row, i] = np.where(np.isinf(self.ends[:, :, row, i]), self.ends[:, :, row, i], own)
        if self._joint.any():
            self._joint_ends[:, :, row] = self._outer_ends(self.criteria.ranges(self.designs[row : row + 1], *ranges))

    def _outer_ends(self, ranges: Array) -> Array:
        return np.array(
            [[central_interval(ranges[side], level)[side] for side in (0, 1)] for level in self.confidences]
        )

    def estimates(self) -> Estimates:
        criteria, scores = self.criteria, self.criteria.scores(self.designs, self.values)
        mapped = np.array([criteria.ranges(self.designs, *ends) for ends in self.ends])
        # Where a statistic's own interval is open, the bootstrap cannot see past the sample either.
        ends = np.where(self._joint & np.isfinite(mapped), self._joint_ends, mapped)
        chances = np.array([s.is_probability for s in self.statistics], dtype=bool)
        rare = chances & (np.minimum(self.values, 1 - self.values) * self.size < FEW)
        for column, criterion in enumerate(criteria.all):
            rows = rare[:, criterion.statistics].any(axis=1)  # too few hits for their correlation to be known
            ends[:, 0, rows, column] = np.fmin(ends[:, 0, rows, column], mapped[:, 0, rows, column])
            ends[:, 1, rows, column] = np.fmax(ends[:, 1, rows, column], mapped[:, 1, rows, column])
            if all(i not in self._sampled and not self.statistics[i].is_evidence for i in criterion.statistics):
                ends[..., column] = scores[:, column]
        ends[:, 0], ends[:, 1] = np.fmin(ends[:, 0], scores), np.fmax(ends[:, 1], scores)
        return Estimates(self.values, self.ends, scores, ends)


def paired_replicates(criteria: Criteria, resampler: Resampler, design: Array, series: Array, values: Array) -> Array:
    """One design's scores in each replicate, as (replicates, criteria). `values` are its statistics."""
    replicates = np.tile(values, (REPLICATES, 1))
    for i, statistic in enumerate(criteria.query.statistics):
        if not statistic.is_evidence and np.isfinite(values[i]):
            with np.errstate(invalid="ignore"):
                own = Resample(resampler, statistic.without_failures(series[statistic.series]))
                replicates[:, i] = statistic.replicates(own)
    return criteria.combine(design[None], replicates)
