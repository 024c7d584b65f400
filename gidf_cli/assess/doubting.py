"""Intervals on the model itself that cover what a few values leave open about the laws."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from gidf_cli.assess.assessment import OVER_LAWS, Assessment
from gidf_cli.assess.setting import Setting
from gidf_cli.assess.splitting import splits_of
from gidf_cli.assess.surfaces.bracket import Bracket, bracket_of, scores_of
from gidf_cli.assess.surfaces.formulation import Formulation
from gidf_cli.assess.surfaces.on_model import ModelPredictor
from gidf_cli.assess.surfaces.sampling import LOCATING
from gidf_cli.assess.surfaces.surface import ROUND_EFFORT, Effort, Surface
from gidf_cli.assess.tails.estimator import COMMON
from gidf_cli.base.arrays import Array
from gidf_cli.execution.budget import Budget, within_budget
from gidf_cli.execution.evaluator import Evaluator
from gidf_cli.problem.criteria import UNDECIDED, Criteria
from gidf_cli.uncertainty.inputs import Inputs

_REPLICATES = 8
_SAMPLES = (32, 4096)  # in each replicate. The most gives a risk to about 1%
_ALL_SAMPLES = 2**16  # over the designs of a front, each of which still gets an eighth of the most
_DRAWS = 10  # samples that a statistic takes, with room: three surfaces, and the last steps toward the laws of two
_STEPS = 10  # small samples, on the way to the laws at both ends
_LOCATINGS = 5  # of a tail: once for each surface, and again when the laws have moved it far
_GROWTH, _LOOKS = 4, 3  # of the sample, for a constraint that only its error leaves undecided


def _tails(criteria: Criteria) -> int:
    return sum(
        own.is_probability or (own.tail_level is not None and min(own.tail_level, 1 - own.tail_level) < COMMON)
        for own in criteria.query.statistics
    )


def _for_laws(criteria: Criteria, inputs: Inputs) -> int:
    """Evaluations to find the tails, and the laws at both ends, on small samples."""
    trials = inputs.doubt.trials if inputs.doubt else 1
    return trials * (
        _tails(criteria) * _LOCATINGS * LOCATING + len(criteria.query.statistics) * _STEPS * ROUND_EFFORT.samples
    )


def least_evaluations(criteria: Criteria, inputs: Inputs) -> int:
    """For one design."""
    return _for_laws(criteria, inputs) + len(criteria.query.statistics) * _DRAWS * _REPLICATES * _SAMPLES[0]


def _effort(criteria: Criteria, inputs: Inputs, designs: int, budget: int) -> Effort:
    spare = (budget - _for_laws(criteria, inputs)) / designs
    affordable = spare / (_DRAWS * _REPLICATES * max(len(criteria.query.statistics), 1))
    wanted = np.clip(_ALL_SAMPLES / designs, _SAMPLES[1] / 8, _SAMPLES[1])
    return Effort(2 ** int(np.log2(np.clip(affordable, _SAMPLES[0], wanted))), ROUND_EFFORT.kept, _REPLICATES)


def _waits_for_samples(criteria: Criteria, design: Array, brackets: list[Bracket]) -> bool:
    ends = np.array([[own.steps(side)[1] for own in brackets] for side in (-1, 1)])[:, None]
    without_error = criteria.verdicts(
        (scores := scores_of(criteria, design, brackets))[:1], *criteria.ranges(design[None], *ends)
    )
    return bool(criteria.verdicts(*scores[:, None])[0] == UNDECIDED != without_error[0])


def _brackets(
    formulation: Formulation, designs: Array, effort: Effort, name: str
) -> Iterator[tuple[int, list[Bracket]]]:
    """For each design, and again if a larger sample would decide it."""
    criteria, earlier, rng = formulation.stated, list[Surface](), formulation.rng(name)
    for row, design in enumerate(designs):
        for look in range(_LOOKS):
            own = effort._replace(samples=effort.samples * _GROWTH**look)
            found = [
                bracket_of(formulation, each, design, own, rng, earlier) for each in formulation.quantities(criteria)
            ]
            earlier = [surface for bracket in found for surface in bracket.surfaces]
            yield row, found
            if not found or not _waits_for_samples(criteria, design, found):
                break


def covered(
    setting: Setting, criteria: Criteria, designs: Array, found: Assessment, budget: int, name: str
) -> tuple[Assessment, int]:
    """With the evaluations spent. `found` is under the laws that fit best. What cannot be paid for gets open ends."""
    evaluator, inputs = cast(Evaluator, setting.source), setting.inputs
    inlined = criteria.with_certain_inlined(setting.model.certain_formulas(criteria.query, inputs))
    columns = [i for i, own in enumerate(inlined.all) if own.statistics]
    scores, methods, splits = np.array([found.scores, found.low, found.high]), found.methods.astype(object), {}
    for column in columns:
        scores[1:, :, column] = [[0], [1]] if criteria.is_chance(criteria.all[column]) else [[-np.inf], [np.inf]]
    source = ModelPredictor(setting.model, inputs, Budget(evaluator.count + budget, evaluator))
    formulation = Formulation(source, inlined, inputs, designs[0], setting.confidence, setting.seed, 0)

    def judged() -> Iterator[int]:
        for row, brackets in _brackets(formulation, designs, _effort(inlined, inputs, len(designs), budget), name):
            setting.progress("laws in doubt", row, len(designs))
            scores[:, row, columns] = scores_of(formulation.stated, designs[row], brackets)[:, columns]
            methods[row, columns] = OVER_LAWS
            splits.update(splits_of(formulation.stated, designs[row], brackets) if len(designs) == 1 else {})
            yield row

    can_begin = not criteria.has_evidence and budget >= least_evaluations(inlined, inputs)
    if (missed := len(designs) - len(set(within_budget(judged())[0] if can_begin else ()))) and columns:
        cure = (
            "Belief and plausibility cannot cover that."
            if criteria.has_evidence
            else f"That takes about {least_evaluations(inlined, inputs):,} evaluations a design. Raise the budget of "
            "[validation] or [analyze]. For a costly model, gidf analyze covers it with a fit."
        )
        setting.remarks.warn(
            f"The intervals of {missed:,} design(s) are left open, since they do not cover what the data leave in "
            f"doubt. {cure}"
        )
    found = replace(
        found,
        scores=scores[0],
        low=scores[1],
        high=scores[2],
        methods=methods.astype(str),
        verdicts=criteria.verdicts(*scores),
        needed=0 * found.needed,
        splits=splits,
    )
    return found, budget - source.budget.left
