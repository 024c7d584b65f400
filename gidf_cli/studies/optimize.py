"""`gidf optimize`: search, then score the front again on a sample that the search never saw."""

import numpy as np

from gidf_cli.base.errors import RunError
from gidf_cli.evidence.boxes import ample_points
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.criteria import Criteria
from gidf_cli.models.shared import Sample
from gidf_cli.search.archive import Archive, Scored
from gidf_cli.search.pareto import spread
from gidf_cli.studies import fronts
from gidf_cli.studies.job import Job, Plan, sample_bytes
from gidf_cli.studies.searching import Search, generation_cost, sample_count, search_budget
from gidf_cli.studies.validation import Validated, warn_of_thin_tails

_LEAST_BUDGET = {"adaptive": 40, "surrogate": 20}


def plan(experiment: Experiment) -> Plan:
    criteria, settings = experiment.criteria, experiment.settings.optimizer
    if not experiment.space.size:
        raise experiment.fault("[design] is empty, so there is nothing to optimize. Add a variable with bounds.")
    if settings.method == "surrogate" and not criteria.query.outputs:
        raise experiment.fault(
            '[optimizer] method: no objective uses an output, so there is nothing to fit. Use "adaptive".'
        )
    budget, fresh = search_budget(experiment), experiment.value("validation.samples")
    least = generation_cost(experiment) if settings.method == "ga" else _LEAST_BUDGET[settings.method]
    if budget < least:
        raise experiment.fault(
            f'[optimizer] budget: "{settings.method}" needs at least {least:,} evaluations here. Raise it.'
        )
    front = experiment.value("optimizer.front_size") if len(criteria.objectives) > 1 else 1
    width, rows = criteria.query.width, experiment.value("optimizer.archive_size") + (settings.population or 0)
    if settings.method == "ga":
        samples = sample_count(experiment)
        search = f"ga, {settings.population:,} designs x {settings.generations:,} generations x {samples:,} samples"
    else:
        samples, search = min(budget, 2**18), f"{settings.method}, within a budget of {budget:,} evaluations"
    check = f"up to {front:,} designs x {fresh:,} fresh samples" if fresh else "off"
    memory = sample_bytes(experiment, samples + fresh, width) + 64.0 * rows * (
        experiment.space.size + len(criteria.all)
    )
    bounding = criteria.has_evidence and experiment.model.cost != "formula" and fresh
    evaluations = budget + front * (fresh + (experiment.value("belief.budget") * width if bounding else 0))
    return Plan([f"Search: {search}", f"Validation: {check}"], evaluations, memory)


def _fallback(criteria: Criteria, archive: Archive, front: Scored, found: Validated) -> Scored:
    """A design with room to spare, for when no design of the front survives validation.

    It needs the room by which the search erred at the front, and the width of the error bar on top.
    """
    row = int(criteria.violation(found.scores).argmin())
    cautious = np.where(criteria.signs > 0, found.high, found.low)[row : row + 1]
    cautious = np.where(np.isfinite(cautious), cautious, found.scores[row])
    erred = (criteria.excess(cautious) - criteria.excess(front.scores[row : row + 1]))[0]
    reserve = archive.reserve[~(archive.reserve.unit[:, None] == front.unit).all(axis=2).any(axis=1)]
    shortfall = np.maximum(criteria.excess(reserve.scores) + np.maximum(erred, 0), 0).sum(axis=1)
    return reserve[np.lexsort([criteria.costs(reserve.scores)[:, 0], shortfall])[:1]]


def _fresh_sample(job: Job, purpose: str) -> Sample:
    experiment = job.experiment
    count = experiment.value("validation.samples")
    if all(statistic.is_evidence for statistic in experiment.criteria.query.statistics):
        return Sample(experiment.inputs.draw(count, job.rng(purpose)))  # only the pictures use it
    return job.draw(count, purpose)


def _validated(job: Job, archive: Archive, front: Scored) -> None:
    criteria, space = job.experiment.criteria, job.experiment.space
    found, validator = fronts.validate(job, criteria, space.from_unit(front.unit), _fresh_sample(job, "validation"))
    if criteria.violation(found.scores).min() > 0 and len(spare := _fallback(criteria, archive, front, found)):
        more, _ = fronts.validate(job, criteria, space.from_unit(spare.unit), _fresh_sample(job, "fallback"))
        if criteria.violation(more.scores)[0] == 0:
            front, found = front + spare, found + more
            job.notes.append(
                "The search's best broke a constraint on the fresh sample. A design with more margin "
                "was added, and passed on a second fresh sample."
            )
    fronts.report_validated(job, validator, space.from_unit(front.unit), found, front.scores)


def _unvalidated(job: Job, front: Scored) -> None:
    criteria, designs = job.experiment.criteria, job.experiment.space.from_unit(front.unit)
    fronts.report_front(job, criteria, designs, fronts.unvalidated(front.scores), front.scores)
    job.tables["ecdf"] = {name: np.empty(0) for name in ("id", "output", "value", "probability")}
    job.facts["validation"] = {"samples": 0}
    job.warn(
        "Validation is off. These are the values that the search saw: they are biased in its favour and have "
        "no error bars."
    )


def _warn_of_resolution(job: Job, count: int) -> None:
    experiment = job.experiment
    key = "[sampling] samples" if experiment.settings.optimizer.method == "ga" else "[optimizer] budget"
    if experiment.inputs.has_chance or experiment.inputs.focal:
        warn_of_thin_tails(job, experiment.criteria, count, "search", key)
    if experiment.criteria.has_evidence and count < ample_points(experiment.inputs):
        job.warn(
            f"The search had too few samples to visit every focal element, so it may have been misled. Raise {key}."
        )


def run(job: Job) -> None:
    experiment = job.experiment
    criteria, settings = experiment.criteria, experiment.settings.optimizer
    fronts.describe_criteria(job, criteria)
    job.facts["method"] = settings.method
    if settings.method == "ga":
        if sample_count(experiment) != experiment.value("sampling.samples"):
            job.notes.append(
                f"The largest full grid within [sampling] samples has {sample_count(experiment):,} points."
            )
    elif settings.population or settings.generations:
        job.warn(f'population and generations belong to method = "ga". This run used "{settings.method}".')
    search = Search(job)
    search.run()
    archive = search.state.archive
    if not len(archive.front):
        raise RunError("The budget ended before any design was scored. Raise [optimizer] budget.")
    _warn_of_resolution(job, search.optimizer.resolution(search.state))
    front = archive.front[spread(criteria.costs(archive.front.scores), experiment.value("optimizer.front_size"))]
    validating, fitted = bool(experiment.value("validation.samples")), None
    if settings.method == "surrogate":
        from gidf_cli.studies.fitted import Fitted  # scikit-learn is slow to import

        fitted = Fitted(job, search, front)
        fitted.report_error()
    if validating:
        _validated(job, archive, front)
    elif fitted:
        fitted.report_front()
    else:
        _unvalidated(job, front)
    if fitted:
        job.tables["pareto"]["source"] = np.full(
            len(job.tables["pareto"]["id"]), "model" if validating else "surrogate"
        )
