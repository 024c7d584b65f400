"""`gidf check`: an experiment's plan, one trial evaluation, and what the whole will cost."""

import time
from contextlib import ExitStack
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from gidf_cli.base import limits
from gidf_cli.base.remarks import no_progress
from gidf_cli.base.seeds import stream
from gidf_cli.experiment import schema
from gidf_cli.experiment.design import design_at
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.model import EXPLANATION, WARNING
from gidf_cli.problem.query import Query
from gidf_cli.runs.differencing import check_gradients
from gidf_cli.runs.evaluations import read_reused
from gidf_cli.runs.repeating import NoiseCheck
from gidf_cli.runs.runner import make_plan
from gidf_cli.runs.workers import cpus_of_one, open_evaluator, open_pool
from gidf_cli.studies import study_of
from gidf_cli.uncertainty.description import describe_inputs
from gidf_cli.uncertainty.sample import Sample

_MOST_SHOWN = 20  # outputs
_TIMED = {"formula": (64, 2000), "vectorized": (1, 1000)}  # designs and samples that show the speed in bulk


def likely_command(experiment: Experiment) -> str:
    settings = experiment.settings
    if settings.reeval.front or settings.compare.runs:
        return "reeval" if settings.reeval.front else "compare"
    if experiment.given_criteria and experiment.given_criteria.objectives and experiment.space.size:
        return "optimize"
    if experiment.report or experiment.given_criteria or settings.analyze.sensitivity:
        return "analyze"
    if settings.at or not experiment.space.size:
        return "belief" if experiment.inputs.focal and not settings.bootstrap.levels else "bootstrap"
    return "envelope"


def _trial(experiment: Experiment, command: str, workers: int) -> dict[str, Any]:
    model, space, inputs = experiment.model, experiment.space, experiment.inputs
    criteria = experiment.report if command == "analyze" and experiment.report else experiment.given_criteria
    names = criteria.query.outputs if criteria else ()
    if model.output_names and not (names and model.derived.names):
        names = model.output_names
    if not names and command != "analyze":
        names = (experiment.output("objectives" if command in ("optimize", "compare") else command),)
    design = design_at(experiment.settings.at, space)
    design = np.where(np.isnan(design), space.from_unit(np.full(space.size, 0.5)), design)[None]
    point = inputs.medians()[None]
    here = experiment.settings.model_copy(update={"execution": schema.Execution()})
    with ExitStack() as stack:
        pool = stack.enter_context(open_pool(replace(experiment, settings=here), 1))
        evaluator = open_evaluator(experiment, pool, None, no_progress, stack, explains=True)
        names = names or evaluator.output_names(design[0], point[0])
        query = Query.of_outputs(names[:_MOST_SHOWN])
        noise_check = NoiseCheck(experiment, evaluator, experiment.remarks, has_room_for_batches=False)
        began = time.perf_counter()
        outputs = evaluator.rows(query, design, point)[:, 0]
        seconds = time.perf_counter() - began
        noise_check.make(in_any_case=True)
        if model.has_gradients:
            check_gradients(experiment, evaluator, model.derived.sources(names[:_MOST_SHOWN]), design[0], point[0])
        if model.cost in _TIMED and seconds < 0.1:
            designs, samples = _TIMED[model.cost]
            for turn in range(2):  # the first turn compiles
                sample = Sample(inputs.draw(samples, stream(experiment.seed, "check", turn)))
                began = time.perf_counter()
                evaluator.values(query, design.repeat(designs, axis=0), sample)
                seconds = (time.perf_counter() - began) / (designs * samples)
    for warning in evaluator.texts(WARNING):
        experiment.remarks.warn(warning)
    made, given = np.split(model.arguments.rows(design, point)[0], [len(model.arguments.made.columns)])
    return {
        "attempt": evaluator.texts(EXPLANATION),
        "trial": {"design": model.arguments.made.values(made), "inputs": model.arguments.given.values(given)}
        | {"outputs": dict(zip(names, outputs.tolist()))},
        "seconds_per_evaluation": seconds,
        "workers": workers,
    }


def check(experiment: Experiment, command: str | None, workers: int | None) -> dict[str, Any]:
    """The trial runs on this machine, whatever [execution] says."""
    command = command or likely_command(experiment)
    plan = make_plan(study_of(command), experiment)
    found: dict[str, Any] = {"status": "ok", "command": command, "plan": plan.steps, "evaluations": plan.evaluations}
    fidelity = experiment.settings.model and experiment.settings.model.fidelity
    laws = [own for own in describe_inputs(experiment.inputs) if not fidelity or own.name != fidelity.name]
    found |= {"laws": list(map(asdict, laws)), "units": experiment.units}
    found |= {"notes": experiment.remarks.notes, "warnings": experiment.remarks.warnings}
    if not plan.uses_model:
        return found
    if (reused := read_reused(experiment)).results:
        plan.steps.append(f"Reuse: {len(reused.results):,} evaluations")
        experiment.remarks.warnings.extend(reused.remarks.warnings)
    if not experiment.model.is_launched:
        return found
    trial = _trial(experiment, command, max(1, (workers or limits.usable_cpus()) // cpus_of_one(experiment)))
    return found | trial | {"estimated_seconds": plan.evaluations * trial["seconds_per_evaluation"] / trial["workers"]}
