"""`gidf bootstrap`: how far a quantile may be off, and how that depends on the number of samples."""

from dataclasses import dataclass, replace

import numpy as np

from gidf_cli.assess.curves import CURVE_LEVELS, at_steps
from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array, Table, from_rows, slices
from gidf_cli.base.results import Findings, part, table
from gidf_cli.base.seeds import stream
from gidf_cli.base.text import listed, plain
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.problem.query import Query
from gidf_cli.readers.columns import Columns
from gidf_cli.readers.text import locate
from gidf_cli.runs.study import Plan, Run
from gidf_cli.stats.bootstrap import coverage_band, errors, quantile_replicates, replicate_curves, samples_needed
from gidf_cli.stats.intervals import FEW, central_interval, samples_beyond, samples_for
from gidf_cli.stats.levels import rank
from gidf_cli.stats.outcomes import Outcomes

_CURVES = 20  # replicate curves kept for each sample size
_CHUNK_VALUES = 2_000_000
_TAIL_LEVELS = [i / 500 for i in range(1, 500) if not 50 < i < 450]  # the curves are finer in the outer tenths


@dataclass(frozen=True, kw_only=True, eq=False)
class BySize(Findings):
    error_vs_samples: Table = table()
    replicate_curves: Table = table()
    reference: Table = table()


@dataclass(frozen=True, kw_only=True, eq=False)
class Bootstrapped(Findings):
    output: str
    at: dict[str, object] | None
    samples: int
    bootstrap: Table = table()
    replicates: Table = table()
    band: Table = table()
    by_size: BySize | None = part()


def _levels(experiment: Experiment) -> list[float]:
    return experiment.settings.bootstrap.levels or experiment.settings.objectives.quantiles or [0.05, 0.5, 0.95]


def _counts(experiment: Experiment) -> tuple[int, int]:
    """The sizes of the sample and of the large reference sample, which is 0 if nothing needs it."""
    settings = experiment.settings.bootstrap
    reference = experiment.value("bootstrap.reference_samples") if settings.sizes or settings.target_error else 0
    return settings.samples or experiment.value("sampling.samples"), reference


def plan(experiment: Experiment) -> Plan[Array | None]:
    """What is prepared is the user's own values, if there are some."""
    settings = experiment.settings.bootstrap
    step = f"Bootstrap: {len(_levels(experiment))} level(s) x {settings.replicates:,} replicates"
    memory = 24.0 * settings.replicates * len(_levels(experiment))
    if settings.data:
        path = locate(experiment.folder, settings.data)
        values = Columns(path, settings.sheet, [settings.column], experiment.remarks).numbers(settings.column)
        return Plan([f"{step} of {len(values):,} values"], 0, values, memory, [path], uses_model=False)
    experiment.output("bootstrap")
    experiment.design()
    count, reference = _counts(experiment)
    steps = [f"{step} of {count:,} samples"]
    if reference:
        steps.append(f"Reference: {reference:,} samples")
    return Plan(steps, experiment.inputs.useful(count + reference), None, memory + 16.0 * (count + reference))


def _outcomes(run: Run, count: int, purpose: str) -> Array:
    run.setting.mention_best_laws()
    """The design's sorted outcomes. The inputs are drawn in pieces, so only the outcomes are held."""
    experiment, output, found = run.experiment, run.experiment.output("bootstrap"), np.empty(count)
    query, design = Query.of_outputs([output]), experiment.design()[None]
    with run.evaluator.counting("validation", purpose, count):
        for piece in slices(count, count if experiment.inputs.is_certain else _CHUNK_VALUES // experiment.inputs.size):
            sample = run.setting.draw(piece.stop - piece.start, f"{purpose} {piece.start}")
            found[piece] = run.evaluator.values(query, design, sample)[0, 0]
    if np.isnan(found).any():
        return np.sort(at_steps(experiment.given_criteria, output, Outcomes(found[None]), np.arange(count))[0])
    found.sort()
    return found


def _quantiles(run: Run, ordered: Array) -> tuple[Table, Table]:
    """Each quantile's errors, and the ECDF of its replicates."""
    experiment, count, rows, steps = run.experiment, len(ordered), [], []
    draws, confidence = experiment.settings.bootstrap.replicates, experiment.settings.validation.confidence
    is_certain = experiment.inputs.is_certain and not experiment.settings.bootstrap.data
    for i, level in enumerate(_levels(experiment)):
        interrupt.check()
        value = ordered[rank(level, count)]
        replicates = quantile_replicates(ordered, level, count, draws, stream(experiment.seed, "replicates", i))
        spread, ends = errors(replicates, value), central_interval(replicates, confidence)
        rows.append(
            (level, value, spread.standard, spread.maximum, *ends, is_certain or samples_beyond(level, count) >= FEW)
        )
        values, times = np.unique(replicates, return_counts=True)
        steps.append(np.column_stack([np.full(len(values), level), values, times.cumsum() / draws]))
    if thin := [row[0] for row in rows if not row[-1]]:
        inner = [samples_for(level) for level in thin if 0 < level < 1]
        sentences = [
            f"Too far in the tail to trust the bootstrap: {listed(list(map(plain, thin)), 8)}. Fewer than {FEW} of "
            f"the {count:,} values lie beyond, and a replicate cannot pass the most extreme one."
        ]
        if inner:
            sentences.append(f"Use {max(inner):,} samples or more.")
        if len(inner) < len(thin):
            sentences.append("No sample size bounds a minimum or a maximum.")
        run.remarks.warn(" ".join(sentences))
    quantiles = from_rows(["level", "value", "se", "me", "lo", "hi", "trusted"], rows)
    return quantiles, dict(zip(["level", "value", "probability"], np.vstack(steps).T))


def _curve(ordered: Array, levels: list[float]) -> Table:
    return {"level": np.array(levels), "value": ordered[[rank(level, len(ordered)) for level in levels]]}


def _by_size(run: Run, reference: Array, sizes: list[int], curve_levels: list[float]) -> BySize:
    """The paper's variant: each replicate draws m values of a large sample."""
    draws, seed, rows = run.experiment.settings.bootstrap.replicates, run.experiment.seed, []
    for i, level in enumerate(_levels(run.experiment)):
        for size in sizes:
            interrupt.check()
            replicates = quantile_replicates(reference, level, size, draws, stream(seed, "sizes", i, size))
            spread = errors(replicates, reference[rank(level, len(reference))])
            rows.append((level, size, spread.standard, spread.maximum))
    curves = [replicate_curves(reference, curve_levels, size, _CURVES, stream(seed, "curves", size)) for size in sizes]
    axes = np.meshgrid(sizes, np.arange(1, _CURVES + 1), curve_levels, indexing="ij")
    names = ["samples", "replicate", "level", "value"]
    if sizes[-1] > len(reference):
        run.remarks.warn(
            f"Sizes above {len(reference):,} exceed the values that they are drawn from: their errors are rough."
        )
    return BySize(
        error_vs_samples=from_rows(["level", "samples", "se", "me"], rows),
        replicate_curves={name: np.ravel(column) for name, column in zip(names, [*axes, np.array(curves)])},
        reference=_curve(reference, curve_levels),
    )


def _needed(run: Run, reference: Array, error: float) -> Array:
    confidence, needed = run.experiment.settings.validation.confidence, list[int | str]()
    for level in _levels(run.experiment):
        if level in (0, 1) or np.isinf(reference[rank(level, len(reference))]):
            needed.append("")
            run.remarks.warn(
                "No sample size bounds the error of a minimum, a maximum or a failure: samples_needed is empty there."
            )
            continue
        count, beyond = samples_needed(reference, level, error, confidence)
        needed.append(count)
        run.remarks.note(
            f"Level {plain(level)}: about {count:,} samples keep the error within {error:g}, "
            f"{100 * confidence:g} times in 100{' (extrapolated)' if beyond else ''}."
        )
    return np.array(needed, dtype=object)


def run(run: Run, plan: Plan[Array | None]) -> Bootstrapped:
    experiment, settings = run.experiment, run.experiment.settings.bootstrap
    if plan.prepared is not None:
        ordered = reference = plan.prepared
        ordered.sort()
        output, at = settings.column or "value", None
    else:
        count, large = _counts(experiment)
        output, at = experiment.output("bootstrap"), experiment.space.layout.values(experiment.design())
        ordered = _outcomes(run, count, "sample")
        reference = np.resize(ordered, large) if experiment.inputs.is_certain else _outcomes(run, large, "reference")
    levels = sorted({*CURVE_LEVELS, *_TAIL_LEVELS, *_levels(experiment)[:20]})
    quantiles, replicates = _quantiles(run, ordered)
    low, high = coverage_band(ordered, levels, settings.replicates, stream(experiment.seed, "band"))
    band = _curve(ordered, levels) | {"lo": low, "hi": high}
    found = Bootstrapped(
        output=output, at=at, samples=len(ordered), bootstrap=quantiles, replicates=replicates, band=band
    )
    if settings.sizes:
        found = replace(found, by_size=_by_size(run, reference, sorted(set(settings.sizes)), levels))
    if settings.target_error:
        found = replace(found, bootstrap=quantiles | {"samples_needed": _needed(run, reference, settings.target_error)})
    return found
