"""The goal of one best design.

Each round solves three times: for the likeliest optimum, for the best that the fit's error could hide (a lower
confidence bound, as in Srinivas et al. 2010), and for the best that is safe despite that error. The gap between the
last two is what more runs could gain. Runs go to the limit states of the first two.

Gradients let a few dozen runs find an optimum in more variables than they could ever survey. The search is then a
descent: it begins at the user's start or in the middle of the bounds, and all three solves keep near the last safe
design. Most directions then hold no run, so the safe design is also cautious about its objective.
"""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from gidf_cli.assess.learning.choosing import Target
from gidf_cli.assess.learning.efforts import final_effort
from gidf_cli.assess.learning.goal import PROBED_SHARE, Outlook, least_risk
from gidf_cli.assess.learning.knowledge import Knowledge
from gidf_cli.assess.learning.vouching import in_doubt
from gidf_cli.assess.surfaces.surface import Effort
from gidf_cli.base.arrays import Array
from gidf_cli.search.local.neighbourhood import with_discrete_moves
from gidf_cli.search.local.program import Iterate, Program
from gidf_cli.search.local.solve import BRIEF, THOROUGH, Solution, solve
from gidf_cli.search.local.starts import local_optima, start_points
from gidf_cli.search.surrogate.designing import (
    Designing,
    Judged,
    ample_effort,
    concluded_near,
    searched,
    targets_of,
    tests_of,
)
from gidf_cli.search.tuning import FEASIBLE, HELD, NEAR

_RADII = (0.005, 0.1)  # of the designs that are run about the optimum, in the unit cube
_DESCENT_RADII = (0.15, 0.01)
"""In the unit cube: of a descent's first steps, and of its last. They shrink with the budget that is left, because in
many variables a long step finds the fit's errors, and it takes runs to put those right.
"""
_MOST_STARTS = 5  # of those that the user gave
_KNOWN_SHARE, _SAFE_SHARE = 0.1, 0.5
"""Weights of runs beside those that explore: at an optimum that is known already, and at a safe design elsewhere."""
_CLOSE, _FINE_EFFORT = 2.0, Effort(8192, 64)
"""A gain in tolerances, below which it is measured again on a sample that can resolve it."""
_MAY_BIND = 2.0  # spreads from its bound
_LEAST_WEIGHT = 0.1  # of the greatest, for a row that may bind
_RUNS_TO_GIVE_UP = 10  # for each axis, before the fit is believed that no design is feasible


def _best(first: Solution, others: Array) -> Solution:
    """Of a solution, and those from other points of the unit cube."""
    return min([first, *local_optima(first, others, BRIEF)], key=lambda own: own.rank)


def _weights(low: Array, high: Array, iterate: Iterate) -> Array:
    """For each row, how far its error could move the optimum. A constraint that cannot bind has none."""
    may_matter = np.append(True, high[1:] > -5 * FEASIBLE * iterate.units)
    shifts = np.abs(high - low) / np.append(np.maximum(iterate.norms[0], np.abs(high - low)[0]), iterate.norms[1:])
    weights = np.sqrt(shifts * may_matter / max((shifts * may_matter).max(), 1e-300))
    return np.maximum(weights, _LEAST_WEIGHT) * may_matter * (high != low)


def _binding(iterate: Iterate) -> Array:
    """Weights for the objective and for the constraints that the fit's error could make bind."""
    return np.append(1.0, iterate.values[1:] > -_MAY_BIND * iterate.units)


def _shared_out(targets: list[Target], share: float) -> list[Target]:
    total = sum(target.weight for target in targets)
    return [replace(target, weight=share * target.weight / total) for target in targets]


class _Solves(NamedTuple):
    best: Solution
    hope: Solution
    safe: Solution
    low: Iterate
    high: Iterate
    """The hopeful and the cautious program at the likeliest optimum."""
    doubt: float
    """The error of the objective there, unless the safe cost has it already."""
    last_best: Array


@dataclass(frozen=True, eq=False)
class Optimum(Designing):
    descends: bool = False
    is_local = True

    def first_designs(self, unit: Array, starts: Array) -> Array:
        if not self.descends:
            return self.designs(unit)
        centre = self.scales.to_unit(starts[0]) if len(starts) else 0.5
        near = (centre + _DESCENT_RADII[0] * (2 * unit - 1)).clip(0, 1)
        return self.designs(np.where(self.scales.box.layout.unordered, unit, near))

    def _size(self, solution: Solution) -> float:
        """What the tolerance is a share of. An objective near 0 has its spread."""
        return max(abs(solution.cost), float(solution.iterate.spreads[0]), 1e-300)

    def _gain(self, hope: Solution, safe: Solution, doubt: float, knowledge: Knowledge) -> float:
        """`doubt` is the error of the objective at the safe design."""
        if not safe.violation:
            return max(safe.cost + doubt - hope.cost, 0) / self._size(safe) / (self.tolerance or 1e-300)
        surrogate = knowledge.surrogate
        if not hope.violation or len(surrogate.observations.rows) < _RUNS_TO_GIVE_UP * len(surrogate.axes):
            return np.inf
        return abs(safe.violation - hope.violation) / max(FEASIBLE, 0.1 * hope.violation)

    def _solves(self, knowledge: Knowledge, focus: Array, near: Array | None, boldness: float) -> _Solves:
        """`focus` holds the last round's safe, likeliest and hopeful designs, or the user's starts."""
        scales, criteria = self.scales, searched(knowledge)
        region = None if near is None else scales.around(near, HELD)
        is_global = near is None and not self.descends
        if self.descends:
            radius = max(_DESCENT_RADII[0] * float(np.cbrt(boldness)), _DESCENT_RADII[1])
            step = scales.around(focus[0] if len(focus) else knowledge.design, radius)
            step = np.where(scales.box.is_continuous | (radius > NEAR), step, scales.around(knowledge.design))
            region = step if region is None else step.clip(*region)
        likely, hopeful, cautious = (
            Program(knowledge, criteria, scales, attitude, knowledge.rng(attitude), region=region)
            for attitude in ("likely", "hopeful", "cautious")
        )
        cautious = replace(cautious, doubts_objective=self.descends)
        starts = scales.to_unit(focus[:_MOST_STARTS] if len(focus) else knowledge.design[None]).clip(*likely.corners)
        if is_global and len(focus):
            likely = replace(likely, region=scales.around(focus[0], max(boldness, NEAR)))
        last_best = starts[min(1, len(starts) - 1)]
        best = _best(solve(likely.at(last_best.clip(*likely.corners)), THOROUGH), starts.clip(*likely.corners))
        if is_global and (best.violation or not len(focus)):
            best = _best(best, start_points(best.iterate, np.inf, best.design[None]).clip(*likely.corners))
        best = with_discrete_moves(best)

        low, high = hopeful.at(best.unit, best.iterate), cautious.at(best.unit, best.iterate)
        others = start_points(low, best.cost, best.design[None]) if is_global else starts[:0]
        hope = with_discrete_moves(_best(solve(low, BRIEF), np.vstack([starts[2:3], others])))
        safe = _best(solve(high, BRIEF), starts[:1])
        if is_global and safe.violation:
            safe = _best(safe, start_points(high, np.inf, safe.design[None])[-1:])
        safe = with_discrete_moves(safe)

        doubt = 0.0 if self.descends else max(best.iterate.model(best.unit[None])[0, 0] - low.values[0], 0)
        if self._gain(hope, safe, doubt, knowledge) <= _CLOSE and not safe.violation:
            safe = solve(replace(cautious, effort=_FINE_EFFORT).at(safe.unit, safe.iterate), THOROUGH)
            if scales.is_near(hope.design[None], best.design[None])[0]:
                hope = solve(replace(hopeful, effort=_FINE_EFFORT).at(safe.unit, safe.iterate), BRIEF)
        return _Solves(best, hope, safe, low, high, doubt, last_best)

    def outlook(self, knowledge: Knowledge, focus: Array, near: Array | None, boldness: float) -> Outlook:
        best, hope, safe, low, high, doubt, last_best = self._solves(knowledge, focus, near, boldness)
        scales, gain = self.scales, self._gain(hope, safe, doubt, knowledge)
        size = self._size(best)
        is_known = not safe.violation and safe.cost + doubt - best.cost <= self.tolerance * size / 2
        targets = _shared_out(
            targets_of(high, _weights(low.values, high.values, high)), _KNOWN_SHARE if is_known else 1
        )
        is_apart, is_safe_apart = ~scales.is_near(np.array([hope.design, safe.design]), best.design[None])
        exploring = _shared_out(targets_of(hope.iterate, _binding(hope.iterate)), 1) if is_apart else []
        if is_safe_apart:
            targets += _shared_out(targets_of(safe.iterate, _binding(safe.iterate)), _SAFE_SHARE)
        answer = best if safe.violation else safe
        tests = tests_of(high if safe.violation else safe.iterate)
        moved = np.abs(np.array([last_best, safe.unit if is_apart else hope.unit]) - best.unit)
        radius = float(np.clip(np.sqrt((moved**2).mean(axis=1)).max() / 2, *_RADII))
        design, bound = scales.allowed.from_unit(answer.unit), least_risk(knowledge.criteria)
        return Outlook(
            design[None],
            answer.iterate.scores_at(design)[None],
            np.array([safe.design, best.design, hope.design]),
            gain,
            targets or tests,
            tests,
            bound,
            bound and PROBED_SHARE * bound,
            partial(scales.moved, radius),
            exploring,
        )

    def concluded(self, knowledge: Knowledge, outlook: Outlook, unseen: float) -> list[Judged]:
        return [_concluded(self, knowledge, tuple(outlook.designs[0]), unseen)]

    def second_look(self, knowledge: Knowledge, outlook: Outlook, unseen: float) -> list[Target]:
        (found,) = self.concluded(knowledge, outlook, unseen)
        return in_doubt(knowledge.stated, found.scores, found.brackets, self.tolerance)


@lru_cache(maxsize=1)
def _concluded(goal: Optimum, knowledge: Knowledge, design: tuple[float, ...], unseen: float) -> Judged:
    effort, unit = final_effort(knowledge, 1), goal.scales.to_unit(np.array(design))
    program = Program(knowledge, searched(knowledge), goal.scales, "cautious", knowledge.rng("last"))
    program = replace(program, doubts_objective=goal.descends)
    start = replace(program, effort=effort).at(unit, program.at(unit))  # the small sample tells what is slack
    program = replace(program, effort=ample_effort(knowledge, start, goal.tolerance))
    reach = _DESCENT_RADII[1] if goal.descends else HELD
    return concluded_near(knowledge, program, unit, start, unseen, is_alone=True, reach=reach)
