"""`gidf bootstrap`: how far a quantile may be off, and how that depends on the number of samples."""

import numpy as np

from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array, slices
from gidf_cli.base.files import locate
from gidf_cli.base.numbers import plain
from gidf_cli.base.sheet import read_column
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.query import Query
from gidf_cli.stats.bootstrap import coverage_band, errors, quantile_replicates, replicate_curves, samples_needed
from gidf_cli.stats.intervals import FEW, central_interval, samples_beyond, samples_for
from gidf_cli.stats.statistic import rank
from gidf_cli.store.tables import from_rows
from gidf_cli.studies.fronts import CURVE_LEVELS
from gidf_cli.studies.job import Job, Plan

_CURVES = 20  # replicate curves kept for each sample size
_CHUNK_VALUES = 2_000_000


def _levels(experiment: Experiment) -> list[float]:
    return experiment.settings.bootstrap.levels or experiment.settings.objectives.quantiles or [0.05, 0.5, 0.95]


def _counts(experiment: Experiment) -> tuple[int, int]:
    """The sizes of the sample and of the large reference sample, which is 0 if nothing needs it."""
    settings = experiment.settings.bootstrap
    reference = experiment.value("bootstrap.reference_samples") if settings.sizes or settings.target_error else 0
    return settings.samples or experiment.value("sampling.samples"), reference


def plan(experiment: Experiment) -> Plan:
    settings = experiment.settings.bootstrap
    step = f"Bootstrap: {len(_levels(experiment))} level(s) x {settings.replicates:,} replicates"
    memory = 24.0 * settings.replicates * len(_levels(experiment))
    if settings.data:
        path = locate(experiment.folder, settings.data)
        values = read_column(path, settings.column)
        return Plan([f"{step} of {len(values):,} values"], 0, memory, [path], uses_model=False, given=values)
    experiment.output("bootstrap")
    experiment.design()
    count, reference = _counts(experiment)
    steps = [f"{step} of {count:,} samples"] + [f"Reference: {reference:,} samples"] * bool(reference)
    return Plan(steps, count + reference, memory + 16.0 * (count + reference))


def _outcomes(job: Job, count: int, purpose: str) -> Array:
    """The design's sorted outcomes. The inputs are drawn in pieces, so only the outcomes are held."""
    experiment, found = job.experiment, np.empty(count)
    query, design = Query.of_outputs([experiment.output("bootstrap")]), experiment.design()[None]
    with job.counting("validation", purpose, count):
        for part in slices(count, _CHUNK_VALUES // max(1, experiment.inputs.size)):
            sample = job.draw(part.stop - part.start, f"{purpose} {part.start}")
            found[part] = job.evaluator.values(query, design, sample)[0, 0]
    found[np.isnan(found)] = np.inf
    found.sort()
    return found


def _report_quantiles(job: Job, ordered: Array) -> None:
    experiment, count, rows, steps = job.experiment, len(ordered), [], []
    confidence = experiment.settings.validation.confidence
    for i, level in enumerate(_levels(experiment)):
        interrupt.check()
        value, draws = ordered[rank(level, count)], experiment.settings.bootstrap.replicates
        replicates = quantile_replicates(ordered, level, count, draws, job.rng("replicates", i))
        spread, ends = errors(replicates, value), central_interval(replicates, confidence)
        rows.append((level, value, spread.standard, spread.maximum, *ends, samples_beyond(level, count) >= FEW))
        values, times = np.unique(replicates, return_counts=True)
        steps.append(np.column_stack([np.full(len(values), level), values, times.cumsum() / draws]))
    job.tables["bootstrap"] = from_rows(["level", "value", "se", "me", "lo", "hi", "trusted"], rows)
    job.tables["replicates"] = dict(zip(["level", "value", "probability"], np.vstack(steps).T))
    if thin := [row[0] for row in rows if not row[-1]]:
        inner = [samples_for(level) for level in thin if 0 < level < 1]
        job.warn(
            f"Too far in the tail to trust the bootstrap: {', '.join(map(plain, thin[:8]))}. Fewer than {FEW} of "
            f"the {count:,} values lie beyond, and a replicate cannot pass the most extreme one. "
            + (f"Use {max(inner):,} samples or more. " if inner else "")
            + "No sample size bounds a minimum or a maximum." * (len(inner) < len(thin))
        )


def _report_band(job: Job, ordered: Array, levels: list[float]) -> None:
    band = coverage_band(ordered, levels, job.experiment.settings.bootstrap.replicates, job.rng("band"))
    values = ordered[[rank(level, len(ordered)) for level in levels]]
    job.tables["band"] = {"level": np.array(levels), "value": values, "lo": band[0], "hi": band[1]}


def _report_sizes(job: Job, reference: Array, sizes: list[int], curve_levels: list[float]) -> None:
    """The paper's variant: each replicate draws m values of a large sample."""
    draws, rows = job.experiment.settings.bootstrap.replicates, []
    for i, level in enumerate(_levels(job.experiment)):
        for size in sizes:
            interrupt.check()
            replicates = quantile_replicates(reference, level, size, draws, job.rng("sizes", i, size))
            spread = errors(replicates, reference[rank(level, len(reference))])
            rows.append((level, size, spread.standard, spread.maximum))
    job.tables["error_vs_samples"] = from_rows(["level", "samples", "se", "me"], rows)
    curves = [replicate_curves(reference, curve_levels, size, _CURVES, job.rng("curves", size)) for size in sizes]
    axes = np.meshgrid(sizes, np.arange(1, _CURVES + 1), curve_levels, indexing="ij")
    names = ["samples", "replicate", "level", "value"]
    job.tables["replicate_curves"] = {name: np.ravel(column) for name, column in zip(names, [*axes, np.array(curves)])}
    values = reference[[rank(level, len(reference)) for level in curve_levels]]
    job.tables["reference"] = {"level": np.array(curve_levels), "value": values}
    if sizes[-1] > len(reference):
        job.warn(f"Sizes above {len(reference):,} exceed the values that they are drawn from: their errors are rough.")


def _report_needed(job: Job, reference: Array, error: float) -> None:
    confidence, needed = job.experiment.settings.validation.confidence, list[int | str]()
    for level in _levels(job.experiment):
        if level in (0, 1) or np.isinf(reference[rank(level, len(reference))]):
            needed.append("")
            job.warn(
                "No sample size bounds the error of a minimum, a maximum or a failure: samples_needed is empty there."
            )
            continue
        count, beyond = samples_needed(reference, level, error, confidence)
        needed.append(count)
        job.notes.append(
            f"Level {plain(level)}: about {count:,} samples keep the error within {error:g}, "
            f"{100 * confidence:g} times in 100{' (extrapolated)' * beyond}."
        )
    job.tables["bootstrap"]["samples_needed"] = np.array(needed, dtype=object)


def run(job: Job) -> None:
    experiment, settings = job.experiment, job.experiment.settings.bootstrap
    if settings.data:
        ordered = reference = job.plan.given
        ordered.sort()
        job.facts["output"] = settings.column or "value"
    else:
        count, large = _counts(experiment)
        job.facts |= {
            "output": experiment.output("bootstrap"),
            "at": experiment.space.layout.values(experiment.design()),
        }
        ordered, reference = _outcomes(job, count, "sample"), _outcomes(job, large, "reference")
    job.facts["samples"] = len(ordered)
    curve_levels = sorted(
        {*CURVE_LEVELS, *(i / 500 for i in range(1, 500) if not 50 < i < 450), *_levels(experiment)[:20]}
    )
    _report_quantiles(job, ordered)
    _report_band(job, ordered, curve_levels)
    if settings.sizes:
        _report_sizes(job, reference, sorted(set(settings.sizes)), curve_levels)
    if settings.target_error:
        _report_needed(job, reference, settings.target_error)
