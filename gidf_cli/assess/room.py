"""margins.csv: how far inside its bound each constraint lies, as a reliability index and in the output's own unit.

The margin of prob(stress > 235) <= p is the amount by which that limit could be lowered before the risk reached p. It
is read from the tail's curve m(beta), the margin of the event at each reliability index:

    margin = m(beta_curve + beta_bound - beta),   where m(beta_curve) = 0

With the ends of the risk's interval in the place of beta, that gives the margin's interval. So a margin has the sign
that the verdict says, whichever sample drew the curve.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from gidf_cli.assess.assessment import Assessment
from gidf_cli.base.arrays import Array, Table, stacked
from gidf_cli.problem.criteria import BROKEN, MET, UNDECIDED, Criteria, Criterion

_ROUND_OFF = 1e-6  # of each design variable, which is shown to six digits: a smaller margin counts as none
_WINDOW = 0.5  # in reliability indices: about a decade of probability, which is one level of subset simulation
_LEAST_SMOOTHED = 8  # points
_ENDS = ("", "_lo", "_hi")


def _smoothed(curve: Array, shifts: Array) -> tuple[Array, Array]:
    """Margins and their normal scores, which are a weighted parabola out to `shifts` from the score at the limit.

    Short of its limit a curve comes from subset simulation, and is too rough to give a slope from point to point.
    """
    margins, (scores, low, high) = curve[:, 0], ndtri(curve[:, 1:].clip(1e-300, 1 - 1e-12)).T
    offsets, shifts = scores - np.interp(0, margins, scores), shifts[np.isfinite(shifts)]
    near = (offsets > shifts.min() - _WINDOW) & (offsets < shifts.max() + _WINDOW) & (high > low)
    if len(np.unique(margins[near])) >= _LEAST_SMOOTHED:
        parabola = np.polynomial.Polynomial.fit(margins[near], scores[near], 2, w=1 / (high - low)[near])
        scores = np.where(near, parabola(margins), scores)
    return margins, np.maximum.accumulate(scores)


def chance_margins(curve: Array, risks: Array, allowed: float) -> Array:
    """For each of `risks` of the rare event whose `curve` this is. NaN where the curve does not reach."""
    curve = curve[(curve[:, 1] > 0) & (curve[:, 1] < 1)]
    if len(curve) < 2:
        return np.full(len(risks), np.nan)
    margins, scores = curve[:, 0], np.maximum.accumulate(ndtri(curve[:, 1]))
    if risks[0] > 0 and curve.shape[1] > 2:  # a common event's curve is of a plain sample, and has no band
        margins, scores = _smoothed(curve, np.append(ndtri(allowed) - ndtri(risks), 0))
    at_limit = np.interp(0, margins, scores, np.nan, np.nan)
    if np.isnan(at_limit) or not risks[0] > 0:  # the event was never met, so only the curve tells
        return np.append(np.interp(ndtri(allowed), scores, margins, np.nan, np.nan), [np.nan] * (len(risks) - 1))
    return np.asarray(np.interp(at_limit + ndtri(allowed) - ndtri(risks), scores, margins, np.nan, np.nan))


def _round_off(criteria: Criteria, constraint: Criterion, designs: Array) -> Array:
    """Of a constraint on the design alone."""
    alone, none = criteria.only(constraints=[constraint]), np.empty((len(designs), 0))
    values = alone.combine(designs, none)
    moved = [alone.combine(designs * (1 + step), none) for step in _ROUND_OFF * np.eye(designs.shape[1])]
    return np.nan_to_num(np.abs(np.reshape(moved, (-1, len(designs))) - values.T), posinf=0).sum(axis=0)


def margins_table(
    criteria: Criteria, designs: Array, ids: Array, found: Assessment, curves: Mapping[str, tuple[Array, bool]]
) -> Table | None:
    """`curves` are of a lone design's events, by constraint, each with whether its tail is where the event holds."""
    parts, (met, broken) = [], found.decisions(criteria)
    for k, constraint in enumerate(criteria.constraints):
        bound, column = constraint.bound or 0.0, len(criteria.objectives) + k
        values = np.array([own[:, column] for own in (found.scores, found.low, found.high)])
        cautious_first = values[[0, 2, 1]] if constraint.sign > 0 else values
        margins, indices = constraint.sign * (bound - cautious_first), np.full(values.shape, np.nan)
        if criteria.is_chance(constraint):
            indices, margins = -constraint.sign * ndtri(cautious_first), np.full(values.shape, np.nan)
            if constraint.name in curves:
                curve, holds = curves[constraint.name]
                risks, allowed = (cautious_first[:, 0], bound) if holds else (1 - cautious_first[:, 0], 1 - bound)
                margins[:, 0] = chance_margins(curve, risks, allowed) * (1 if holds == (constraint.sign > 0) else -1)
        elif constraint.equality:
            margins = -np.abs(margins) * ~met[:, k]
        elif not constraint.statistics:
            margins = margins * ((margins < 0) | (margins > _round_off(criteria, constraint, designs)))
        part = {"id": ids, "name": np.full(len(ids), constraint.name), "bound": np.full(len(ids), bound)}
        part |= dict(zip(("value", "lo", "hi"), values))
        for name, rows in (("index", indices), ("margin", margins + 0.0)):
            part |= {name + end: own for end, own in zip(_ENDS, rows)}
        parts.append(part | {"verdict": np.where(met[:, k], MET, np.where(broken[:, k], BROKEN, UNDECIDED))})
    return stacked(parts)
