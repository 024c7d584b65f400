"""`gidf compare`: several runs' designs, by one set of objectives on one fresh sample."""

from itertools import permutations
from pathlib import Path

import moocore
import numpy as np

from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array
from gidf_cli.base.files import locate
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.criteria import Criteria
from gidf_cli.search.pareto import constrained_front, hypervolume, nondominated
from gidf_cli.stats.intervals import central_interval
from gidf_cli.store.folder import RunFolder
from gidf_cli.store.tables import from_rows
from gidf_cli.studies import fronts
from gidf_cli.studies.designs import designs_file, model_changes, read_designs
from gidf_cli.studies.job import Job, Plan, fresh_samples, sample_bytes
from gidf_cli.studies.validation import Validator, warn_of_thin_tails

_REPLICATES = 400


def _labels(paths: list[Path]) -> list[str]:
    names = [path.name for path in paths]
    return [name if names.count(name) == 1 else f"{name} ({i + 1})" for i, name in enumerate(names)]


def plan(experiment: Experiment) -> Plan:
    criteria, count = experiment.criteria, fresh_samples(experiment, "compare")
    paths = [locate(experiment.folder, run) for run in experiment.settings.compare.runs or []]
    if len(paths) < 2:
        raise experiment.fault("[compare] runs: name two runs or more.")
    if clash := {"run", "run_id"} & {*criteria.layout.columns, *(c.name for c in criteria.all)}:
        raise experiment.fault(f'compare has a column "{min(clash)}" of its own. Rename that variable or objective.')
    listed = [read_designs(path, experiment.space) for path in paths]
    spent = [RunFolder(p).summary().get("evaluations", {}).get("search", "") if p.is_dir() else "" for p in paths]
    designs = sum(len(own.ids) for own in listed)
    memory = sample_bytes(experiment, count, criteria.query.width) + 2e4 * designs * len(criteria.all)
    step = f"Validation: {designs:,} designs of {len(paths)} runs x {count:,} common fresh samples"
    return Plan([step], designs * count, memory, list(map(designs_file, paths)), given=(_labels(paths), listed, spent))


def _usable(criteria: Criteria, scores: Array) -> Array:
    """The costs of the feasible, non-dominated designs."""
    costs = criteria.costs(scores)[criteria.violation(scores) == 0]
    return costs[nondominated(costs)]


def coverage(own: Array, other: Array) -> float:
    """The share of `other` that some row of `own` dominates or equals."""
    return float(np.mean([(own <= row).all(axis=1).any() for row in other])) if len(other) else np.nan


def _igd_plus(own: Array, reference: Array) -> float:
    if not len(own):
        return np.inf
    if 1 < own.shape[1] <= 255:
        return float(moocore.igd_plus(own, ref=reference))
    return float(np.mean([np.linalg.norm(np.maximum(own - row, 0), axis=1).min() for row in reference]))


def run(job: Job) -> None:
    criteria, (labels, listed, spent) = job.experiment.criteria, job.plan.given
    designs, count = np.vstack([own.designs for own in listed]), fresh_samples(job.experiment, "compare")
    owner = np.repeat(np.arange(len(listed)), [len(own.ids) for own in listed])
    validator = Validator(job, criteria, job.draw(count, "compare"))
    with job.counting("validation", "validation", job.plan.evaluations):
        found = validator(designs, keep_replicates=True)
    assert found.replicates is not None
    runs = range(len(listed))
    own = [_usable(criteria, found.scores[owner == i]) for i in runs]
    union = np.vstack(own) if any(map(len, own)) else np.zeros((1, len(criteria.objectives)))
    ideal, span = union.min(axis=0), np.where(np.ptp(union, axis=0) > 0, np.ptp(union, axis=0), 1)

    def volume(scores: Array) -> float:
        interrupt.check()
        return hypervolume((_usable(criteria, scores) - ideal) / span, 1.1)

    volumes = np.array([volume(found.scores[owner == i]) for i in runs])
    paired = found.replicates[:, :_REPLICATES].swapaxes(0, 1)
    replicates = np.array([[volume(scores[owner == i]) for i in runs] for scores in paired])
    pairs = {}
    for a, b in permutations(runs, 2):
        low, high = central_interval(replicates[:, a] - replicates[:, b], validator.confidence)
        gap = volumes[a] - volumes[b]
        pairs[a, b] = (labels[a], labels[b], coverage(own[a], own[b]), gap, low, high, bool(low > 0 or high < 0))
    best, reference = int(volumes.argmax()), (union[nondominated(union)] - ideal) / span
    # The bootstrap's spread, about the estimate: its centre is biased upward by the choice of the non-dominated.
    ends = volumes + central_interval(replicates - np.median(replicates, axis=0), validator.confidence)
    job.tables["compare"] = {
        "run": np.array(labels),
        "designs": np.bincount(owner),
        "feasible": np.bincount(owner, criteria.violation(found.scores) == 0).astype(int),
        "hypervolume": volumes,
        "hypervolume_lo": ends[0].clip(min=0),
        "hypervolume_hi": ends[1],
        "igd_plus": np.array([_igd_plus((costs - ideal) / span, reference) for costs in own]),
        "coverage": np.array([coverage(own[i], np.vstack(own[:i] + own[i + 1 :])) for i in runs]),
        "evaluations": np.array(spent, dtype=object),
        "worse_than_best": np.array([i != best and pairs[best, i][-1] for i in runs]),
    }
    names = ["run", "other", "coverage", "hypervolume_difference", "lo", "hi", "significant"]
    job.tables["pairs"] = from_rows(names, list(pairs.values()))
    violation = criteria.violation(found.scores)
    table = {"id": np.arange(1, len(owner) + 1), "run": np.array(labels)[owner]}
    table |= {"run_id": np.concatenate([one.ids for one in listed])} | criteria.layout.table(designs)
    table |= fronts.score_columns(criteria, {"": found.scores, "_lo": found.low, "_hi": found.high})
    unbeaten = constrained_front(criteria.costs(found.scores), violation, keep_ties=True)
    job.tables["designs"] = table | {"feasible": violation == 0, "nondominated": np.isin(table["id"] - 1, unbeaten)}
    fronts.describe_criteria(job, criteria)
    job.facts |= {"best": labels[best], "validation": {"samples": count, "confidence": validator.confidence}}
    ties = [labels[i] for i in runs if i != best and not pairs[best, i][-1]]
    verdict = f"within the sampling noise of {', '.join(ties)}" if ties else "by more than the sampling noise"
    job.notes.append(f"{labels[best]} has the largest hypervolume, {verdict}. Another seed of a search may differ.")
    if not (violation == 0).any():
        job.warn("No design of any run is feasible, so every hypervolume is 0.")
    for label, table_file in zip(labels, job.plan.files):
        if changed := model_changes(table_file, job.experiment):
            job.warn(f"{label} was found with a different {changed} from the one that judges it here.")
    warn_of_thin_tails(job, criteria, count, "fresh", "--samples")
