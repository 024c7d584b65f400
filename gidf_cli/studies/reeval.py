"""`gidf reeval`: stored designs on a fresh sample, beside the values that they had."""

import numpy as np

from gidf_cli.base.files import locate
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.criteria import Criteria
from gidf_cli.models.shared import digest
from gidf_cli.studies import fronts
from gidf_cli.studies.designs import designs_file, model_changes, read_designs
from gidf_cli.studies.job import Job, Plan, fresh_samples, sample_bytes


def _criteria(experiment: Experiment) -> Criteria:
    """Levels that were asked for take the place of the objectives. Constraints stay."""
    if not (levels := experiment.settings.reeval.levels):
        return experiment.criteria
    asked = {"quantiles": levels, "output": experiment.output("reeval"), "minimize": None, "maximize": None}
    return experiment.changed({f"objectives.{key}": value for key, value in asked.items()}).criteria


def plan(experiment: Experiment) -> Plan:
    criteria, count = _criteria(experiment), fresh_samples(experiment, "reeval")
    if not (front := experiment.settings.reeval.front):
        raise experiment.fault('[reeval] has no front. Add front = "pareto.csv", pass --front, or name a run folder.')
    if not experiment.space.size:
        raise experiment.fault("[design] is empty, so there are no designs to read. Add a variable with bounds.")
    path = designs_file(locate(experiment.folder, front))
    listed = read_designs(path, experiment.space)
    before = experiment.given_criteria.all if experiment.given_criteria else ()
    stored = {c.name + end: listed.stored(c.name + end) for c in (*criteria.all, *before) for end in ("", "_search")}
    memory = sample_bytes(experiment, count, criteria.query.width) + 1e4 * len(listed.ids)
    step = f"Validation: {len(listed.ids):,} designs x {count:,} fresh samples"
    return Plan([step], len(listed.ids) * count, memory, [path], given=(criteria, listed, stored))


def run(job: Job) -> None:
    criteria, listed, stored = job.plan.given
    old, seen = (np.column_stack([stored[c.name + end] for c in criteria.all]) for end in ("", "_search"))
    # The stored values pick the stream, so that re-evaluating a re-evaluation draws anew.
    sample = job.draw(fresh_samples(job.experiment, "reeval"), f"reeval {digest(old.round(6))}")
    found, validator = fronts.validate(job, criteria, listed.designs, sample)
    fronts.report_validated(job, validator, listed.designs, found, np.where(np.isnan(seen), old, seen), listed.ids)
    if changed := model_changes(job.plan.files[0], job.experiment):
        job.facts.pop("optimism", None)
        job.notes.clear()
        job.warn(f"{changed} changed since that run, so old and new values differ by more than sampling.")
    table, position = job.tables["pareto"], {own: i for i, own in enumerate(listed.ids.tolist())}
    order = [position[own] for own in table["id"].tolist()]
    table |= {f"{name}_old": values[order] for name, values in stored.items() if f"{name}_search" in stored}
    job.notes.append(f"{table['nondominated'].sum()} of {len(order)} designs are still non-dominated.")
