"""Further evaluations where the first sample cannot tell: far tails, and constraints that it leaves undecided.

Deciding is a group-sequential test (Pocock 1977). A constraint gets at most `LOOKS` looks, the first sample's
included, each on a fresh sample and each at a quarter of the allowed risk. By Bonferroni's inequality a verdict is
then wrong no more often than one interval at the full confidence is, however the sample grew.
"""

from dataclasses import dataclass, replace

import numpy as np

from gidf_cli.assess.beyond import proved_range
from gidf_cli.assess.estimates import Estimates, Estimator
from gidf_cli.assess.setting import Setting
from gidf_cli.assess.tails.estimator import (
    COMMON,
    KRIGING,
    LEAST_BUDGET,
    ORDINARY_BUDGET,
    SAMPLING,
    TailEstimate,
    TailEstimator,
    locating_budget,
)
from gidf_cli.assess.tails.limit_state import LimitState
from gidf_cli.base.arrays import Array, slices
from gidf_cli.problem.criteria import Criteria, Criterion
from gidf_cli.stats.intervals import FEW, probability_interval
from gidf_cli.stats.outcomes import Outcomes
from gidf_cli.stats.statistic import Statistic
from gidf_cli.uncertainty.sample import Sample

LOOKS = 4
EXACT, INTERVAL_ARITHMETIC = "exact", "interval arithmetic"
FAR = 1e-3
"""An objective's level beyond this is a far tail. Up to here an ordinary sample resolves it, and a warning says so."""
EASY_SAMPLES = 2**20
"""A plain sample up to this size is preferred all the same, because its interval is exact."""
_MOST_VALUES = 2**28  # inputs drawn for one look: some seconds
_MOST_SAMPLES = 2**24
_MOST_WEIGHTED = 2**22  # samples of one look at tails, over all designs: they are slower than a kernel's
_HELD_VALUES = 2**25
_CHUNK_VALUES = 2**21
_LEAST_GROWTH = 3
_SURPLUS = 2.0  # a look takes this many times what would just decide, since the gap itself is uncertain
_MOST_GROWTH = 12  # before the last look: an estimate that falls on its bound by chance would ask for any size
_LEAST_TO_LEARN = 50  # evaluations of one tail, from which a fit is worth learning


def look_confidence(confidence: float) -> float:
    return round(1 - (1 - confidence) / LOOKS, 12)


def most_samples(dimensions: int) -> int:
    """Of one plain look."""
    return min(_MOST_SAMPLES, _MOST_VALUES // max(dimensions, 1))


def most_weighted(dimensions: int, tails: int) -> int:
    """Of one look at each of several tails."""
    return ORDINARY_BUDGET + min(_MOST_WEIGHTED // tails, _MOST_VALUES // (8 * dimensions * tails))


@dataclass(frozen=True, eq=False)
class Refined:
    """Each is (designs, criteria)."""

    scores: Array
    low: Array
    high: Array
    methods: Array
    sizes: Array
    """Of the sample behind each value."""
    needed: Array
    """The size of such a sample that would decide a constraint, if its estimate is right."""


class Refiner:
    """Spends at most `budget` evaluations. `first` has intervals at the full confidence and at that of a look."""

    def __init__(
        self, setting: Setting, criteria: Criteria, designs: Array, first: Estimates, size: int, budget: int, name: str
    ) -> None:
        self.setting, self.criteria, self.designs, self.first, self.size = setting, criteria, designs, first, size
        self.left, self.name, self.confidence = budget, name, look_confidence(setting.confidence)
        self.values, self.statistic_ends = first.statistics.copy(), first.statistic_ends[-1].copy()
        self.scores, self.ends = first.scores.copy(), first.ends[0].copy()
        self.strict_ends = first.ends[-1].copy()
        self.sizes = np.full(self.scores.shape, size)
        self.methods = np.full(self.scores.shape, SAMPLING, dtype=object)
        self._estimators: dict[tuple[int, int], TailEstimator] = {}
        certain = setting.certain_series(criteria.query)
        self._is_sampled = np.zeros(len(criteria.all), dtype=bool)
        for column, criterion in enumerate(criteria.all):
            own = [criteria.query.statistics[i] for i in criterion.statistics]
            if any(statistic.is_evidence for statistic in own):
                self.methods[:, column] = "certified" if setting.model.cost == "formula" else "optimized"
            elif all(statistic.series in certain for statistic in own):
                self.methods[:, column] = EXACT
            else:
                self._is_sampled[column] = True
        self._certain = certain

    # Far tails

    def _tail_of(self, row: int, index: int, criterion: Criterion) -> float | None:
        """The probability of a statistic's tail, or the size that matters for an event's. None if it has no tail."""
        statistic = self.criteria.query.statistics[index]
        if self.setting.is_all_noise or statistic.series in self._certain or not np.isfinite(self.values[row, index]):
            return None
        if statistic.arguments != "event":
            return None if (level := statistic.tail_level) is None else float(min(level, 1 - level))
        share = criterion.bound if criterion.bound is not None and self.criteria.is_chance(criterion) else None
        share = self.values[row, index] if share is None else share
        return float(min(share, 1 - share))

    def _is_far(self, row: int, index: int, criterion: Criterion) -> bool:
        tail = self._tail_of(row, index, criterion)
        return tail is not None and tail * self.size < FEW and tail < FAR

    def _estimate_tail(self, row: int, index: int, count: int, confidence: float) -> tuple[TailEstimate, int]:
        """With at most `count` evaluations, and the size of the last sample."""
        setting, statistic = self.setting, self.criteria.query.statistics[index]
        if (estimator := self._estimators.get((row, index))) is not None:
            state, before = estimator.state, estimator.state.spent
        else:
            series, tolerant = self.criteria.query.series.nodes()[statistic.series], self.criteria.tolerates_failures
            state, before = (
                LimitState(setting.source, setting.inputs, self.designs[row], series, statistic, tolerant),
                0,
            )
        rng = setting.rng(f"{self.name} tail", row, index)
        estimator = self._estimators[row, index] = estimator or TailEstimator(state, count, rng)
        size = count - (state.spent - before)
        found = estimator.estimate(size, confidence)
        self.left -= state.spent - before
        remark_on_tail(setting, next(c.name for c in self.criteria.all if index in c.statistics), found)
        return found, size

    def _learn(self, row: int, column: int, count: int, confidence: float) -> None:
        """A criterion from a fit, where the evaluations are too few for the tail estimator.

        An untested fit is not used.
        """
        setting, criterion = replace(self.setting, confidence=confidence), self.criteria.all[column]
        if count < _LEAST_TO_LEARN or setting.model.cost != "costly" or setting.model.arguments.is_noisy:
            return
        alone = self.criteria.only([criterion]) if criterion.bound is None else self.criteria.only((), [criterion])
        if not alone.query.outputs or setting.learn is None:
            return
        found, spent = setting.learn(setting, alone, self.designs[row], count)
        self.left -= spent
        if found is not None:
            self.scores[row, column], self.methods[row, column], self.sizes[row, column] = found[0], KRIGING, count
            self.ends[:, row, column] = self.strict_ends[:, row, column] = found[1:]

    def _refine_tails(self, row: int, column: int, indices: list[int], count: int, confidence: float) -> None:
        """A criterion again, with these of its statistics from the tail estimator."""
        if count < LEAST_BUDGET and not all((row, index) in self._estimators for index in indices):
            self._learn(row, column, count * len(indices), confidence)
            return
        for index in indices:
            each = 1 - (1 - confidence) / len(self.criteria.all[column].statistics)
            found, self.sizes[row, column] = self._estimate_tail(row, index, count, each)
            self.values[row, index], self.statistic_ends[:, row, index] = found.value, (found.low, found.high)
            self.methods[row, column] = found.method
        rows = slice(row, row + 1)
        score = self.criteria.combine(self.designs[rows], self.values[rows])[0, column]
        self.scores[row, column] = self.criteria.signs[column] * np.inf if np.isnan(score) else score
        ends = self.criteria.ranges(self.designs[rows], *self.statistic_ends[:, rows])[:, 0, column]
        self.ends[:, row, column] = self.strict_ends[:, row, column] = ends

    def _resolve_far_objectives(self) -> None:
        work = [
            (row, column, far)
            for row in range(len(self.designs))
            for column, criterion in enumerate(self.criteria.objectives)
            if self._is_sampled[column]
            and (far := [i for i in criterion.statistics if self._is_far(row, i, criterion)])
        ]
        if not work:
            return
        share = self.left // (2 if self.criteria.constraints else 1) // sum(len(far) for _, _, far in work)
        ample = locating_budget(len(self.setting.inputs.varying), most_weighted(1, 20 * len(work)))
        for done, (row, column, far) in enumerate(work):
            self.setting.progress("far tails", done, len(work))
            is_a_look = any(i in c.statistics for c in self.criteria.constraints for i in far)
            confidence = self.confidence if is_a_look else self.setting.confidence
            self._refine_tails(row, column, far, min(share, ample), confidence)

    def _resolve_far_breaches(self) -> None:
        """A few failures in the sample can show that a far bound is broken, but not by how much."""
        broken, first = self.criteria.decisions(*self.strict_ends)[1], len(self.criteria.objectives)
        work = [
            (row, first + k)
            for row, k in np.argwhere(broken).tolist()
            if self.criteria.is_chance(constraint := self.criteria.constraints[k])
            and self._is_far(row, constraint.statistics[0], constraint)
            and 0 < min(self.scores[row, first + k], 1 - self.scores[row, first + k]) * self.size < FEW
        ]
        ample = locating_budget(len(self.setting.inputs.varying), ORDINARY_BUDGET)
        share = min(ample, self.left // 4 // max(len(work), 1))
        for row, column in work if share >= LEAST_BUDGET else ():
            self._refine_tails(row, column, self.criteria.all[column].statistics, share, self.confidence)

    # Undecided constraints

    def _open_pairs(self) -> list[tuple[int, int]]:
        """The (design, criterion) pairs that a verdict still waits for."""
        met, broken = self.criteria.decisions(*self.strict_ends)
        waiting = ~met & ~broken.any(axis=1, keepdims=True) & self._is_sampled[self.criteria.constraint_columns]
        waiting &= np.isfinite(self.scores).all(axis=1, keepdims=True)
        return [(row, len(self.criteria.objectives) + k) for row, k in np.argwhere(waiting).tolist()]

    def _needed(self, row: int, column: int) -> float:
        """By the rule that an interval narrows as 1 / sqrt(samples), or for a sample with no hit as 1 / samples."""
        criterion, score = self.criteria.all[column], self.scores[row, column]
        assert criterion.bound is not None
        low, high = self.strict_ends[:, row, column]
        gap, reach = abs(criterion.bound - score), high - score if criterion.bound >= score else score - low
        if not np.isfinite(reach):
            tails = [min(level, 1 - level) for level in self.criteria.levels_of(criterion)]
            return 10 * FEW / min(tails) if tails else np.inf
        power = 1 if self.criteria.is_chance(criterion) and score in (0, 1) else 2
        return float(self.sizes[row, column] * (reach / gap) ** power) if gap > 1e-12 * reach else np.inf

    def _prove(self, row: int, column: int) -> None:
        """Bounded inputs may settle a constraint outright, as no sample can for `max(f)` or a probability of 0."""
        criteria, ends = self.criteria, self.first.statistic_ends[-1][:, row : row + 1].copy()
        for index in criteria.all[column].statistics:
            statistic = criteria.query.statistics[index]
            proved = proved_range(self.setting, criteria.query, statistic.series, self.designs[row])
            if proved is not None and statistic.rises_with_outcomes:
                ends[:, 0, index] = ends[:, 0, index].clip(*proved)
        trial = self.strict_ends[:, row : row + 1].copy()
        trial[:, :, column] = criteria.ranges(self.designs[row : row + 1], *ends)[:, :, column]
        if np.any(criteria.decisions(*trial), axis=0)[0, column - len(criteria.objectives)]:
            self.ends[:, row, column] = self.strict_ends[:, row, column] = trial[:, 0, column]
            self.methods[row, column] = INTERVAL_ARITHMETIC

    def _plain_look(self, pairs: list[tuple[int, int]], size: int, look: int) -> None:
        setting = self.setting
        rows, columns = (sorted(set(side)) for side in zip(*pairs))
        criteria = self.criteria.only(constraints=[self.criteria.all[column] for column in columns])
        scores, ends = large_sample(setting, criteria, self.designs[rows], size, self.confidence, f"{self.name} {look}")
        self.left -= size * len(rows)
        for row, column in pairs:
            place = rows.index(row), columns.index(column)
            self.scores[row, column], self.sizes[row, column] = scores[place], size
            self.ends[:, row, column] = self.strict_ends[:, row, column] = ends[0][place], ends[1][place]

    def _look(self, look: int) -> None:
        pairs, dimensions = self._open_pairs(), len(self.setting.inputs.varying)
        if not pairs:
            return
        is_last = look == LOOKS - 1
        needed = {pair: max(_SURPLUS * self._needed(*pair), _LEAST_GROWTH * self.sizes[pair]) for pair in pairs}
        if not is_last:
            needed = {
                pair: min(own, max(_MOST_GROWTH * self.sizes[pair], EASY_SAMPLES + 1)) for pair, own in needed.items()
            }
        share = self.left // len({row for row, _ in pairs}) // (1 if is_last else 2)
        tails: dict[tuple[int, int], list[int]] = {}
        for row, column in pairs:
            criterion = self.criteria.all[column]
            rare = [
                i
                for i in criterion.statistics
                if (tail := self._tail_of(row, i, criterion)) is not None and tail < COMMON
            ]
            begun = any((row, i) in self._estimators for i in rare)
            far = any(self._is_far(row, i, criterion) for i in rare)
            if rare and (begun or far or needed[row, column] > min(share, EASY_SAMPLES)):
                tails[row, column] = rare
        room = min(share, most_samples(dimensions))
        if plain := [p for p in pairs if p not in tails]:
            sizes = [needed[pair] for pair in plain]
            size = int(min(room, np.median(sizes) if look == 1 else max(sizes), EASY_SAMPLES if look == 1 else np.inf))
            if plain := [pair for pair in plain if size > 1.5 * self.sizes[pair]]:
                self._plain_look(plain, size, look)
        if not tails:
            return
        total = sum(map(len, tails.values()))
        room = min(self.left // total, most_weighted(dimensions, total))
        for done, ((row, column), rare) in enumerate(tails.items()):
            self.setting.progress("far tails", done, len(tails))
            if not all((row, i) in self._estimators for i in rare):
                if self.methods[row, column] == SAMPLING:  # a fit is learnt once, with all that there is
                    count = locating_budget(dimensions, min(room, ORDINARY_BUDGET * 2))
                    if is_last:  # no later look will make use of the tail that this one finds
                        count = int(np.clip(needed[row, column], count, room))
                    self._refine_tails(row, column, rare, count, self.confidence)
            elif self.methods[row, column] == SAMPLING and self.sizes[row, column] == self.size:
                self._refine_tails(row, column, rare, min(room, ORDINARY_BUDGET), self.confidence)  # an objective's
            elif room > 1.5 * self.sizes[row, column]:
                self._refine_tails(
                    row, column, rare, int(room if is_last else min(room, needed[row, column])), self.confidence
                )

    def refined(self) -> Refined:
        if self.left > 0 and not self.setting.inputs.is_certain:
            self._resolve_far_objectives()
            for row, column in self._open_pairs():
                if any(
                    self._is_far(row, i, self.criteria.all[column]) for i in self.criteria.all[column].statistics
                ) or not np.isfinite(self._needed(row, column)):
                    self._prove(row, column)
            self._resolve_far_breaches()
            for look in range(1, LOOKS):
                self._look(look)
        needed = np.zeros(self.scores.shape)
        for row, column in self._open_pairs():  # their intervals are those of a look, which does not decide them
            self.ends[:, row, column], needed[row, column] = self.strict_ends[:, row, column], self._needed(row, column)
        low, high = np.fmin(self.ends[0], self.scores), np.fmax(self.ends[1], self.scores)
        return Refined(self.scores, low, high, self.methods.astype(str), self.sizes, needed)


def remark_on_tail(setting: Setting, name: str, found: TailEstimate) -> None:
    if found.degenerate:
        setting.remarks.warn(
            f"The importance weights for {name} are degenerate: a few points carry the estimate. Its interval is "
            "only what plain sampling can vouch for. Raise the budget."
        )
    if found.failed_share > 0.01 and setting.model.on_failure == "stop":
        setting.remarks.warn(
            f"The model fails in the tail of {name}. Those evaluations count as lying in the tail, so the value errs "
            "on the safe side. Mend the model there, or bound the laws that reach there."
        )


def large_sample(
    setting: Setting, criteria: Criteria, designs: Array, size: int, confidence: float, purpose: str
) -> tuple[Array, Array]:
    """Scores and the ends of their intervals from a plain sample that is drawn in pieces, never held whole."""
    inputs, query = setting.inputs, criteria.query
    parts = list(slices(size, max(_CHUNK_VALUES // inputs.size, 1024)))

    def piece(part: slice) -> Sample:
        rng = setting.rng(purpose, part.start)
        return Sample(inputs.from_normal(rng.standard_normal((part.stop - part.start, len(inputs.varying)))))

    if all(criterion.has_one_statistic for criterion in criteria.all) and all(map(_is_count, query.statistics)):
        hits = sum(np.rint(setting.source.statistics(query, designs, piece(p)) * (p.stop - p.start)) for p in parts)
        shares = np.asarray(hits) / size
        ends = criteria.ranges(designs, *probability_interval(shares, size, confidence))
        return criteria.scores(designs, shares), ends
    estimator = Estimator(setting, criteria, designs, size, [confidence])
    for some in slices(len(designs), _HELD_VALUES // (size * query.width)):
        values = np.empty((query.width, some.stop - some.start, size))
        for part in parts:
            for own, block in setting.source.blocks(query, designs[some], piece(part)):
                values[:, own, part] = block
        estimator.take(some, [Outcomes(series) for series in values])
    found = estimator.estimates()
    return found.scores, found.ends[0]


def _is_count(statistic: Statistic) -> bool:
    return statistic.arguments == "event" and statistic.worst != 0
