"""`gidf optimize`: search, then score the front again on a sample that the search never saw."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gidf_cli.assess.analysis import Tail
from gidf_cli.assess.assessment import Assessment
from gidf_cli.assess.assessor import Assessor
from gidf_cli.assess.buying import Purchases, purchases
from gidf_cli.assess.front import Front, Goals, front_of, optimism_of, with_more_columns
from gidf_cli.assess.portraits import Portraits, is_portrayed, portraits_of, tails_of_optimum
from gidf_cli.assess.surfaces.formulation import Formulation
from gidf_cli.assess.surfaces.on_model import ModelPredictor
from gidf_cli.assess.verdict import warn_of_intervals, warn_of_thin_tails
from gidf_cli.assess.vetting import vetted
from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError, RunError
from gidf_cli.base.remarks import ADVICE
from gidf_cli.base.results import Findings, part
from gidf_cli.evidence.boxes import ample_points
from gidf_cli.execution.budget import Budget, within_budget
from gidf_cli.execution.evaluator import Phase
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.experiment.searching import SearchTask, search_task
from gidf_cli.problem.dominance import spread
from gidf_cli.runs.designs import starting_designs
from gidf_cli.runs.study import Plan, Run, further_checks, sample_bytes
from gidf_cli.search.archive import Scored
from gidf_cli.search.driver import Driver, SearchRecord
from gidf_cli.search.interface import Result
from gidf_cli.uncertainty.sample import Sample

_BYTES_A_SCORE = 64  # of a design held by a search: a few copies of a double
_MOST_FOR_PORTRAITS = 2_000_000  # evaluations: enough for dozens of tails, or for the indices of hundreds of inputs


@dataclass(frozen=True, kw_only=True, eq=False)
class Optimized(Findings):
    goals: Goals = part()
    method: str
    search: SearchRecord = part()
    front: Front | None = part()
    own: Findings | None = part()
    """What the optimizer adds."""
    purchases: Purchases | None = part()
    portraits: Portraits | None = part()


def plan(experiment: Experiment) -> Plan[SearchTask]:
    criteria = experiment.criteria
    if not experiment.space.size:
        raise experiment.fault("[design] is empty, so there is nothing to optimize. Add a variable with bounds.")
    starts, files = starting_designs(experiment)
    task = search_task(experiment, starts)
    if task.plan.faults:
        raise InputError(*(f"{experiment.source}: [optimizer] {fault}" for fault in task.plan.faults))
    fresh, width = experiment.inputs.useful(experiment.value("validation.samples")), criteria.query.width
    front = task.problem.front_size if len(criteria.objectives) > 1 else 1
    check = [f"Validation: up to {front:,} design(s) x {fresh:,} fresh samples", *further_checks(experiment)]
    held = (task.problem.capacity + task.plan.designs) * (experiment.space.size + len(criteria.all))
    evaluations = task.plan.budget + front * fresh
    if criteria.has_evidence and experiment.model.cost != "formula" and fresh:
        evaluations += front * width * experiment.value("belief.budget")
    unchecked = (
        "Verdict: from the fit, once runs within that budget have tested it"
        if task.name == "surrogate"
        else "Validation: off"
    )
    why = [f'Method: "{task.name}", because {experiment.method_reason}'] * bool(experiment.method_reason)
    steps = [*why, f"Search: {task.plan.description}", *(check if fresh else [unchecked])]
    memory = sample_bytes(experiment, task.plan.samples + fresh, width) + _BYTES_A_SCORE * held
    if experiment.model.is_table:
        steps, evaluations = ["Search and verdict: on a fit of the table, judged by cross-validation"], 0
    budget: tuple[Phase, int] = "search", task.plan.budget
    return Plan(steps, evaluations, task, memory, files, is_capped=not fresh, budget=budget, serves_unlaunched=True)


def _fresh_sample(run: Run, purpose: str) -> Sample:
    experiment, count = run.experiment, run.experiment.value("validation.samples")
    if all(statistic.is_evidence for statistic in experiment.criteria.query.statistics):  # only the pictures use it
        return Sample(experiment.inputs.draw(experiment.inputs.useful(count), run.setting.rng(purpose)))
    return run.setting.draw(count, purpose)


def _validated(run: Run, task: SearchTask, result: Result, front: Scored) -> tuple[Scored, Assessment]:
    criteria, space = task.problem.criteria, task.problem.space
    assessor = Assessor(run.setting, criteria, run.experiment.value("validation.budget"))

    def assess(designs: Scored, name: str) -> Assessment:
        sample = _fresh_sample(run, name)
        with run.evaluator.counting("validation", "validation", len(designs) * len(sample)):
            return assessor.assess(space.from_unit(designs.unit), sample, name)

    found = assess(front, "validation")
    if criteria.violation(found.scores).min() == 0:
        return front, found
    cautious = np.where(criteria.signs > 0, found.high, found.low)
    if len(spare := result.archive.with_more_margin(criteria, front, found.scores, cautious)):
        more = assess(spare, "fallback")
        if criteria.violation(more.scores)[0] == 0:
            run.remarks.note(
                "The search's best broke a constraint on the fresh sample. A design with more margin "
                "was added, and passed on a second fresh sample."
            )
            return front + spare, found + more
    return front, found


def _warn_of_resolution(run: Run, count: int, key: str) -> None:
    inputs, criteria = run.experiment.inputs, run.experiment.criteria
    if not inputs.is_certain:
        warn_of_thin_tails(run.remarks, criteria.levels, count, "search", key)
    if criteria.has_evidence and count < ample_points(inputs):
        run.remarks.warn(
            f"The search had too few samples to visit every focal element, so it may have been misled. Raise {key}."
        )


def _warn_of_unseen_risks(run: Run, found: Assessment, count: int, key: str) -> None:
    criteria = run.experiment.criteria
    for objective, values in zip(criteria.objectives, found.scores.T):
        statistic = criteria.sole_statistic(objective)
        rarest = values.min() if objective.sign > 0 else 1 - values.max()
        if statistic and statistic.is_probability and rarest * count < 1 and not run.experiment.inputs.is_certain:
            run.remarks.warn(
                f"{objective.name} is rarer than the search's {count:,} samples can see, so a better design may have "
                f"been passed over. Raise {key}, or take a quantile of the margin as the objective."
            )


def _portraits(run: Run, result: Result, design: Array) -> tuple[list[Tail], Portraits | None]:
    """From the search's fit, or else from a cheap model with what is left of the validation's budget."""
    setting, criteria, evaluator = run.setting, run.experiment.criteria, run.evaluator
    if setting.inputs.is_certain or setting.model.arguments.is_noisy or criteria.has_evidence:
        return [], None
    if (formulation := result.formulation()) is None:
        left = min(run.experiment.value("validation.budget") - evaluator.spent["validation"], _MOST_FOR_PORTRAITS)
        may_sample = setting.model.cost != "costly" and run.experiment.value("validation.samples")
        budget = Budget(evaluator.count + (left if may_sample else 0), evaluator)
        inlined = criteria.with_certain_inlined(setting.model.certain_formulas(criteria.query, setting.inputs))
        source = ModelPredictor(setting.model, setting.inputs, budget)
        formulation = Formulation(source, inlined, setting.inputs, design, setting.confidence, setting.seed, 0)

    def drawn() -> Iterator[tuple[list[Tail], Portraits | None]]:
        tails = tails_of_optimum(setting, formulation, design)
        portrayed = [tail for tail in tails if tail.indices and is_portrayed(tail)]
        yield tails, portraits_of(setting, design, tails, portrayed, {}) if tails else None

    with evaluator.counting("validation", "tails", 0):
        found, is_paid = within_budget(drawn())
    if not is_paid and criteria.constraints:
        run.remarks.note(
            "For this design's margins and for what drives its risks, run gidf analyze on this run.", ADVICE
        )
    return found[0] if found else ([], None)


def _front(run: Run, task: SearchTask, result: Result, front: Scored) -> tuple[Front, Assessment, Portraits | None]:
    criteria, space, validating = task.problem.criteria, task.problem.space, task.problem.check.samples > 0
    if validating:
        front, found = _validated(run, task, result, front)
    else:
        found = vetted(run.setting, criteria, result.unvalidated(run.setting, front))
    designs = space.from_unit(front.unit)
    tails, portraits = _portraits(run, result, designs[0]) if len(designs) == 1 else ([], None)
    told = front_of(run.setting, criteria, designs, found, front.scores, tails=tails)
    if validating:
        warn_of_intervals(run.remarks, criteria, found, "[validation] samples")
        if result.resolution is not None:
            _warn_of_unseen_risks(run, found, result.resolution, task.method.resolution_key)
        told = replace(told, optimism=optimism_of(run.remarks, criteria, found.scores, front.scores))
    if result.rests_on_fit:
        source = np.full(len(front), "model" if validating else "surrogate")
        told = with_more_columns(told, criteria, {"source": source})
    return told, found, portraits


def run(run: Run, plan: Plan[SearchTask]) -> Optimized:
    task, criteria = plan.prepared, run.experiment.criteria
    for note in task.plan.notes:
        run.remarks.note(note)
    for warning in task.warnings:
        run.remarks.warn(warning)
    workers, useful = run.evaluator.pool.workers, task.method.workers_of_use(task.problem)
    if useful is not None and workers > useful and task.problem.model.cost == "costly":
        run.remarks.warn(
            f"There are {workers:,} workers, and this search keeps about {useful:,} busy. To use them all, "
            f"set parallel = {workers} in [optimizer]."
        )
    if task.problem.reuses and task.name != "surrogate":
        run.remarks.warn(
            f'"{task.name}" reuses an evaluation only where it asks for the very same variables. method = '
            f'"surrogate" learns from them all.'
        )
    driver = Driver(task.problem, task.optimizer, task.budgets, run.setting, run.evaluator, run.checkpoints)

    def searched() -> Optimized:
        return Optimized(goals=Goals.of(criteria), method=task.name, search=driver.record())

    run.keep(searched)
    result = driver.run()
    if not len(best := result.archive.front):
        raise RunError("The budget ended before any design was scored. Raise [optimizer] budget.")
    if result.resolution is not None:
        _warn_of_resolution(run, result.resolution, task.method.resolution_key)
    front = best[spread(criteria.costs(best.scores), task.problem.front_size)]
    told, found, portraits = _front(run, task, result, front)
    own = result.findings(run.setting, front, told.front.feasible > 0)
    prices = own.tables().get("constraints", {}).get("price") if own else None
    if run.experiment.inputs.doubt and criteria.constraints and not result.heeds_doubt:
        run.remarks.warn(
            "This search took the laws that fit best for the true ones, so its designs may lack the margin that met "
            "needs. "
            'Only the local solves of "adaptive" and "surrogate" allow for the doubt. Use those, or tighten the bounds.'
        )
    bought = purchases(run.remarks, criteria, found.splits, prices, float(found.scores[0, 0]))
    return replace(searched(), own=own, front=told, purchases=bought, portraits=portraits)
