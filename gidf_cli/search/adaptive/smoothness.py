"""Whether a model has slopes worth following, and how to get them."""

from dataclasses import dataclass

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.formula.derive import may_jump
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.margins import Margins
from gidf_cli.problem.query import Query
from gidf_cli.search.interface import Problem
from gidf_cli.search.local.scales import Scales
from gidf_cli.search.tuning import DIFFERENCES, PLATEAU, RAY_DIFFERENCE, SLOPES_AGREE

_DESIGNS, _POINTS = 3, 16
_STEPS = np.array(DIFFERENCES)
COST = _DESIGNS * _POINTS * (len(_STEPS) + 2)


@dataclass(frozen=True)
class Smoothness:
    difference: float
    """A step for differences, in the unit cube."""
    rayed: tuple[int, ...] = ()
    """The series that are events whose margins lead nowhere."""


def can_be_smoothed(criteria: Criteria, scales: Scales) -> bool:
    """Whether every statistic has a slope, and every criterion is continuous in them and in the design."""
    trial, is_continuous = np.arange(8.0), scales.box.is_continuous.tolist()
    return all(s.smoothed(trial, np.full(8, 1 / 8), 0.3) is not None for s in criteria.query.statistics) and not any(
        may_jump(criterion.node, is_continuous) for criterion in criteria.objectives + criteria.constraints
    )


def first_sound_step(rises: Array) -> int | None:
    """Of `DIFFERENCES`, the one above a series' noise (Moré and Wild 2012), from its rises as (steps, points).

    Rounding and solver noise make short steps disagree, and the first that agrees with the next is past them. Steps
    that change nothing are too short. A series that no step changes needs none.
    """
    slopes = rises / _STEPS[:, None]
    if not slopes.any():
        return 0
    misses = np.median(np.abs(np.diff(slopes, axis=0)), axis=1) / np.maximum(np.abs(slopes[1:]).mean(axis=1), 1e-300)
    changed = np.count_nonzero(slopes, axis=1)
    agrees = (misses < SLOPES_AGREE) & (2 * changed[:-1] > changed.max())
    return min(int(agrees.argmax()) + 1, len(_STEPS) - 2) if agrees.any() else None


def smoothness_of(
    problem: Problem, criteria: Criteria, scales: Scales, unit: Array, rng: np.random.Generator
) -> Smoothness | None:
    """From ever longer steps along random lines through some good designs. None if a series jumps or is noisy."""
    margins, inputs = Margins(criteria.query), problem.inputs
    query = Query.of(margins.query.series.nodes(), exploratory=True)
    unit = np.resize(unit, (_DESIGNS, scales.box.size)).repeat(_POINTS, axis=0)
    unit = np.where(scales.box.is_continuous, unit.clip(0.02, 0.98), unit)
    lines = rng.choice([-1.0, 1.0], unit.shape) * rng.uniform(0.5, 1, unit.shape) * scales.box.is_continuous
    deviates = rng.standard_normal((len(unit), len(inputs.varying)))
    points, nudged = inputs.from_normal(deviates), inputs.from_normal(deviates * (1 + _STEPS[2]))
    designs = scales.box.from_unit(np.vstack([unit + step * lines for step in (0, *_STEPS, _STEPS[2])]))
    values = problem.budget.rows(query, designs, np.vstack([*[points] * (len(_STEPS) + 1), nudged]))
    values, steps, rayed = values.reshape(query.width, len(_STEPS) + 2, len(unit)), [0], []
    for series, own in enumerate(values):
        rises = np.nan_to_num(own[1:] - own[0])
        step = first_sound_step(rises[:-1])
        has_rays = series in margins.events and not inputs.is_certain and not (points == nudged).all()
        if has_rays and (step is None or np.isnan(own).any() or (rises[-1] == 0).mean() > PLATEAU):
            rayed.append(series)
        elif step is None:
            return None
        else:
            steps.append(step)
    return Smoothness(max(DIFFERENCES[max(steps)], RAY_DIFFERENCE * bool(rayed)), tuple(rayed))
