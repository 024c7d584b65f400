"""`gidf belief`: belief and plausibility of `output <= threshold`, at one design."""

import math

import numpy as np

from gidf_cli.evidence.boxes import element_count
from gidf_cli.evidence.curves import Evidence
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.formula.graph import leaf
from gidf_cli.store.tables import from_rows
from gidf_cli.studies.bounding import Bounding
from gidf_cli.studies.job import Job, Plan

_EFFORT = {"sampled": "belief.samples", "optimized": "belief.budget"}


def _count(elements: int) -> str:
    return f"{elements:,}" if elements < 10**15 else f"about 1e{math.log10(elements):.0f}"


def plan(experiment: Experiment) -> Plan:
    experiment.output("belief")
    experiment.design()
    method = experiment.value("belief.method")
    if not experiment.inputs.focal:
        raise experiment.fault("[uncertain] has no focal elements. Give an input focal = [[low, high, mass], ...].")
    if method == "certified" and experiment.model.cost != "formula":
        raise experiment.fault('[belief] method: only formulas can be "certified". Use "optimized".')
    evaluations = experiment.value(_EFFORT[method]) if method in _EFFORT else 0
    memory = 8.0 * experiment.value("belief.draws") * experiment.inputs.size
    memory += evaluations * (80.0 + experiment.inputs.size) * (method == "sampled")
    return Plan(
        [f"Belief: {method}, over {_count(element_count(experiment.inputs))} joint element(s)"], evaluations, memory
    )


def _describe_certified(job: Job, bounding: Bounding, evidence: Evidence) -> None:
    width = max(evidence.minima.width(), evidence.maxima.width())
    job.facts |= {"tolerance": bounding.tolerance, "bracket_width": width}
    job.notes.append(f"Certified: each step of the curves lies within {width:.3g} of where the table puts it.")
    if width > bounding.tolerance:
        job.warn(
            f"The brackets hold, but they are {width:.3g} wide where the tolerance is {bounding.tolerance:g}. "
            "Raise [belief] work, or the tolerance."
        )


def run(job: Job) -> None:
    experiment, inputs = job.experiment, job.experiment.inputs
    method, output, design = experiment.value("belief.method"), experiment.output("belief"), experiment.design()
    bounding = Bounding(job, leaf("output", output), design, method)
    with job.counting("search", method, job.plan.evaluations):
        evidence = bounding.evidence
    thresholds = np.array(experiment.settings.belief.thresholds or evidence.thresholds(), dtype=float)
    table = {"threshold": thresholds, "belief": evidence.belief(thresholds)}
    table["plausibility"] = evidence.plausibility(thresholds)
    job.facts |= {
        "method": method,
        "output": output,
        "at": experiment.space.layout.values(design),
        "elements_seen": _count(evidence.elements),
        "every_step": not experiment.settings.belief.thresholds,
        "unreached_mass": evidence.unreached,
        "estimate": method != "certified" or inputs.has_chance,
    }
    if method == "certified":
        table["belief_hi"] = evidence.maxima.low.up_to(thresholds)
        table["plausibility_lo"] = evidence.minima.high.up_to(thresholds)
        _describe_certified(job, bounding, evidence)
    elif method == "sampled":
        job.warn("The sampled estimate is not conservative: it overstates belief and understates plausibility.")
    else:
        job.notes.append("The extremes were found by search, which can miss one. Only formulas can be certified.")
    if evidence.unreached and method != "certified":
        job.warn(
            f"Elements of mass {evidence.unreached:.3g} were never {'sampled' if method == 'sampled' else 'reached'}. "
            f"That mass counts toward plausibility only. Raise [belief] {_EFFORT[method].partition('.')[2]}."
        )
    if inputs.has_chance:
        job.facts["sampling_error"] = bounding.level_error()
        job.warn(
            f"These curves are estimates of the lower and upper CDF, averaged over {len(bounding.draws):,} draws "
            f"of the probabilistic inputs. Each value may be off by {bounding.level_error():.2g}."
        )
    job.tables["belief"] = table
    rows = [(inputs.layout.columns[i], *row) for i, f in inputs.focal.items() for row in zip(f.lows, f.highs, f.masses)]
    job.tables["masses"] = from_rows(["input", "low", "high", "mass"], rows)
