"""`gidf compare`: several runs' designs, by one set of objectives on one fresh sample."""

from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

import numpy as np

from gidf_cli.assess.assessment import Assessment
from gidf_cli.assess.assessor import Assessor
from gidf_cli.assess.front import Goals, Validation, judged_table
from gidf_cli.assess.verdict import Verdict, best_verdict, verdict_of, warn_of_intervals
from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array, Table, from_rows
from gidf_cli.base.results import Findings, part, table
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.problem.criteria import MET, Criteria
from gidf_cli.problem.dominance import REFERENCE, coverage, hypervolume, igd_plus, nondominated
from gidf_cli.readers.text import locate
from gidf_cli.runs.designs import Listed, designs_file, model_changes, read_designs
from gidf_cli.runs.folder import RunFolder
from gidf_cli.runs.study import Plan, Run, fresh_samples, further_checks, sample_bytes
from gidf_cli.stats.intervals import central_interval

_REPLICATES = 400  # each costs a hypervolume for every run; they leave ten beyond each end of a 95% interval
_BYTES_A_SCORE = 2e4  # its replicates and its share of the curves


@dataclass(frozen=True, eq=False)
class Entrant:
    label: str
    listed: Listed
    evaluations: int | str
    """Of its search. Empty for a table of designs."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Compared(Findings):
    goals: Goals = part()
    verdict: Verdict | None
    best: str
    validation: Validation
    compare: Table = table()
    pairs: Table = table()
    designs: Table = table()


def _entrant(paths: list[Path], index: int, experiment: Experiment) -> Entrant:
    path = paths[index]
    label = path.name if [own.name for own in paths].count(path.name) == 1 else f"{path.name} ({index + 1})"
    listed = read_designs(path, experiment)
    return Entrant(
        label, listed, RunFolder(path).summary().get("evaluations", {}).get("search", "") if path.is_dir() else ""
    )


def plan(experiment: Experiment) -> Plan[list[Entrant]]:
    criteria, count = experiment.criteria, fresh_samples(experiment, "compare")
    paths = [locate(experiment.folder, run) for run in experiment.settings.compare.runs or []]
    if len(paths) < 2:
        raise experiment.fault("[compare] runs: name two runs or more.")
    if clash := {"run", "run_id"} & {*criteria.layout.columns, *(c.name for c in criteria.all)}:
        raise experiment.fault(f'compare has a column "{min(clash)}" of its own. Rename that variable or objective.')
    entrants = [_entrant(paths, i, experiment) for i in range(len(paths))]
    designs = sum(len(entrant.listed.ids) for entrant in entrants)
    memory = sample_bytes(experiment, count, criteria.query.width) + _BYTES_A_SCORE * designs * len(criteria.all)
    step = f"Validation: {designs:,} designs of {len(paths)} runs x {count:,} common fresh samples"
    return Plan([step, *further_checks(experiment)], designs * count, entrants, memory, list(map(designs_file, paths)))


def _usable(criteria: Criteria, scores: Array) -> Array:
    """The costs of the feasible, non-dominated designs."""
    costs = criteria.costs(scores)[criteria.violation(scores) == 0]
    return costs[nondominated(costs)]


def _replicates(found: Assessment, confidence: float, rng: np.random.Generator) -> Array:
    """Of the scores, as (replicates, designs, criteria).

    A value that came from a later sample than the common one varies by itself, as a normal law that fits its interval.
    """
    from scipy.special import ndtri

    assert found.replicates is not None
    paired, later = found.replicates[:, :_REPLICATES].swapaxes(0, 1), found.sizes != found.samples
    deviates = rng.standard_normal(paired.shape) / ndtri((1 + confidence) / 2)
    with np.errstate(invalid="ignore"):
        reach = np.nan_to_num(np.where(deviates < 0, found.scores - found.low, found.high - found.scores), posinf=0)
    return np.where(later, found.scores + deviates * reach, paired)


def run(run: Run, plan: Plan[list[Entrant]]) -> Compared:
    experiment, criteria, entrants, setting = run.experiment, run.experiment.criteria, plan.prepared, run.setting
    labels, runs = [entrant.label for entrant in entrants], range(len(entrants))
    designs = np.vstack([entrant.listed.designs for entrant in entrants])
    owner = np.repeat(runs, [len(entrant.listed.ids) for entrant in entrants])
    sample = setting.draw(fresh_samples(experiment, "compare"), "compare")
    with run.evaluator.counting("validation", "validation", plan.evaluations):
        found = Assessor(setting, criteria, experiment.value("validation.budget")).assess(designs, sample, paired=True)
    fronts = [_usable(criteria, found.scores[owner == i]) for i in runs]
    union = np.vstack(fronts) if any(map(len, fronts)) else np.zeros((1, len(criteria.objectives)))
    ideal, span = union.min(axis=0), np.where(np.ptp(union, axis=0) > 0, np.ptp(union, axis=0), 1)

    def volumes_of(scores: Array) -> list[float]:
        interrupt.check()
        return [hypervolume((_usable(criteria, scores[owner == i]) - ideal) / span, REFERENCE) for i in runs]

    volumes = np.array(volumes_of(found.scores))
    replicates = np.array(
        [volumes_of(own) for own in _replicates(found, setting.confidence, setting.rng("compare tails"))]
    )
    pairs, differs = [], np.zeros((len(runs), len(runs)), dtype=bool)
    for a, b in permutations(runs, 2):
        low, high = central_interval(replicates[:, a] - replicates[:, b], setting.confidence)
        differs[a, b] = low > 0 or high < 0
        pairs.append(
            (labels[a], labels[b], coverage(fronts[a], fronts[b]), volumes[a] - volumes[b], low, high, differs[a, b])
        )
    best, reference = int(volumes.argmax()), (union[nondominated(union)] - ideal) / span
    # The bootstrap's spread, about the estimate: its centre is biased upward by the choice of the non-dominated.
    ends = volumes + central_interval(replicates - np.median(replicates, axis=0), setting.confidence)
    feasible = criteria.violation(found.scores) == 0
    by_run = {
        "run": np.array(labels),
        "designs": np.bincount(owner),
        "feasible": np.bincount(owner, feasible).astype(int),
        "hypervolume": volumes,
        "hypervolume_lo": ends[0].clip(min=0),
        "hypervolume_hi": ends[1],
        "igd_plus": np.array([igd_plus((costs - ideal) / span, reference) for costs in fronts]),
        "coverage": np.array([coverage(fronts[i], np.vstack(fronts[:i] + fronts[i + 1 :])) for i in runs]),
        "evaluations": np.array([entrant.evaluations for entrant in entrants], dtype=object),
        "worse_than_best": differs[best],
        "verdict": np.array([best_verdict(found.verdicts[owner == i]) for i in runs]),
        "met": np.bincount(owner, found.verdicts == MET).astype(int),
    }
    head = {"id": np.arange(1, len(owner) + 1), "run": np.array(labels)[owner]}
    head |= {"run_id": np.concatenate([entrant.listed.ids for entrant in entrants])} | criteria.layout.table(designs)

    ties = [labels[i] for i in runs if i != best and not differs[best, i]]
    lead = f"within the sampling noise of {', '.join(ties)}" if ties else "by more than the sampling noise"
    run.remarks.note(f"{labels[best]} has the largest hypervolume, {lead}. Another seed of a search may differ.")
    if not feasible.any():
        run.remarks.warn("No design of any run is feasible, so every hypervolume is 0.")
    for label, table_file in zip(labels, plan.files):
        if changed := model_changes(table_file, experiment):
            run.remarks.warn(f"{label} was found with a different {changed} from the one that judges it here.")
    warn_of_intervals(run.remarks, criteria, found, "--samples")
    return Compared(
        goals=Goals.of(criteria),
        verdict=verdict_of(criteria, found, setting.confidence),
        best=labels[best],
        validation=Validation(len(sample), setting.confidence),
        compare=by_run,
        pairs=from_rows(["run", "other", "coverage", "hypervolume_difference", "lo", "hi", "significant"], pairs),
        designs=judged_table(criteria, head, found),
    )
