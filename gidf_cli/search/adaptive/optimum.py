"""One objective on the model: a multistart on small samples, and then the best optimum on a large one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.execution.budget import Budget
from gidf_cli.search import tuning
from gidf_cli.search.adaptive.clearance import Clearance
from gidf_cli.search.adaptive.confirmation import Confirmation
from gidf_cli.search.adaptive.sizes import Sizes
from gidf_cli.search.local.backoff import backed_off
from gidf_cli.search.local.neighbourhood import Reach, with_discrete_moves
from gidf_cli.search.local.program import Accuracy, Iterate, Program
from gidf_cli.search.local.solve import THOROUGH, Solution, solve
from gidf_cli.search.local.starts import local_optima, share_a_basin

ROUGH = Accuracy(still=1e-3, gain=1e-4, subproblem=1e-5)
FINE = Accuracy(still=1e-5, gain=2e-5, subproblem=1e-6, first_limit=0.05, room=1e-4)
CERTAIN = Accuracy(still=1e-7, gain=1e-9, subproblem=1e-10, evaluations_a_variable=5, room=1e-5)
"""On small samples, on a large one, and with no uncertain input. The step of the differences is measured."""
ITERATES = 2 * THOROUGH
"""Of a solve from a start point, which may lie across the cube."""
_WIDE_REACH = Reach(generations=12, trials=16, moves=20, every=2)


def rough_optima(program: Program, starts: Array) -> Iterator[Solution]:
    """Local optima, as they are found."""
    yield (first := solve(program.at(starts[0]), ITERATES))
    found = [first]
    for solution in local_optima(first, starts[1:], ITERATES):
        found.append(solution)
        yield solution
    for solution in sorted(found, key=lambda own: own.rank)[: tuning.CONTENDERS * program.scales.box.integer.any()]:
        yield with_discrete_moves(solution, _WIDE_REACH)


def contenders(optima: list[Solution]) -> Iterator[Solution]:
    """The best, and those in other basins that the small sample cannot tell from it."""
    best, *others = sorted(optima, key=lambda own: own.rank)
    scales, found = best.iterate.program.scales, [best]
    yield best
    for other in others:
        if len(found) == tuning.CONTENDERS or other.violation or other.rank[1] - best.rank[1] >= best.iterate.noise:
            return
        known = np.array([own.design for own in found])
        is_apart = other.ending == "converged" and not scales.is_near(other.design[None], known)[0]
        if (known != other.design)[:, scales.box.integer].any(axis=1).all() or (
            is_apart and not share_a_basin(best, other)
        ):
            found.append(other)
            yield other


def _with_clearance(iterate: Iterate, clearance: Clearance) -> Iterate:
    """The same, on a program that is backed off by what this iterate's own sample says is needed."""
    back_offs = Confirmation(clearance).shortfalls(iterate) - (iterate.values[1:] - iterate.program.back_offs)
    program = replace(iterate.program, back_offs=np.where(iterate.program.is_equality, 0, back_offs))
    return replace(iterate, program=program)


def fine_optima(rough: list[Solution], sizes: Sizes, clearance: Clearance, budget: Budget) -> Iterator[Solution]:
    """Ever better answers, so that the last which the budget can pay for stands."""
    is_sampled = any(rough[0].iterate.program.keys[1:])
    active = len(rough[0].iterate.surfaces) - len(rough[0].iterate.slack_at(rough[0].unit))
    program = replace(
        rough[0].iterate.program,
        effort=sizes.fine((1 - tuning.CONFIRMING_SHARE * is_sampled) * budget.left / len(rough), active),
    )
    if sizes.inputs:
        program = replace(program, accuracy=FINE._replace(difference=program.accuracy.difference))
    solved = []
    for own in rough:
        with budget.limited_to(1 - tuning.CONFIRMING_SHARE * is_sampled):
            solved.append(solve(_with_clearance(program.at(own.unit, own.iterate), clearance), THOROUGH))
        yield (best := min(solved, key=lambda own: own.rank))
    program, effort = best.iterate.program, program.effort
    every = max(1, effort.kept // (4 * rough[0].iterate.program.effort.kept))
    yield (best := with_discrete_moves(best, Reach(every=every)))
    if not is_sampled:  # its scores are those of its own sample
        yield replace(Solution.of(program.at(best.unit, best.iterate)), ending=best.ending)
        return
    program = replace(program, accuracy=program.accuracy._replace(first_limit=tuning.BACKING_OFF))
    affordable = tuning.MEASURING_SHARE * budget.left / (sizes.price * max(active, 1) * effort.replicates)
    confirmation = Confirmation(clearance, affordable, sizes.most_samples)
    last = backed_off(replace(best, iterate=replace(best.iterate, program=program)), confirmation, is_alone=True)
    ending = last.solution.ending if best.ending == "budget" else best.ending  # the back-off's solves carry it on
    yield replace(last.solution, ending=ending if last.is_met or last.solution.violation else "budget")
