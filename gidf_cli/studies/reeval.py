"""`gidf reeval`: stored designs on a fresh sample, beside the values that they had."""

from dataclasses import dataclass, replace

import numpy as np

from gidf_cli.assess.assessor import Assessor
from gidf_cli.assess.front import Front, front_of, optimism_of, with_more_columns
from gidf_cli.assess.verdict import warn_of_intervals
from gidf_cli.base.arrays import Table
from gidf_cli.base.keys import digest
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.problem.criteria import Criteria
from gidf_cli.readers.text import locate
from gidf_cli.runs.designs import Listed, designs_file, model_changes, read_designs
from gidf_cli.runs.study import Plan, Run, fresh_samples, further_checks, sample_bytes

_BYTES_A_DESIGN = 1e4  # its curves


@dataclass(frozen=True, eq=False)
class Stored:
    criteria: Criteria
    listed: Listed
    values: Table
    """The table's columns for the criteria, as they were validated and as the search saw them."""


def _criteria(experiment: Experiment) -> Criteria:
    """Levels that were asked for take the place of the objectives. Constraints stay."""
    if not (levels := experiment.settings.reeval.levels):
        return experiment.criteria
    asked = {"quantiles": levels, "output": experiment.output("reeval"), "minimize": None, "maximize": None}
    return experiment.changed({f"objectives.{key}": value for key, value in asked.items()}).criteria


def plan(experiment: Experiment) -> Plan[Stored]:
    criteria, count = _criteria(experiment), fresh_samples(experiment, "reeval")
    if not (front := experiment.settings.reeval.front):
        raise experiment.fault('[reeval] has no front. Add front = "pareto.csv", pass --front, or name a run folder.')
    if not experiment.space.size:
        raise experiment.fault("[design] is empty, so there are no designs to read. Add a variable with bounds.")
    path = designs_file(locate(experiment.folder, front))
    listed = read_designs(path, experiment)
    before = experiment.given_criteria.all if experiment.given_criteria else ()
    stored = {c.name + end: listed.stored(c.name + end) for c in (*criteria.all, *before) for end in ("", "_search")}
    memory = sample_bytes(experiment, count, criteria.query.width) + _BYTES_A_DESIGN * len(listed.ids)
    step = f"Validation: {len(listed.ids):,} designs x {count:,} fresh samples"
    steps = [step, *further_checks(experiment)]
    return Plan(steps, len(listed.ids) * count, Stored(criteria, listed, stored), memory, [path])


def run(run: Run, plan: Plan[Stored]) -> Front:
    experiment, criteria, listed, stored = (
        run.experiment,
        plan.prepared.criteria,
        plan.prepared.listed,
        plan.prepared.values,
    )
    old, seen = (np.column_stack([stored[c.name + end] for c in criteria.all]) for end in ("", "_search"))
    seen = np.where(np.isnan(seen), old, seen)
    name = f"reeval {digest(old.round(6))}"  # the stored values pick the stream, so a second re-evaluation draws anew
    sample = run.setting.draw(fresh_samples(experiment, "reeval"), name)
    with run.evaluator.counting("validation", "validation", plan.evaluations):
        found = Assessor(run.setting, criteria, experiment.value("validation.budget")).assess(
            listed.designs, sample, name
        )
    front = front_of(run.setting, criteria, listed.designs, found, seen, listed.ids)
    warn_of_intervals(run.remarks, criteria, found, "--samples")
    if changed := model_changes(plan.files[0], experiment):
        run.remarks.warn(f"{changed} changed since that run, so old and new values differ by more than sampling.")
    else:
        front = replace(front, optimism=optimism_of(run.remarks, criteria, found.scores, seen))
    position = {own: i for i, own in enumerate(listed.ids.tolist())}
    order = [position[own] for own in front.pareto["id"].tolist()]
    earlier = {f"{name}_old": values[order] for name, values in stored.items() if f"{name}_search" in stored}
    run.remarks.note(f"{front.front.nondominated} of {len(order)} designs are still non-dominated.")
    return with_more_columns(front, criteria, earlier)
