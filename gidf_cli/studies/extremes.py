"""`gidf extremes`: the best case over designs and inputs, and the design with the best worst case."""

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import RunError
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.query import Query
from gidf_cli.search.extremes import Function, Spent, minimax, minimum
from gidf_cli.studies.job import Job, Plan


def require_bounded(experiment: Experiment, command: str) -> None:
    inputs = experiment.inputs
    if not experiment.space.size:
        raise experiment.fault(f"[design] is empty, and {command} needs a variable with bounds. Add one.")
    ends = [law.high - law.low for law in inputs.laws]
    if names := [v.name for v, span in inputs.layout.spans.items() if np.isinf(ends[span.start : span.stop]).any()]:
        raise experiment.fault(
            f"[uncertain] {', '.join(names)}: unbounded, so there is no best or worst case for {command}. "
            "Give a bounded law such as uniform or truncnorm, or minimise quantiles with gidf optimize."
        )


def on_cubes(job: Job, output: str, limit: float = np.inf) -> Function:
    """The output over the unit cubes of designs and inputs, until the run has spent `limit`. A failure is inf."""
    query, experiment = Query.of_outputs([output]), job.experiment

    def function(designs: Array, points: Array) -> Array:
        if job.evaluator.count + len(designs) > limit:
            raise Spent
        values = job.evaluator.rows(query, experiment.space.from_unit(designs), experiment.inputs.support(points))[0]
        return np.where(np.isnan(values), np.inf, values)

    return function


def plan(experiment: Experiment) -> Plan:
    experiment.output("extremes")
    require_bounded(experiment, "extremes")
    budget = experiment.value("extremes.budget")
    if budget < (least := 100 * (experiment.space.size + experiment.inputs.size)):
        raise experiment.fault(f"[extremes] budget: this search needs at least {least:,} evaluations. Raise it.")
    return Plan([f"Search: min and minimax, within {budget:,} evaluations"], budget)


def run(job: Job) -> None:
    job.disregard_constraints()
    experiment, budget = job.experiment, job.plan.evaluations
    space, inputs, output = experiment.space, experiment.inputs, experiment.output("extremes")
    with job.counting("search", "search", budget):
        least = minimum(on_cubes(job, output, budget // 3), space.size, inputs.size, budget // 3, job.rng("min"))
        left = budget - job.evaluator.count
        safest = minimax(on_cubes(job, output, budget), space.size, inputs.size, left, job.rng("minimax"))
    if safest is None:
        raise RunError("The budget ended before one worst case was found. Raise [extremes] budget.")
    found = (least, safest)
    table = {"id": np.array([1, 2]), "kind": np.array(["min", "minimax"]), "value": np.array([e.value for e in found])}
    variables = space.layout.table(space.from_unit(np.array([e.design for e in found])))
    variables |= inputs.layout.table(inputs.support(np.array([e.point for e in found])))
    job.tables["extremes"] = {f"extreme_{k}" if k in variables else k: v for k, v in table.items()} | variables
    job.facts |= {"output": output, "min": least.value, "minimax": safest.value}
    job.notes.append("These extremes come from a global search. They are not proved.")
    if not (least.converged and safest.converged):
        job.warn("The search ended before it had settled, so better designs may exist. Raise [extremes] budget.")
