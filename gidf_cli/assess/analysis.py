"""Any statistics of one design by sampling the model, and what drives them. For small budgets see `learning`."""

from dataclasses import dataclass, field, replace

import numpy as np

from gidf_cli.assess import sensitivity
from gidf_cli.assess.assessment import Assessment
from gidf_cli.assess.assessor import Assessor
from gidf_cli.assess.beyond import PROBE_SIZE
from gidf_cli.assess.refining import remark_on_tail
from gidf_cli.assess.setting import Setting
from gidf_cli.assess.tails.estimator import COMMON, LEAST_BUDGET, TailEstimate, TailEstimator
from gidf_cli.assess.tails.limit_state import LimitState
from gidf_cli.assess.tails.locating import LEVEL_SIZE
from gidf_cli.assess.tails.portrait import BISECTIONS, points_in_tail
from gidf_cli.assess.tails.subset import Levels, Margin
from gidf_cli.base.arrays import Array, Table
from gidf_cli.formula.graph import leaf
from gidf_cli.problem.criteria import Criteria, Criterion
from gidf_cli.problem.margins import Margins
from gidf_cli.problem.query import Query
from gidf_cli.stats.importance import effective_size
from gidf_cli.uncertainty.sample import Sample

LEAST_A_PART = 20
"""Evaluations for the plain sample and for each tail. With fewer, a fit cannot be tuned."""
_RARE = 0.01  # up to this level a share of the budget in plain samples places a quantile about as well
_SENSITIVITY_ALONE, _SENSITIVITY_BESIDE_TAILS = 0.9, 0.25  # of the budget, for the outputs' indices
_TAIL_SENSITIVITY = 0.4  # of each tail's share
_DOUBT_SHARE = 0.7  # of the budget, where laws are in doubt: the intervals, which take three sets of laws
_AMPLE_FOR_PICTURES = 200_000  # and indices, which the rest goes to
_LEAST_ROWS = 256  # of a direct Sobol' analysis: an error of about 0.05. With fewer a fit does better
_RUNS_AN_INPUT = 4  # with fewer, a fit knows a mean no better than a plain sample does
_MOST_FAILURES = 4000


@dataclass(frozen=True, eq=False)
class Tail:
    name: str
    state: LimitState
    margin: Margin
    """The limit state, or a fit of it."""
    estimate: TailEstimate
    levels: Levels | None
    indices: sensitivity.Indices | None
    users: list[str]
    """The criteria that rest on it."""


@dataclass(frozen=True, eq=False)
class Analysis:
    assessment: Assessment
    tails: list[Tail]
    indices: dict[str, sensitivity.Indices]
    """Of the outputs."""
    fidelity: Table | None = None
    suggested: Table | None = None
    trial: Table | None = None
    """Of a fit: what its levels cost, the runs that a table lacks, and runs beside what it had foreseen of them."""
    common: dict[str, tuple[Array, bool]] = field(default_factory=dict)
    """For `margins_table`: the curves of events that are too common to need a `Tail`."""


def candidates_for_tails(certain: set[int], criteria: Criteria) -> list[int]:
    """The statistics that may need the tail estimator."""
    return [
        i
        for i, statistic in enumerate(criteria.query.statistics)
        if statistic.series not in certain
        and not statistic.is_evidence
        and (statistic.arguments == "event" or 0 < min(level := statistic.tail_level or 0, 1 - level) <= _RARE)
    ]


def name_of_tail(criteria: Criteria, index: int) -> str:
    """That of a criterion which uses the statistic, with a number if it has several."""
    user = min((own for own in criteria.all if index in own.statistics), key=lambda own: len(own.statistics))
    return user.name if len(user.statistics) == 1 else f"{user.name} (part {user.statistics.index(index) + 1})"


def users_of(criteria: Criteria, index: int) -> list[str]:
    return [own.name for own in criteria.all if index in own.statistics]


def indices_of_tail(
    setting: Setting, name: str, margin: Margin, found: TailEstimate, count: int, rng: np.random.Generator
) -> sensitivity.Indices | None:
    deviates, weights = points_in_tail(found)
    if not len(weights) or not count:
        reason = "the budget is too small for so many inputs. Raise it" if len(weights) else "no point in it was found"
        setting.remarks.warn(f"There are no indices for the tail of {name}: {reason}.")
        return None
    picked = np.searchsorted(np.cumsum(weights), (np.arange(count) + rng.random()) / count).clip(max=len(weights) - 1)
    inside = found.sample.margins <= found.threshold
    probability = inside.mean() if found.sample.weights is None else found.sample.weights[inside].sum()
    return sensitivity.tail_indices(
        lambda scores: margin(setting.inputs.decorrelate(scores)) <= found.threshold,
        setting.inputs.correlate(deviates[picked]),
        min(float(probability), 1 - 1e-9),
        effective_size(weights),
        setting.inputs.correlation,
        setting.inputs.indexed_axes,
        setting.confidence,
        rng,
    )


class Analyst:
    """`explained` are the outputs whose indices are wanted, or None for no sensitivity at all."""

    def __init__(
        self, setting: Setting, criteria: Criteria, design: Array, budget: int, explained: tuple[str, ...] | None
    ) -> None:
        self.setting, self.criteria, self.design = setting, criteria, design
        self.for_doubt = max(int(_DOUBT_SHARE * budget), budget - _AMPLE_FOR_PICTURES) if setting.inputs.doubt else 0
        self.left, self.explained = budget - self.for_doubt, explained
        self.inputs, self.statistics = setting.inputs, criteria.query.statistics
        self.tails = candidates_for_tails(setting.certain_series(criteria.query), criteria)

    @property
    def _cannot_reach_tails(self) -> bool:
        return bool(self.tails) and (self._share(self.left) < LEAST_BUDGET or self.setting.is_all_noise)

    @property
    def needs_a_fit(self) -> bool:
        """Whether the budget is too small for sampling, and a fit can serve."""
        model, criteria, dimensions = self.setting.model, self.criteria, len(self.inputs.varying)
        if model.is_table or (not model.is_launched and not self.inputs.is_certain):
            return bool(criteria.query.outputs or self.explained)
        if model.arguments.is_noisy or self.inputs.is_certain or criteria.has_evidence:
            return False
        if self.for_doubt and criteria.query.outputs:
            from gidf_cli.assess.doubting import least_evaluations  # SciPy's optimisers are slow to import

            if self.for_doubt < least_evaluations(criteria, self.inputs):
                return True
        if self.explained and self._direct_rows(self.left) < _LEAST_ROWS:
            return True
        is_few = (
            model.cost == "costly"
            and _RUNS_AN_INPUT * (1 if model.has_gradients else dimensions) <= self.left < LEAST_BUDGET
        )
        return bool(criteria.query.outputs) and (is_few or self._cannot_reach_tails)

    @property
    def _has_body(self) -> bool:
        return len(self.tails) < len(self.statistics) or not self.tails

    def _share(self, budget: int) -> int:
        if self.explained is not None:
            budget = int(budget * (1 - _SENSITIVITY_BESIDE_TAILS) * (1 - _TAIL_SENSITIVITY))
        return budget // (len(self.tails) + 1 if self._has_body else len(self.tails))

    def _direct_rows(self, budget: int) -> int:
        share = _SENSITIVITY_BESIDE_TAILS if self.tails else _SENSITIVITY_ALONE
        return sensitivity.rows_within(int(share * budget), self.inputs.correlation, self.inputs.indexed_axes)

    def _draw(self, count: int, purpose: str) -> Sample:
        deviates = self.setting.rng(purpose).standard_normal((self.inputs.useful(count), len(self.inputs.varying)))
        self.left -= len(deviates)
        return Sample(self.inputs.from_normal(deviates))

    def _pass_over_common_events(self) -> dict[str, tuple[Array, bool]]:
        """Events that a pilot sample meets often join the plain sample. A lone one is left to its own estimator.

        Returns the curves of their margins on the pilot.
        """
        if not self.tails or (len(self.tails) == 1 and not self._has_body) or self.explained is not None:
            return {}
        pilot = self._draw(int(LEVEL_SIZE * self._share(self.left)), "pilot")
        query = self.criteria.query
        nodes = query.series.nodes()
        both = Query.of([*nodes, *Margins(query).query.series.nodes()])
        values = np.hstack([block for _, block in self.setting.source.blocks(both, self.design[None], pilot)])
        shares, curves = query.reduce(values[: query.width], pilot)[0], dict[str, tuple[Array, bool]]()
        for i in [i for i in self.tails if self.statistics[i].arguments == "event"]:
            if COMMON <= shares[i] <= 1 - COMMON:
                self.tails.remove(i)
                if nodes[series := self.statistics[i].series].op in ("lt", "le"):
                    margins = np.sort(values[query.width + series, 0])
                    curve = np.column_stack([margins, (np.arange(len(pilot)) + 0.5) / len(pilot)])
                    curves |= dict.fromkeys(users_of(self.criteria, i), (curve[np.isfinite(margins)], True))
        return curves

    def _body(self, count: int) -> tuple[Assessment, dict[Criterion | int, int]]:
        """What needs no tail estimator, from one plain sample, and the column of each criterion or statistic there."""
        criteria, columns = self.criteria, dict[Criterion | int, Criterion]()
        for criterion in criteria.all:
            if not set(criterion.statistics) & set(self.tails):
                columns[criterion] = replace(criterion, bound=None)
                continue
            for i in set(criterion.statistics) - set(self.tails):
                columns[i] = Criterion(criterion.name, criterion.text, leaf("statistic", i), 1)
        body = criteria.only(list(columns.values()))
        probing = self.setting.model.cost != "costly" and count > 4 * PROBE_SIZE and not self.inputs.is_certain
        probe = PROBE_SIZE if probing and not all(s.has_exact_interval for s in body.query.statistics) else 0
        self.left -= probe
        sample = (
            self._draw(count - probe, "analysis") if body.query.statistics else Sample(np.empty((1, self.inputs.size)))
        )
        found = Assessor(self.setting, body, probe).under_best_laws(self.design[None], sample)
        return found, {key: column for column, key in enumerate(columns)}

    def _tail(self, index: int, share: int) -> Tail:
        setting, criteria, statistic = self.setting, self.criteria, self.statistics[index]
        users = [criterion for criterion in criteria.all if index in criterion.statistics]
        confidence = 1 - (1 - setting.confidence) / max(len(criterion.statistics) for criterion in users)
        series, rng = criteria.query.series.nodes()[statistic.series], setting.rng("tail", index)
        state = LimitState(setting.source, self.inputs, self.design, series, statistic, criteria.tolerates_failures)
        pairs = 2 * len(self.inputs.indexed)
        failures = 0 if self.explained is None else min(_MOST_FAILURES, int(_TAIL_SENSITIVITY * share) // pairs)
        own = share - failures * pairs - BISECTIONS
        estimator, name = TailEstimator(state, own, rng), name_of_tail(criteria, index)
        found = estimator.estimate(own - state.spent, confidence)
        levels, self.left = estimator.located.levels if estimator.located else None, self.left - share
        remark_on_tail(setting, name, found)
        indices = None if self.explained is None else indices_of_tail(setting, name, state, found, failures, rng)
        return Tail(name, state, state, found, levels, indices, users_of(criteria, index))

    def _outputs_at(self, scores: Array) -> Array:
        query = Query.of_outputs(self.explained or ())
        designs = np.broadcast_to(self.design, (len(scores), len(self.design)))
        return self.setting.source.rows(replace(query, exploratory=True), designs, self.inputs.from_scores(scores))

    def _combined(self, body: Assessment, columns: dict[Criterion | int, int], tails: dict[int, Tail]) -> Assessment:
        criteria, design = self.criteria, self.design[None]
        values = np.zeros((3, 1, len(self.statistics)))
        for key, column in columns.items():
            if isinstance(key, int):
                values[:, 0, key] = body.scores[0, column], body.low[0, column], body.high[0, column]
        for index, tail in tails.items():
            values[:, 0, index] = tail.estimate.value, tail.estimate.low, tail.estimate.high
        found = np.array([criteria.combine(design, values[0]), *criteria.ranges(design, *values[1:])])
        methods, sizes = [], []
        for place, criterion in enumerate(criteria.all):
            if (own := columns.get(criterion)) is not None:
                found[:, 0, place] = body.scores[0, own], body.low[0, own], body.high[0, own]
                methods.append(body.methods[0, own])
                sizes.append(body.samples)
            else:
                estimate = next(tails[i].estimate for i in criterion.statistics if i in tails)
                methods.append(estimate.method)
                sizes.append(len(estimate.sample.margins))
        verdicts, none = criteria.verdicts(*found), np.zeros((1, len(methods)))
        return Assessment(*found, np.array([methods]), verdicts, np.array([sizes]), none, body.samples, body.curves)  # type: ignore[arg-type, call-arg]

    def analysis(self) -> Analysis:
        setting, indices = self.setting, list[sensitivity.Indices]()
        if self._cannot_reach_tails:
            self.tails = []
            why = (
                "Nothing leads into the tail of a noisy model's own noise"
                if setting.model.arguments.is_noisy
                else "The budget is too small to follow a tail"
            )
            setting.remarks.note(f"{why}, so these values come from plain sampling.")
        if self.explained and (rows := self._direct_rows(self.left)) > 1:
            self.left -= rows * sensitivity.points_a_row(self.inputs.correlation, self.inputs.indexed_axes)
            rng = setting.rng("sensitivity")
            indices = sensitivity.variance_indices(
                self._outputs_at, self.inputs.correlation, self.inputs.indexed_axes, rows, setting.confidence, rng
            )
        elif self.explained:
            setting.remarks.warn("There are no indices: the budget is too small for so many inputs. Raise it.")
        common = self._pass_over_common_events()
        body, columns = self._body(self.left // (len(self.tails) + 1))
        tails = {
            index: self._tail(index, self.left // (len(self.tails) - done)) for done, index in enumerate(self.tails)
        }
        found = self._combined(body, columns, tails)
        if self.for_doubt:
            from gidf_cli.assess.doubting import covered

            found = covered(setting, self.criteria, self.design[None], found, self.for_doubt, "analysis")[0]
        return Analysis(found, list(tails.values()), dict(zip(self.explained or (), indices)), common=common)
