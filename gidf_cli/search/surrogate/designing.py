"""What an optimum and a front share: their scales, their programs, and the back-off that lets a design be called
met.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from gidf_cli.assess.learning import TOLERANCE
from gidf_cli.assess.learning.bracket import Bracket, bracket_of, final_effort, scores_of
from gidf_cli.assess.learning.choosing import Target
from gidf_cli.assess.learning.knowledge import Knowledge
from gidf_cli.assess.learning.record import LEARNING
from gidf_cli.assess.learning.surface import Effort, Surface
from gidf_cli.assess.learning.surrogate import FAILURE
from gidf_cli.assess.learning.vouching import target_for
from gidf_cli.base.arrays import Array
from gidf_cli.formula.graph import leaf
from gidf_cli.problem.criteria import Criteria, Criterion
from gidf_cli.problem.working import LogOdds, allowed_risk
from gidf_cli.search.surrogate.scales import HELD, Scales
from gidf_cli.search.surrogate.solve import BRIEF, THOROUGH, Iterate, Program, Solution, solve
from gidf_cli.stats.kinds.quantile import Quantile
from gidf_cli.stats.levels import exact_level

_FAILURES_IN_A_MOMENT = 1e-5  # the risk of failure that a mean is allowed: too rare for its sample to meet
_FAILURES_IN_A_TAIL = 0.25  # of a quantile's tail
_ROOM, _FRONT_ROOM = 0.001, 0.01  # in spreads: how far inside its bound the end of a constraint's interval is aimed
_BACK_OFF_TRIES = 5
_SAMPLING_SHARE = 1 / 3  # of the tolerance, which the back-off for sampling error may cost before the sample grows
_MOST_GROWTH, _GROWN_WORK = 8, 3e7  # times; and kernel values for one surface, about a second


def searched(knowledge: Knowledge) -> Criteria:
    """The working criteria, with probabilities as log odds.

    Failures get a constraint unless every statistic is an event.
    """
    criteria = LogOdds.of(knowledge.working).criteria(knowledge.working)
    groups = [list(map(criteria.unnumbered, group)) for group in (criteria.objectives, criteria.constraints)]
    series = criteria.query.series.nodes()
    tails = [
        _FAILURES_IN_A_MOMENT if own.tail is None else _FAILURES_IN_A_TAIL * own.tail
        for own in knowledge.quantities(knowledge.stated)
        if own.series.elements and not own.is_probability
    ]
    if knowledge.surrogate.knows_failures and tails:
        edge = Quantile(len(series), 1 - exact_level(min(tails)))
        groups[1].append(Criterion(FAILURE, FAILURE, leaf("statistic", edge), 1, 0.0))
    return Criteria.numbered(groups, [*series, leaf("output", FAILURE)], criteria.layout, True)


def targets_of(iterate: Iterate, weights: Array) -> list[Target]:
    """Each row's surfaces that rest on the fit, if its weight is above 0."""
    program, found = iterate.program, []
    stated = len(program.knowledge.criteria.constraints)
    for row, (keys, weight) in enumerate(zip(program.keys, weights.tolist())):
        for surface in (iterate.surfaces[key] for key in keys if weight > 0):
            if surface.quantity.series.elements:
                spreads = iterate.values[row] / iterate.spreads[row] if iterate.spreads[row] else 0.0
                distance = spreads * surface.spread if iterate.spreads[row] else iterate.values[row]
                found.append(target_for(surface, weight, row - 1 if 0 < row <= stated else LEARNING, distance))
    return found


def tests_of(iterate: Iterate) -> list[Target]:
    """One for each of the user's constraints that rests on the fit."""
    targets = targets_of(iterate, np.ones(len(iterate.values)))
    return list({target.constraint: target for target in targets if target.constraint != LEARNING}.values())


@dataclass(frozen=True, eq=False)
class Judged:
    design: Array
    scores: Array
    """As (3, criteria): the user's, with the ends of their intervals."""
    brackets: list[Bracket]
    solution: Solution | None = None
    back_offs: Array | float = 0.0
    """For a neighbouring design to start from."""


def judged(
    knowledge: Knowledge, design: Array, effort: Effort, unseen: float, earlier: Iterable[Surface] = ()
) -> Judged:
    """Each statistic takes the sample of an `earlier` surface of its own, for as long as that serves."""
    rng, brackets, known = knowledge.rng("verdict"), [], list(earlier)
    for quantity in knowledge.quantities(knowledge.stated):
        surface = next((own for own in known if quantity.can_share(own.quantity)), None)
        own = (
            surface.effort
            if surface and surface.effort.samples > effort.samples and surface.effort.replicates > 1
            else effort
        )
        brackets.append(bracket_of(knowledge, quantity, design, own, rng, surface))
    return Judged(design, scores_of(knowledge.stated, design, brackets, unseen), brackets)


def _shortfalls(found: Judged, iterate: Iterate) -> Array:
    """How far each interval reaches past its bound, in the units of the constraint's row."""
    stated, shortfalls = iterate.program.knowledge.stated, np.zeros(len(iterate.units))
    for k, constraint in enumerate(stated.constraints):
        end, bound = found.scores[2 if constraint.sign > 0 else 1, len(stated.objectives) + k], constraint.bound or 0.0
        if allowed_risk(stated, constraint):
            shortfalls[k] = constraint.sign * np.clip(ndtri(end) - ndtri(bound), -1, 1) * iterate.spreads[1 + k]
        elif constraint.statistics:
            shortfalls[k] = constraint.sign * (end - bound)
    return np.nan_to_num(shortfalls, posinf=0, neginf=0)


def _sampling_cost(iterate: Iterate) -> float:
    """What the objective pays for the sampling error of the constraints that bind."""
    confidence, cost = iterate.program.knowledge.confidence, 0.0
    for keys, price, spread in zip(iterate.program.keys[1:], iterate.multipliers, iterate.spreads[1:]):
        for surface in (iterate.surfaces[key] for key in keys if price > 0 and iterate.surfaces[key].spread > 0):
            cost += price * spread * surface.estimate(confidence)[1] / surface.spread
    return cost


def ample_effort(iterate: Iterate, tolerance: float) -> Effort:
    """The iterate's own, grown until the sampling error costs a small part of the tolerance."""
    effort, runs = iterate.program.effort, len(iterate.program.knowledge.surrogate.observations.rows)
    excess = _sampling_cost(iterate) / (_SAMPLING_SHARE * max(tolerance, TOLERANCE) * abs(iterate.values[0]) + 1e-300)
    most = max(1, _GROWN_WORK / (effort.samples * effort.replicates * runs))
    growth = np.clip(2 * min(excess, most) ** 2, 1, min(most, _MOST_GROWTH))
    return effort._replace(samples=effort.samples * 2 ** int(np.log2(growth)))


def backed_off(program: Program, unit: Array, earlier: Iterate | None, unseen: float, is_alone: bool) -> Judged:
    """The optimum near a design whose intervals all end just inside their bounds.

    Each constraint's back-off is moved by what its interval reaches past its bound, on the verdict's own sample, and
    the program is solved again. A design that is one of many takes more room, and the first solve that is met.
    """
    scales, knowledge, tried = program.scales, program.knowledge, list[Judged]()
    program, met = replace(program, region=scales.around(scales.box.from_unit(unit), HELD)), list[Judged]()
    least = final_effort(knowledge, 1) if is_alone else program.effort  # for a slack constraint too
    for _ in range(_BACK_OFF_TRIES):
        solution = solve(program.at(unit, earlier), THOROUGH if is_alone and not tried else BRIEF)
        unit, earlier = solution.unit, solution.iterate
        found = judged(knowledge, scales.allowed.from_unit(unit), least, unseen, earlier.surfaces.values())
        is_met = bool(knowledge.stated.decisions(*found.scores[1:, None])[0].all())
        room = (_ROOM if is_alone else _FRONT_ROOM) * earlier.units * 2 ** (len(tried) - len(met) + (not is_met))
        shortfalls, rows = _shortfalls(found, earlier), solution.rows[1:]
        is_binding = (shortfalls > 0) | (rows > -room) & (shortfalls < 0)
        program = replace(program, back_offs=program.back_offs + np.where(is_binding, shortfalls + room - rows, 0))
        tried.append(replace(found, solution=solution, back_offs=program.back_offs))
        if is_met:
            met.append(tried[-1])
        is_tight = not is_alone or len(tried) > 1 or not (shortfalls < -2 * room)[is_binding].any()
        if solution.violation or (is_met and is_tight):
            break
    return (met or tried)[-1]


@dataclass(frozen=True, eq=False)
class Designing:
    """The part of a `Goal` that an optimum and a front share. `tolerance` is a share of the objective."""

    scales: Scales
    tolerance: float

    def designs(self, unit: Array) -> Array:
        return self.scales.allowed.from_unit(unit)

    def is_near(self, designs: Array, others: Array) -> Array:
        return self.scales.is_near(designs, others)

    def as_they_stand(self, knowledge: Knowledge, designs: Array, unseen: float) -> list[Judged]:
        effort, found, earlier = final_effort(knowledge, len(designs)), list[Judged](), list[Surface]()
        for design in designs:
            found.append(judged(knowledge, design, effort, unseen, earlier))
            earlier = [bracket.middle for bracket in found[-1].brackets]
        return found
