"""`gidf envelope`: the non-dominated CDFs, and the best that any design does at each level."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from gidf_cli.assess.side_constraints import SideConstraints
from gidf_cli.assess.verdict import Verdict
from gidf_cli.base.arrays import Array, Table
from gidf_cli.base.errors import RunError
from gidf_cli.base.results import Findings, table
from gidf_cli.base.text import listed
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.formula.graph import leaf
from gidf_cli.problem.criteria import BROKEN, Criteria
from gidf_cli.problem.dominance import nondominated
from gidf_cli.problem.query import Query
from gidf_cli.runs.study import Plan, Run, sample_bytes
from gidf_cli.search import envelope
from gidf_cli.search.archive import Scored
from gidf_cli.stats.intervals import bracketing_ranks
from gidf_cli.stats.levels import exact_level, rank
from gidf_cli.stats.outcomes import as_worst
from gidf_cli.uncertainty.sample import Sample

_INFEASIBLE = 1e200  # times 1 + its violation, this is an infeasible design's curve, so any feasible one beats it
_MOST_SWEPT = 2  # design variables; a grid over more is too coarse


@dataclass(frozen=True, kw_only=True, eq=False)
class Enveloped(Findings):
    output: str
    method: str
    verdict: Verdict | None
    envelope: Table = table()
    designs: Table = table()
    curves: Table = table()


def _levels(experiment: Experiment) -> list[Fraction]:
    levels = experiment.settings.envelope.levels
    if isinstance(levels, int):
        return [Fraction(i, levels) for i in range(1, levels + 1)]
    return sorted(set(map(exact_level, levels)))


def _method(experiment: Experiment) -> str:
    return experiment.settings.envelope.method or ("sweep" if experiment.space.size <= _MOST_SWEPT else "search")


def plan(experiment: Experiment) -> Plan[None]:
    experiment.output("envelope")
    if not experiment.space.size:
        raise experiment.fault("[design] is empty, so there are no designs to compare. Add a variable with bounds.")
    keys = ("envelope.designs", "sampling.samples", "optimizer.front_size", "validation.samples")
    designs, samples, kept, fresh = map(experiment.value, keys)
    samples, fresh = map(experiment.inputs.useful, (samples, fresh))
    levels = len(_levels(experiment))
    steps = [f"Search: {_method(experiment)} of {designs:,} designs x {samples:,} samples, at {levels:,} levels"]
    steps.append(f"Validation: up to {kept:,} designs x {fresh:,} fresh samples" if fresh else "Validation: off")
    memory = sample_bytes(experiment, samples + fresh) + 32.0 * levels * (2500 + designs / 6 + kept)
    return Plan(steps, designs * samples + kept * fresh, None, memory)


def _at_ranks(values: Array, ranks: Array) -> Array:
    """Order statistics of (designs, samples), as (designs, *ranks.shape).

    A rank outside the sample gives an infinity.
    """
    found = as_worst(np.sort(values, axis=1)[:, ranks.clip(0, values.shape[1] - 1)])
    return np.where(ranks < 0, -np.inf, np.where(ranks >= values.shape[1], np.inf, found))


def _sampled_constraints(run: Run, side: SideConstraints) -> Criteria:
    criteria = side.criteria
    bounded = [c for c in criteria.constraints if any(criteria.query.statistics[i].is_evidence for i in c.statistics)]
    if bounded:
        run.remarks.warn(
            f"The search could not keep {listed([c.text for c in bounded])}: belief and plausibility need the focal "
            "elements' extremes, and the envelope has only a sample. Designs that break it are left out afterwards."
        )
    return criteria.only(constraints=[c for c in criteria.constraints if c not in bounded])


def _searched(run: Run, side: SideConstraints, output: str, levels: list[Fraction]) -> Scored:
    experiment, limits, count = (
        run.experiment,
        _sampled_constraints(run, side),
        run.experiment.value("envelope.designs"),
    )
    sample = run.setting.draw(experiment.value("sampling.samples"), "search", experiment.settings.sampling.method)
    ranks = np.array([rank(level, len(sample)) for level in levels])
    query = Query.of([*limits.query.series.nodes(), leaf("output", output)])

    def curves(unit: Array) -> Array:
        designs, found = side.space.from_unit(unit), np.empty((len(unit), len(ranks)))
        for some, values in run.evaluator.blocks(query, designs, sample):
            found[some] = _at_ranks(values[-1], ranks)
            if limits.constraints:
                scores = limits.scores(designs[some], limits.query.reduce(values, sample))
                violation = limits.violation(scores)[:, None]
                found[some] = np.where(violation > 0, _INFEASIBLE * (1 + np.minimum(violation, 1e50)), found[some])
        return found

    with run.evaluator.counting("search", "search", count * len(sample)):
        if _method(experiment) == "sweep":
            found = envelope.sweep(curves, side.space.size, count)
        else:
            found = envelope.search(curves, side.space.size, count, run.setting.rng("envelope"))
    found = found[np.flatnonzero(((found.scores < _INFEASIBLE) | np.isinf(found.scores)).any(axis=1))]
    if not len(found):
        raise side.unmet()
    return found


def _validated(run: Run, designs: Array, output: str, levels: list[Fraction], sample: Sample) -> Array:
    """The curves and the ends of their intervals, as (3, designs, levels)."""
    size, confidence = len(sample), run.setting.confidence
    ranks = np.array([(rank(s, size) + 1, *bracketing_ranks(float(s), size, confidence)) for s in levels]).T - 1
    if run.experiment.inputs.is_certain:
        ranks[:] = 0
    blocks = run.evaluator.blocks(Query.of_outputs([output]), designs, sample)
    found = np.vstack([_at_ranks(values[0], ranks) for _, values in blocks])
    if np.isinf(found[:, 1:]).any():
        run.remarks.note("Intervals at the outermost levels are open-ended (inf): the sample cannot bound them.")
    return found.swapaxes(0, 1)


def run(run: Run, plan: Plan[None]) -> Enveloped:
    run.setting.mention_best_laws()
    experiment, output, levels = run.experiment, run.experiment.output("envelope"), _levels(run.experiment)
    side = SideConstraints.of(run.setting, experiment.given_criteria, experiment.space)
    objectives = experiment.given_criteria.objectives if experiment.given_criteria else ()
    if maximised := [objective.name for objective in objectives if objective.sign < 0]:
        run.remarks.warn(
            f"The envelope is that of the least {output}, although [objectives] maximises {listed(maximised)}. For the "
            "greatest, give its negative a formula, and name that in [envelope] output."
        )
    found = _searched(run, side, output, levels)
    kept = found[envelope.representatives(found.scores, experiment.value("optimizer.front_size"))]
    kept = kept[np.argsort(kept.scores[:, 0], kind="stable")]
    designs, ids = side.space.from_unit(kept.unit), np.arange(1, len(kept) + 1)
    values, low, high = kept.scores, *np.full((2, *kept.scores.shape), np.nan)
    fresh, usable, verdict = experiment.value("validation.samples"), np.arange(len(kept)), None
    with run.evaluator.counting("validation", "validation", len(designs) * fresh):
        if fresh:
            values, low, high = _validated(run, designs, output, levels, run.setting.draw(fresh, "validation"))
        else:
            run.remarks.warn(
                "Validation is off. These are the values that the search saw, and they are biased in its favour."
            )
        listing = {"id": ids, **side.space.layout.table(designs), "nondominated": nondominated(values, True)}
        if side.criteria.constraints and fresh:
            judged, verdict = side.judged(run.setting, designs, fresh, experiment.value("validation.budget"))
            listing, usable = side.columns(listing, judged), np.flatnonzero(judged.verdicts != BROKEN)
    if not len(usable):
        raise RunError(
            f"Each design that met subject_to on the search's {experiment.value('sampling.samples'):,} samples broke "
            "it on fresh ones. Raise [sampling] samples. For a far tail, use gidf optimize on some quantiles."
        )
    axis = np.array(levels, dtype=float)
    rows, columns = usable[values[usable].argmin(axis=0)], np.arange(len(levels))
    ideal = {"level": axis, "value": values[rows, columns], "id": ids[rows], "lo": low[usable].min(axis=0)}
    ideal |= {"hi": high[rows, columns], "value_search": kept.scores.min(axis=0)}
    run.remarks.note(
        f"{len(found):,} non-dominated CDF(s) were found and {len(kept):,} kept. "
        f"{len(set(rows.tolist())):,} of them form the envelope."
    )
    curves = {"id": ids.repeat(len(axis)), "level": np.tile(axis, len(ids)), "value": values.ravel()}
    return Enveloped(
        output=output, method=_method(experiment), verdict=verdict, envelope=ideal, designs=listing, curves=curves
    )
