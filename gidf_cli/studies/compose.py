"""`gidf compose`: the front of best against worst case for a sum of like terms, from the front of one term."""

from dataclasses import dataclass, replace

import numpy as np

from gidf_cli.assess.assessment import Assessment
from gidf_cli.assess.front import Front, front_of
from gidf_cli.assess.side_constraints import SideConstraints
from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError
from gidf_cli.base.results import Findings, part
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.problem.space import DesignSpace
from gidf_cli.runs.study import Plan, Run, fresh_samples
from gidf_cli.search.archive import Scored
from gidf_cli.search.composition import composed, one_term, pruned
from gidf_cli.search.extremes import on_cubes, unbounded_fault
from gidf_cli.search.terms import Terms, adds_up, find_terms, refusal, spread_over

_EVALUATIONS_AN_INPUT = 150  # of one term, for one design's best and worst case


@dataclass(frozen=True, kw_only=True, eq=False)
class Composed(Findings):
    front: Front = part()
    terms: int
    exact_for_levels: tuple[int, int] = (0, 1)


def plan(experiment: Experiment) -> Plan[Terms]:
    output, count = experiment.output("compose"), experiment.value("compose.designs")
    if fault := unbounded_fault(experiment.space, experiment.inputs, "compose"):
        raise experiment.fault(fault)
    model = experiment.model
    try:
        terms = find_terms(model, experiment.space, experiment.inputs, output)
    except InputError as error:
        raise experiment.fault(str(error)) from None
    step = f"Compose: {len(terms.designs)} term(s), from the best and worst cases of {count:,} designs of one"
    return Plan([step], count * _EVALUATIONS_AN_INPUT * max(1, terms.inputs.shape[1]), terms)


def _whole_designs(space: DesignSpace, terms: Terms, front: Scored) -> Array:
    return space.from_unit(
        spread_over(front.unit.reshape(len(front), len(terms.designs), -1), terms.designs, space.size)
    )


def _composed_over(run: Run, space: DesignSpace, terms: Terms) -> Scored:
    """From the designs of one term that `space` admits when every term has them."""
    experiment = run.experiment
    whole = on_cubes(run.evaluator, experiment.space, experiment.inputs, experiment.output("compose"))

    def alike(designs: Array, points: Array) -> Array:
        rows = spread_over(designs[:, None], terms.designs, space.size)
        admitted, values = space.admits(experiment.space.from_unit(rows)), np.full(len(rows), np.inf)
        values[admitted] = whole(
            rows[admitted], spread_over(points[admitted, None], terms.inputs, experiment.inputs.size)
        )
        return values

    one = one_term(alike, terms, experiment.value("compose.designs"), run.setting.rng("compose"))
    return composed(one, len(terms.designs))


def _constrained(run: Run, side: SideConstraints, terms: Terms, free: Scored) -> Scored:
    """Where the free front breaks a constraint on the design, the terms are searched again within it."""
    space = run.experiment.space
    if side.space.admits(_whole_designs(space, terms, free)).all():
        return free
    front = free + _composed_over(run, side.space, terms)
    front = front[side.space.admits(_whole_designs(space, terms, front)) & np.isfinite(front.scores).any(axis=1)]
    if not len(front):
        raise side.unmet()
    if len(terms.designs) > 1:
        run.remarks.warn(
            "Every design here meets the constraints on the design. If a constraint ties terms together, the sum no "
            "longer separates, and better designs may exist: gidf optimize searches them all."
        )
    return front


def run(run: Run, plan: Plan[Terms]) -> Composed:
    experiment, terms, output = run.experiment, plan.prepared, run.experiment.output("compose")
    side, count = SideConstraints.of(run.setting, experiment.given_criteria, experiment.space), len(terms.designs)
    side.warn_of_statistics(run.setting, "compose")
    with run.evaluator.counting("search", "one term", plan.evaluations):
        whole = on_cubes(run.evaluator, experiment.space, experiment.inputs, output)
        if experiment.model.cost != "formula" and not adds_up(whole, terms, run.setting.rng("terms")):
            raise experiment.fault(str(refusal("its values at trial points do not add up so")))
        front = _constrained(run, side, terms, _composed_over(run, experiment.space, terms))
    front = pruned(front, experiment.value("optimizer.front_size"))
    designs, scores = _whole_designs(experiment.space, terms, front), front.scores / count
    asked = {"quantiles": [0, 1], "output": output, "minimize": None, "maximize": None}
    criteria = experiment.changed({f"objectives.{key}": value for key, value in asked.items()}).criteria
    found = Assessment.unchecked(scores, "composed")
    if criteria.constraints:
        samples = fresh_samples(experiment, "validation")
        with run.evaluator.counting("validation", "validation", len(designs) * samples):
            judged, verdict = side.judged(run.setting, designs, samples, experiment.value("validation.budget"))
        joined = {
            name: np.hstack([getattr(found, name), getattr(judged, name)])
            for name in ("scores", "low", "high", "methods")
        }
        found = replace(Assessment.unchecked(joined["scores"], ""), verdicts=judged.verdicts, **joined)  # type: ignore[arg-type]
    told = front_of(run.setting, criteria, designs, found, found.scores)
    run.remarks.note("One term's best and worst cases come from a search. They are not proved.")
    run.remarks.warn(
        "This front is exact for the best and the worst case only (s = 0 and s = 1). Other quantiles do not "
        "add across terms, so it is not their front. gidf reeval gives these designs' other quantiles."
    )
    return Composed(
        front=replace(told, verdict=verdict if criteria.constraints else None, ecdf=None, validation=None), terms=count
    )
