"""A front as tables, and in words."""

import numpy as np

from gidf_cli.base.arrays import Array, Table
from gidf_cli.models.criteria import Criteria
from gidf_cli.models.shared import Sample
from gidf_cli.search.pareto import constrained_front, hypervolume, knee
from gidf_cli.stats.statistic import rank
from gidf_cli.studies.job import Job
from gidf_cli.studies.validation import Validated, Validator, ecdf_steps, warn_of_thin_tails

CURVE_LEVELS = [0.001, 0.005, *(i / 100 for i in range(1, 100)), 0.995, 0.999]


def validate(job: Job, criteria: Criteria, designs: Array, sample: Sample) -> tuple[Validated, Validator]:
    """Score `designs` on a fresh sample, with progress and the count of evaluations."""
    validator = Validator(job, criteria, sample)
    with job.counting("validation", "validation", len(designs) * len(sample)):
        return validator(designs), validator


def unvalidated(scores: Array) -> Validated:
    blank = np.full(scores.shape, np.nan)
    return Validated(scores, blank, blank, {})


def describe_criteria(job: Job, criteria: Criteria) -> None:
    def described(group: tuple) -> list[dict[str, object]]:
        return [
            {"name": c.name, "formula": c.text, "sense": "min" if c.sign > 0 else "max"}
            | ({} if c.bound is None else {"bound": c.bound})
            for c in group
        ]

    job.facts |= {"objectives": described(criteria.objectives), "constraints": described(criteria.constraints)}


def score_columns(criteria: Criteria, scores: dict[str, Array]) -> Table:
    """For each criterion, a column from each of `scores`, which are keyed by the ending of the column's name."""
    return {c.name + ending: own[:, i] for i, c in enumerate(criteria.all) for ending, own in scores.items()}


def _picks(criteria: Criteria, costs: Array, best: Array) -> dict[str, int]:
    """The rows of the front's ends and its knee, by what they are."""
    names = [criterion.name for criterion in criteria.objectives]
    shown = range(len(names)) if len(names) <= 4 else (0, len(names) - 1)
    picks = {f"best {names[i]}": int(best[costs[best, i].argmin()]) for i in shown}
    return picks | ({"knee": int(best[knee(costs[best])])} if len(names) > 1 else {})


def report_front(
    job: Job, criteria: Criteria, designs: Array, found: Validated, earlier: Array, ids: Array | None = None
) -> Array:
    """Make pareto.csv and sum it up. Returns the id of each of `designs`.

    `earlier` holds the scores that the search saw. Without `ids`, rows are numbered as they are sorted.
    """
    costs, violation = criteria.costs(found.scores), criteria.violation(found.scores)
    order = np.lexsort(costs.T[::-1])
    ids = np.argsort(order) + 1 if ids is None else ids
    best = constrained_front(costs, violation, keep_ties=True)
    table: Table = {"id": ids} | criteria.layout.table(designs)
    table |= score_columns(criteria, {"": found.scores, "_lo": found.low, "_hi": found.high, "_search": earlier})
    table |= {"feasible": violation == 0, "nondominated": np.isin(np.arange(len(ids)), best)}
    job.tables["pareto"] = {name: column[order] for name, column in table.items()}
    describe_criteria(job, criteria)
    job.facts |= {
        "front": {"designs": len(ids), "feasible": int((violation == 0).sum()), "nondominated": len(best)},
        "picks": {role: int(ids[row]) for role, row in _picks(criteria, costs, best).items()},
    }
    _warn_of_front(job, criteria, found, violation)
    return ids


def _warn_of_front(job: Job, criteria: Criteria, found: Validated, violation: Array) -> None:
    hopeful = np.where(criteria.signs > 0, found.low, found.high)
    if np.isinf(violation).all():
        job.warn(
            "No design is feasible: at each, so many evaluations fail that an objective or a constraint is infinite. "
            "Narrow the design's bounds away from the failures, or give the search more samples."
        )
    elif not (violation == 0).any():
        close = ((criteria.violation(hopeful) == 0) & ~np.isnan(hopeful).any(axis=1)).any()
        cure = (
            "Some miss by less than their error bars: tighten the bound a little, or give the search more samples."
            if close
            else "The table holds those that come nearest. Loosen a constraint, widen the bounds or search for longer."
        )
        job.warn(f"No design is feasible. {cure}")
    elif (violation > 0).any():
        job.warn(
            f"{(violation > 0).sum()} of {len(violation)} designs are not feasible on the fresh sample. See "
            "the column feasible."
        )
    unbounded = [np.isinf(ends).any() for ends in np.vstack([found.low, found.high]).T]
    if names := [c.name for c, is_open in zip(criteria.all, unbounded) if is_open]:
        job.warn(
            f"The interval of {', '.join(names[:6])} is open-ended (inf in the table): the sample cannot "
            "bound that level."
        )


def report_optimism(job: Job, criteria: Criteria, found: Validated, earlier: Array) -> None:
    """How much better the designs looked to the search than they are."""
    true, claimed = criteria.costs(found.scores), criteria.costs(earlier)
    usable = np.isfinite(true).all(axis=1) & np.isfinite(claimed).all(axis=1)
    if not usable.any():
        return
    true, claimed = true[usable], claimed[usable]
    gaps = {c.name: float(gap) for c, gap in zip(criteria.objectives, (true - claimed).mean(axis=0))}
    job.facts["optimism"] = {"mean_gap": gaps}
    shown = ", ".join(f"{name} by {gap:+.3g}" for name, gap in list(gaps.items())[:4])
    note = f"Optimism of the search: on average it flattered {shown}"
    if 1 < true.shape[1] <= 5 and (span := np.ptp(true, axis=0)).all():
        seen, real = (hypervolume((costs - true.min(axis=0)) / span, 1.1) for costs in (claimed, true))
        job.facts["optimism"]["hypervolume_ratio"] = seen / real
        note += f", and the front's hypervolume by {seen / real - 1:+.1%}"
    if any(gaps.values()):
        job.notes.append(f"{note}.")


def _curve_table(ids: Array, curves: dict[str, Array], rows: Array, picked: Array) -> Table:
    """Columns id, output and value, from some rows and steps of each output's curve."""
    return {
        "id": np.repeat(ids[rows], len(curves) * len(picked)),
        "output": np.tile(np.repeat(np.array(list(curves), dtype=str), len(picked)), len(rows)),
        "value": np.array([curve[row, picked] for row in rows for curve in curves.values()]).ravel(),
    }


def report_curves(job: Job, ids: Array, curves: dict[str, Array], count: int) -> None:
    """Make quantiles.csv for every design, and ecdf.csv for the picked ones, from samples of `count`."""
    steps, order = ecdf_steps(count), np.argsort(ids)
    table = _curve_table(ids, curves, order, np.searchsorted(steps, [rank(level, count) for level in CURVE_LEVELS]))
    values = table.pop("value")
    job.tables["quantiles"] = table | {"level": np.resize(CURVE_LEVELS, len(values)), "value": values}
    table = _curve_table(
        ids, curves, order[np.isin(ids[order], list(job.facts["picks"].values()))], np.arange(len(steps))
    )
    job.tables["ecdf"] = table | {"probability": np.resize((steps + 1) / count, len(table["id"]))}


def report_validated(
    job: Job, validator: Validator, designs: Array, found: Validated, earlier: Array, ids: Array | None = None
) -> None:
    """Everything that is said of a front that has been scored on a fresh sample."""
    criteria, sample = validator.criteria, validator.sample
    ids = report_front(job, criteria, designs, found, earlier, ids)
    report_optimism(job, criteria, found, earlier)
    report_curves(job, ids, found.curves, len(sample))
    job.facts["validation"] = {"samples": len(sample), "confidence": validator.confidence}
    key = "[validation] samples" if "method" in job.facts else "--samples"
    warn_of_thin_tails(job, criteria, len(sample), "fresh", key)
