"""`gidf envelope`: the non-dominated CDFs, and the best that any design does at each level."""

from fractions import Fraction

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.query import Query
from gidf_cli.models.shared import Sample
from gidf_cli.search import envelope
from gidf_cli.search.pareto import nondominated
from gidf_cli.stats.intervals import bracketing_ranks
from gidf_cli.stats.statistic import exact_level, rank
from gidf_cli.studies.job import Job, Plan, sample_bytes


def _levels(experiment: Experiment) -> list[Fraction]:
    levels = experiment.settings.envelope.levels
    if isinstance(levels, int):
        return [Fraction(i, levels) for i in range(1, levels + 1)]
    return sorted(set(map(exact_level, levels)))


def _method(experiment: Experiment) -> str:
    return experiment.settings.envelope.method or ("sweep" if experiment.space.size <= 2 else "search")


def plan(experiment: Experiment) -> Plan:
    experiment.output("envelope")
    if not experiment.space.size:
        raise experiment.fault("[design] is empty, so there are no designs to compare. Add a variable with bounds.")
    keys = ("envelope.designs", "sampling.samples", "optimizer.front_size", "validation.samples")
    designs, samples, kept, fresh = map(experiment.value, keys)
    levels = len(_levels(experiment))
    steps = [f"Search: {_method(experiment)} of {designs:,} designs x {samples:,} samples, at {levels:,} levels"]
    steps.append(f"Validation: up to {kept:,} designs x {fresh:,} fresh samples" if fresh else "Validation: off")
    memory = sample_bytes(experiment, samples + fresh) + 32.0 * levels * (2500 + designs / 6 + kept)
    return Plan(steps, designs * samples + kept * fresh, memory)


def _at_ranks(job: Job, designs: Array, sample: Sample, ranks: Array) -> Array:
    """Order statistics as (designs, *ranks.shape). A rank outside the sample gives an infinity."""
    found = np.empty((len(designs), *ranks.shape))
    for some, values in job.evaluator.blocks(Query.of_outputs([job.facts["output"]]), designs, sample):
        found[some] = np.sort(values[0], axis=1)[:, ranks.clip(0, len(sample) - 1)]
    return np.where(ranks < 0, -np.inf, np.where((ranks >= len(sample)) | np.isnan(found), np.inf, found))


def _validated(job: Job, designs: Array, levels: list[Fraction], fresh: int) -> Array:
    confidence = job.experiment.settings.validation.confidence
    ranks = np.array([(rank(s, fresh) + 1, *bracketing_ranks(float(s), fresh, confidence)) for s in levels]).T - 1
    with job.counting("validation", "validation", len(designs) * fresh):
        found = _at_ranks(job, designs, job.draw(fresh, "validation"), ranks)
    if np.isinf(found[:, 1:]).any():
        job.notes.append("Intervals at the outermost levels are open-ended (inf): the sample cannot bound them.")
    return found.swapaxes(0, 1)


def run(job: Job) -> None:
    job.disregard_constraints()
    experiment, space = job.experiment, job.experiment.space
    levels, count = _levels(experiment), experiment.value("envelope.designs")
    job.facts |= {"output": experiment.output("envelope"), "method": _method(experiment)}
    sample = job.draw(experiment.value("sampling.samples"), "search", experiment.settings.sampling.method)
    ranks = np.array([rank(level, len(sample)) for level in levels])

    def curves(unit: Array) -> Array:
        return _at_ranks(job, space.from_unit(unit), sample, ranks)

    with job.counting("search", "search", count * len(sample)):
        if _method(experiment) == "sweep":
            found = envelope.sweep(curves, space.size, count)
        else:
            found = envelope.search(curves, space.size, count, job.rng("envelope"))
    kept = found[envelope.representatives(found.scores, experiment.value("optimizer.front_size"))]
    kept = kept[np.argsort(kept.scores[:, 0], kind="stable")]
    designs, ids = space.from_unit(kept.unit), np.arange(1, len(kept) + 1)
    values, low, high = kept.scores, *np.full((2, *kept.scores.shape), np.nan)
    if fresh := experiment.value("validation.samples"):
        values, low, high = _validated(job, designs, levels, fresh)
    else:
        job.warn("Validation is off. These are the values that the search saw, and they are biased in its favour.")
    best, axis = (values.argmin(axis=0), np.arange(len(levels))), np.array(levels, dtype=float)
    table = {"level": axis, "value": values[best], "id": ids[best[0]], "lo": low.min(axis=0), "hi": high[best]}
    job.tables["envelope"] = table | {"value_search": kept.scores.min(axis=0)}
    job.tables["designs"] = {"id": ids, **space.layout.table(designs), "nondominated": nondominated(values, True)}
    job.tables["curves"] = {"id": ids.repeat(len(axis)), "level": np.tile(axis, len(ids)), "value": values.ravel()}
    job.notes.append(
        f"{len(found):,} non-dominated CDF(s) were found and {len(kept):,} kept. "
        f"{len(set(best[0].tolist())):,} of them form the envelope."
    )
