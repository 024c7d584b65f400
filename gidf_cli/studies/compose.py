"""`gidf compose`: the front of best against worst case for a sum of like terms, from the front of one term."""

import numpy as np

from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array, slices
from gidf_cli.evidence.boxes import pattern
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.search.archive import Scored
from gidf_cli.search.extremes import Function, highest
from gidf_cli.search.pareto import nondominated, spread
from gidf_cli.search.variation import offspring
from gidf_cli.studies import fronts
from gidf_cli.studies.extremes import on_cubes, require_bounded
from gidf_cli.studies.job import Job, Plan
from gidf_cli.studies.terms import Terms, adds_up, find_terms, refusal, spread_over
from gidf_cli.uncertainty.samplers import grid_side, lattice

_ROOM = 1200  # of a partial front
_EVALUATIONS_AN_INPUT = 150


def plan(experiment: Experiment) -> Plan:
    output = experiment.output("compose")
    require_bounded(experiment, "compose")
    terms, count = find_terms(experiment, output), experiment.value("compose.designs")
    step = f"Compose: {len(terms.designs)} term(s), from the best and worst cases of {count:,} designs of one"
    return Plan([step], count * _EVALUATIONS_AN_INPUT * max(1, terms.inputs.shape[1]), given=terms)


def _pruned(front: Scored, room: int) -> Scored:
    front = front[nondominated(front.scores)]
    return front[spread(front.scores, room)]


def _one_term(function: Function, terms: Terms, count: int, rng: np.random.Generator) -> Scored:
    """A grid of designs, then steps that shrink around the front and its two ends."""
    size, starts = terms.designs.shape[1], 1 if count < 200 else 2
    tries = pattern((6 if count < 200 else 24) * max(1, terms.inputs.shape[1]), terms.inputs.shape[1], rng)

    def scored(unit: Array) -> Scored:
        worst = highest(function, unit, tries, starts)[0].max(axis=1)
        best = -highest(lambda d, u: -function(d, u), unit, tries, starts)[0].max(axis=1)
        return Scored(unit, np.column_stack([best, worst]))

    grid = lattice([np.linspace(0, 1, grid_side(max(1, count * 3 // 4), size))] * size)
    front = _pruned(scored(grid if len(grid) > 2 else rng.random((1 + count // 2, size))), _ROOM)
    rounds = list(slices(count // 4, max(2, count // 80)))
    for turn, part in enumerate(rounds):
        ends = front.unit[np.resize(front.scores.argmin(axis=0), part.stop - part.start)]
        near = ends + rng.standard_normal(ends.shape) * 10 ** (-1.5 - turn / 3)
        wide = offspring(front.unit[rng.integers(len(front), size=len(ends))], front.unit, rng)
        front = _pruned(front + scored(np.where(rng.random((len(ends), 1)) < 0.7, near.clip(0, 1), wide)), _ROOM)
    return front


def _added(a: Scored, b: Scored) -> Scored:
    """The front of the sum of two independent parts. Only a sum of non-dominated parts can be on it."""
    interrupt.check()
    sums = (a.scores[:, None] + b.scores).reshape(-1, 2)
    kept = np.flatnonzero(nondominated(sums))
    kept = kept[spread(sums[kept], _ROOM)]
    return Scored(np.hstack([a.unit[kept // len(b)], b.unit[kept % len(b)]]), sums[kept])


def composed(one: Scored, count: int) -> Scored:
    """The front of `count` terms, by doubling."""
    total = one
    for bit in f"{count:b}"[1:]:
        total = _added(total, total)
        if bit == "1":
            total = _added(total, one)
    return total


def run(job: Job) -> None:
    job.disregard_constraints()
    experiment, terms = job.experiment, job.plan.given
    space, output, count = experiment.space, experiment.output("compose"), len(terms.designs)
    whole = on_cubes(job, output)

    def alike(designs: Array, points: Array) -> Array:
        rows = spread_over(designs[:, None], terms.designs, space.size)
        return whole(rows, spread_over(points[:, None], terms.inputs, experiment.inputs.size))

    with job.counting("search", "one term", job.plan.evaluations):
        if experiment.model.cost != "formula" and not adds_up(whole, terms, job.rng("terms")):
            raise refusal(experiment, "its values at trial points do not add up so")
        one = _one_term(alike, terms, experiment.value("compose.designs"), job.rng("compose"))
    front = _pruned(composed(one, count), experiment.value("optimizer.front_size"))
    designs = space.from_unit(spread_over(front.unit.reshape(len(front), count, -1), terms.designs, space.size))
    criteria = experiment.changed({"objectives": {"quantiles": [0, 1], "output": output}}).criteria
    fronts.report_front(job, criteria, designs, fronts.unvalidated(front.scores / count), front.scores / count)
    job.facts |= {"terms": count, "exact_for_levels": [0, 1]}
    job.notes.append("One term's best and worst cases come from a search. They are not proved.")
    job.warn(
        "This front is exact for the best and the worst case only (s = 0 and s = 1). Other quantiles do not "
        "add across terms, so it is not their front. gidf reeval gives these designs' other quantiles."
    )
