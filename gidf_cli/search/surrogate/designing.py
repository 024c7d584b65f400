"""What an optimum and a front share: their criteria, their targets, and how their designs are judged."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from gidf_cli.assess.learning import TOLERANCE
from gidf_cli.assess.learning.choosing import Target
from gidf_cli.assess.learning.efforts import final_effort
from gidf_cli.assess.learning.knowledge import Knowledge
from gidf_cli.assess.learning.record import LEARNING
from gidf_cli.assess.learning.vouching import target_for
from gidf_cli.assess.surfaces.bracket import Bracket, bracket_of, scores_of
from gidf_cli.assess.surfaces.predictor import FAILURE
from gidf_cli.assess.surfaces.surface import Effort, Surface
from gidf_cli.base.arrays import Array
from gidf_cli.formula.graph import leaf
from gidf_cli.problem.criteria import Criteria, Criterion
from gidf_cli.problem.working import LogOdds, allowed_risk
from gidf_cli.search.local.backoff import Trial, backed_off
from gidf_cli.search.local.program import Iterate, Program
from gidf_cli.search.local.scales import Scales
from gidf_cli.search.local.solve import BRIEF, THOROUGH, Solution, solve
from gidf_cli.search.tuning import HELD
from gidf_cli.stats.kinds.quantile import Quantile
from gidf_cli.stats.levels import exact_level

_FAILURES_IN_A_MOMENT = 1e-5  # the risk of failure that a mean is allowed: too rare for its sample to meet
_FAILURES_IN_A_TAIL = 0.25  # of a quantile's tail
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
    stated = len(program.formulation.criteria.constraints)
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
        brackets.append(bracket_of(knowledge, quantity, design, own, rng, known))
    return Judged(design, scores_of(knowledge.stated, design, brackets, unseen), brackets)


def _shortfalls(found: Judged, iterate: Iterate) -> Array:
    """How far each interval reaches past its bound, in the units of the constraint's row."""
    stated, shortfalls = iterate.program.formulation.stated, np.zeros(len(iterate.units))
    for k, constraint in enumerate(stated.constraints):
        end, bound = found.scores[2 if constraint.sign > 0 else 1, len(stated.objectives) + k], constraint.bound or 0.0
        if allowed_risk(stated, constraint):
            shortfalls[k] = constraint.sign * np.clip(ndtri(end) - ndtri(bound), -1, 1) * iterate.spreads[1 + k]
        elif constraint.statistics:
            shortfalls[k] = constraint.sign * (end - bound)
    return np.nan_to_num(shortfalls, posinf=0, neginf=0)


def ample_effort(knowledge: Knowledge, iterate: Iterate, tolerance: float) -> Effort:
    """The iterate's own, grown until the sampling error costs a small part of the tolerance."""
    effort, runs = iterate.program.effort, len(knowledge.surrogate.observations.rows)
    most = max(1, min(_MOST_GROWTH, _GROWN_WORK / (effort.samples * effort.replicates * runs)))
    errors = iterate.effect({key: own.estimate(knowledge.confidence)[1] for key, own in iterate.surfaces.items()})
    allowed = _SAMPLING_SHARE * max(tolerance, TOLERANCE) * abs(iterate.values[0]) + 1e-300
    growth = np.clip(2 * min(np.abs(iterate.multipliers) @ errors[1:] / allowed, most) ** 2, 1, most)
    return effort._replace(samples=effort.samples * 2 ** int(np.log2(growth)))


def concluded_near(
    knowledge: Knowledge,
    program: Program,
    unit: Array,
    earlier: Iterate | None,
    unseen: float,
    is_alone: bool,
    reach: float = HELD,
) -> Judged:
    """The optimum near a design whose intervals, on the verdict's own sample, all end just inside their bounds."""
    scales = program.scales
    program = replace(program, region=scales.around(scales.box.from_unit(unit), reach))
    least = final_effort(knowledge, 1) if is_alone else program.effort  # for a slack constraint too

    def tried(solution: Solution) -> Trial[Judged]:
        iterate = solution.iterate
        found = judged(knowledge, scales.allowed.from_unit(solution.unit), least, unseen, iterate.surfaces.values())
        is_met = bool(knowledge.stated.decisions(*found.scores[1:, None])[0].all())
        return Trial(found, solution, _shortfalls(found, iterate), is_met)

    best = backed_off(solve(program.at(unit, earlier), THOROUGH if is_alone else BRIEF), tried, is_alone)
    return replace(best.found, solution=best.solution, back_offs=best.back_offs)


@dataclass(frozen=True, eq=False)
class Designing:
    """The part of a `Goal` that an optimum and a front share. `tolerance` is a share of the objective."""

    scales: Scales
    tolerance: float

    def designs(self, unit: Array) -> Array:
        return self.scales.allowed.from_unit(unit)

    def first_designs(self, unit: Array, starts: Array) -> Array:
        return self.designs(unit)

    def is_near(self, designs: Array, others: Array) -> Array:
        return self.scales.is_near(designs, others)

    def as_they_stand(self, knowledge: Knowledge, designs: Array, unseen: float) -> list[Judged]:
        effort, found, earlier = final_effort(knowledge, len(designs)), list[Judged](), list[Surface]()
        for design in designs:
            found.append(judged(knowledge, design, effort, unseen, earlier))
            earlier = [own for bracket in found[-1].brackets for own in bracket.surfaces]
        return found
