"""The goal of `analyze`: every statistic of one design."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gidf_cli.assess.learning.choosing import Target
from gidf_cli.assess.learning.efforts import final_brackets
from gidf_cli.assess.learning.goal import PROBED_SHARE, Outlook, least_risk
from gidf_cli.assess.learning.knowledge import Knowledge
from gidf_cli.assess.learning.vouching import in_doubt, target_for
from gidf_cli.assess.surfaces.bracket import Bracket, bracket_of, scores_of
from gidf_cli.assess.surfaces.surface import ROUND_EFFORT, Quantity
from gidf_cli.assess.tails.estimator import COMMON
from gidf_cli.base.arrays import Array
from gidf_cli.formula.graph import leaf
from gidf_cli.problem.criteria import Criteria
from gidf_cli.stats.kinds.moments import Deviation

RAREST_PROBED = 1e-9
"""Unless a constraint asks for less. Probes for it lie 6 deviates out on every input, where few solvers are at home."""
_SURPRISING = 4  # tolerances of doubt on the last sample: more than the rounds' own noise explains
_MOST_DOUBT = 1.0  # spreads: beyond this, one statistic is no more urgent than another


def _rarest(knowledge: Knowledge) -> float:
    return min(RAREST_PROBED, PROBED_SHARE * (least_risk(knowledge.criteria) or 1))


def _doubt(bracket: Bracket, rarest: float) -> float:
    """None is left about a risk that is surely below what any probe would vouch for."""
    quantity = bracket.middle.quantity
    is_negligible = not quantity.series.elements or (quantity.is_probability and bracket.ends[0].level < rarest)
    return 0.0 if is_negligible else bracket.doubt


@dataclass(frozen=True, eq=False)
class FixedDesign:
    """`explained` are outputs whose variance is to be learnt too. `tolerance` is in spreads of each series."""

    design: Array
    tolerance: float
    explained: tuple[str, ...] = ()
    is_local = True

    def designs(self, unit: Array) -> Array:
        return np.tile(self.design, (len(unit), 1))

    def first_designs(self, unit: Array, starts: Array) -> Array:
        return self.designs(unit)

    def is_near(self, designs: Array, others: Array) -> Array:
        return np.ones(len(designs), dtype=bool)

    def _distance(self, criteria: Criteria, column: int, value: float, bracket: Bracket) -> float:
        """Of a constraint from its bound, in units of its series."""
        constraint = criteria.all[column]
        if not criteria.is_chance(constraint):
            return (
                value - (constraint.bound or 0)
                if len(constraint.statistics) == 1 and bracket.middle.quantity.statistic.rises_with_outcomes
                else 0.0
            )
        indices = ndtri(np.clip([value, constraint.bound], 1e-15, 1 - 1e-15))
        return float(np.ptp(indices)) * bracket.middle.spread

    def outlook(self, knowledge: Knowledge, focus: Array, near: Array | None, boldness: float) -> Outlook:
        criteria, surrogate, rng = knowledge.stated, knowledge.surrogate, knowledge.rng("surfaces")
        spreads = [
            Quantity(surrogate, knowledge.inputs, surrogate.series(leaf("output", name)), Deviation(0))
            for name in self.explained
        ]
        brackets = [
            bracket_of(knowledge, own, self.design, ROUND_EFFORT, rng)
            for own in (*knowledge.quantities(criteria), *spreads)
        ]
        scores = scores_of(criteria, self.design, brackets[: len(criteria.query.statistics)])
        bound, risks, doubts = least_risk(knowledge.criteria), [], {}
        rarest = _rarest(knowledge)
        for index, bracket in enumerate(brackets):
            if not (quantity := bracket.middle.quantity).series.elements:
                continue
            doubts[index] = _doubt(bracket, rarest)
            if quantity.has_level and bracket.middle.level < COMMON:
                risks.append(max(PROBED_SHARE * bracket.middle.level, rarest))
        weights = {index: float(np.clip(doubt, 1e-6, _MOST_DOUBT)) for index, doubt in doubts.items()}
        tests = []
        for k, constraint in enumerate(criteria.constraints):
            if own := [index for index in constraint.statistics if index in weights]:
                index, column = max(own, key=weights.__getitem__), len(criteria.objectives) + k
                distance = self._distance(criteria, column, scores[0, column], brackets[index])
                seems_broken = bool(criteria.excess(scores[:1])[0, k] > 0)  # then it is the hopeful end that decides
                tests.append(target_for(brackets[index].ends[seems_broken], weights[index], k, distance))
        # Where the fit is in much doubt its limit states lie apart, and a run on any of them narrows the interval.
        tested = [test.surface for test in tests]
        ends = [
            Target(end, weight)
            for index, weight in weights.items()
            for end in (brackets[index].middle, *brackets[index].ends[:2])
            if end not in tested
        ]
        risk = min([*risks, *([PROBED_SHARE * bound] if bound else [])], default=None)
        gain = max(doubts.values(), default=0.0) / (self.tolerance or 1e-300)
        return Outlook(self.design[None], scores[:1], self.design[None], gain, tests + ends, tests, bound, risk)

    def second_look(self, knowledge: Knowledge, outlook: Outlook, unseen: float) -> list[Target]:
        criteria, brackets = knowledge.stated, final_brackets(knowledge)
        far_off = [own for own in brackets if _doubt(own, _rarest(knowledge)) > _SURPRISING * self.tolerance]
        undecided = in_doubt(criteria, scores_of(criteria, self.design, brackets, unseen), brackets, self.tolerance)
        return undecided + [Target(bracket.ends[0], 1.0) for bracket in far_off]
