"""Assessed designs as a front: its tables, and its part of the summary."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gidf_cli.assess.analysis import Tail
from gidf_cli.assess.assessment import Assessment
from gidf_cli.assess.curves import ecdf_table, quantile_table
from gidf_cli.assess.portraits import event_curves
from gidf_cli.assess.room import margins_table
from gidf_cli.assess.setting import Setting
from gidf_cli.assess.verdict import Verdict, verdict_of
from gidf_cli.base.arrays import Array, Table, with_columns
from gidf_cli.base.remarks import Remarks
from gidf_cli.base.results import Findings, part, table
from gidf_cli.problem.criteria import Criteria, Criterion
from gidf_cli.problem.dominance import EXACT_HYPERVOLUME_OBJECTIVES, REFERENCE, constrained_front, hypervolume, knee

_MOST_PICKS = 4  # with more objectives than this, only the first and the last have their best design shown


@dataclass(frozen=True)
class Described:
    name: str
    formula: str
    sense: str
    bound: float | None = None
    unit: str | None = None
    margin_unit: str | None = None

    @classmethod
    def of(cls, criterion: Criterion) -> "Described":
        sense = "equal" if criterion.equality else "min" if criterion.sign > 0 else "max"
        units = criterion.symbol or None, criterion.margin_symbol or None
        return cls(criterion.name, criterion.text, sense, criterion.bound, *units)


@dataclass(frozen=True, kw_only=True, eq=False)
class Goals(Findings):
    objectives: list[Described]
    constraints: list[Described]

    @classmethod
    def of(cls, criteria: Criteria) -> "Goals":
        objectives, constraints = (list(map(Described.of, own)) for own in (criteria.objectives, criteria.constraints))
        return cls(objectives=objectives, constraints=constraints)


@dataclass(frozen=True)
class Counts:
    designs: int
    feasible: int
    nondominated: int


@dataclass(frozen=True)
class Validation:
    samples: int
    confidence: float | None = None


@dataclass(frozen=True)
class Optimism:
    """How much better the designs looked to the search than they are."""

    mean_gap: dict[str, float]
    hypervolume_ratio: float | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Front(Findings):
    goals: Goals = part()
    verdict: Verdict | None
    front: Counts
    picks: dict[str, int]
    """The ids of the front's ends and its knee, by what they are."""
    optimism: Optimism | None = None
    validation: Validation | None = None
    evidence_method: str | None = None
    pareto: Table = table()
    quantiles: Table | None = table()
    ecdf: Table | None = table()
    margins: Table | None = table()


def judged_table(criteria: Criteria, head: Table, found: Assessment, earlier: Array | None = None) -> Table:
    """`head`, then each criterion with its interval and any `earlier` value, the judgements, and the methods."""
    groups = {"": found.scores, "_lo": found.low, "_hi": found.high} | ({} if earlier is None else {"_search": earlier})
    scores = {c.name + ending: own[:, i] for i, c in enumerate(criteria.all) for ending, own in groups.items()}
    costs, violation = criteria.costs(found.scores), criteria.violation(found.scores)
    unbeaten = np.isin(np.arange(len(costs)), constrained_front(costs, violation, keep_ties=True))
    methods = {f"{c.name}_method": found.methods[:, i] for i, c in enumerate(criteria.all)}
    judged = head | scores | {"feasible": violation == 0, "nondominated": unbeaten}
    return with_columns(judged, {"verdict": found.verdicts} | methods)


def _picks(criteria: Criteria, found: Assessment) -> dict[str, int]:
    """Rows, chosen among the feasible designs."""
    costs, names = criteria.costs(found.scores), [criterion.name for criterion in criteria.objectives]
    best = constrained_front(costs, criteria.violation(found.scores), keep_ties=True)
    shown = range(len(names)) if len(names) <= _MOST_PICKS else (0, len(names) - 1)
    picks = {f"best {names[i]}": int(best[costs[best, i].argmin()]) for i in shown}
    return picks | ({"knee": int(best[knee(costs[best])])} if len(names) > 1 else {})


def _warn_of_infeasible(remarks: Remarks, criteria: Criteria, found: Assessment) -> None:
    violation = criteria.violation(found.scores)
    if np.isinf(violation).all():
        remarks.warn(
            "No design is feasible: at each, so many evaluations fail that an objective or a constraint is infinite. "
            "Narrow the design's bounds away from the failures, or give the search more samples."
        )
    elif violation.all():
        hopeful = np.where(criteria.signs > 0, found.low, found.high)
        close = ((criteria.violation(hopeful) == 0) & ~np.isnan(hopeful).any(axis=1)).any()
        cure = (
            "Some miss by less than their error bars: tighten the bound a little, or give the search more samples."
            if close
            else "The table holds those that come nearest. Loosen a constraint, widen the bounds or search for longer."
        )
        remarks.warn(f"No design is feasible. {cure}")
    elif violation.any():
        remarks.warn(
            f"{np.count_nonzero(violation)} of {len(violation)} designs are not feasible on the fresh sample. See "
            "the columns feasible and verdict."
        )


def optimism_of(remarks: Remarks, criteria: Criteria, scores: Array, earlier: Array) -> Optimism | None:
    true, claimed = criteria.costs(scores), criteria.costs(earlier)
    usable = np.isfinite(true).all(axis=1) & np.isfinite(claimed).all(axis=1)
    if not usable.any():
        return None
    true, claimed, ratio = true[usable], claimed[usable], None
    gaps = {c.name: float(gap) for c, gap in zip(criteria.objectives, (true - claimed).mean(axis=0))}
    shown = [
        f"{c.name} was {c.with_unit(f'{abs(gaps[c.name]):.3g}')} {'worse' if gaps[c.name] > 0 else 'better'}"
        for c in criteria.objectives[:_MOST_PICKS]
        if gaps[c.name] and c.statistics
    ]
    if 1 < true.shape[1] <= EXACT_HYPERVOLUME_OBJECTIVES and (span := np.ptp(true, axis=0)).all():
        seen, real = (hypervolume((costs - true.min(axis=0)) / span, REFERENCE) for costs in (claimed, true))
        ratio = seen / real
    if shown and not np.allclose(true, claimed, rtol=1e-12, atol=0):
        remarks.note(
            f"The values shown are from a fresh sample. There, on average, {' and '.join(shown)} than the search had "
            "thought."
        )
    return Optimism(gaps, ratio)


def front_of(
    setting: Setting,
    criteria: Criteria,
    designs: Array,
    found: Assessment,
    earlier: Array,
    ids: Array | None = None,
    tails: Sequence[Tail] = (),
) -> Front:
    """`earlier` holds the scores that the search saw. Without `ids`, rows are numbered as they are sorted.

    `tails` are those of a lone design.
    """
    order = np.lexsort(criteria.costs(found.scores).T[::-1])
    ids = np.argsort(order) + 1 if ids is None else ids
    pareto = judged_table(criteria, {"id": ids} | criteria.layout.table(designs), found, earlier)
    picks = {role: int(ids[row]) for role, row in _picks(criteria, found).items()}
    _warn_of_infeasible(setting.remarks, criteria, found)
    size = int(found.samples or found.sizes.max(initial=0))
    evidence = [m for m in ("certified", "optimized") if (found.methods == m).any()]
    return Front(
        goals=Goals.of(criteria),
        verdict=verdict_of(criteria, found, setting.confidence),
        front=Counts(len(ids), int(pareto["feasible"].sum()), int(pareto["nondominated"].sum())),
        picks=picks,
        validation=Validation(found.samples, setting.confidence if size else None),
        evidence_method=evidence[0] if evidence else None,
        pareto={name: column[order] for name, column in pareto.items()},
        quantiles=quantile_table(ids, found.curves, size) if size else None,
        ecdf=ecdf_table(ids, found.curves, size, list(picks.values())),
        margins=margins_table(criteria, designs, ids, found, event_curves(tails, setting.confidence)),
    )


def with_more_columns(front: Front, criteria: Criteria, more: Table) -> Front:
    """They go before the verdict and the methods, so that every column of format 1 keeps its place."""
    table, count = with_columns(front.pareto, more), len(front.pareto)
    names, first = list(table), count - 1 - len(criteria.all)
    return replace(front, pareto={name: table[name] for name in (*names[:first], *names[count:], *names[first:count])})
