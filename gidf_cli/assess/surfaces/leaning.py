"""The laws under which a statistic is at its confidence bound, where a few values leave the true laws open.

Each draw of the laws' parameters gives the statistic a value, and the bound is a quantile of those. One sample serves
for all the draws, with no evaluation: its points are reweighted by the ratio of the densities,

    P(draw) = P * mean over the points beyond the limit state of  f(x | draw) / f(x | present laws).

That only has to rank the draws. The mean of those that rank near the bound gives a direction from the best fit, and
along it lie laws that reach the bound. The model is then sampled under those, like any others. For a quantile the limit
state moves with the laws, and repeating the step is Newton's method.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri, softmax

from gidf_cli.assess.surfaces.surface import Surface
from gidf_cli.assess.tails.limit_state import FARTHEST
from gidf_cli.assess.tails.locating import margin_at
from gidf_cli.base.arrays import Array, slices
from gidf_cli.stats.outcomes import Outcomes
from gidf_cli.uncertainty.doubt import DRAWS, Doubt, Guess
from gidf_cli.uncertainty.inputs import Inputs

MOST_STEPS = 8
SERVES = (0.1, 0.01)
"""A step below which the present laws stand, in deviations of the draws: on a small sample, and on a large one."""
LAST_STEP = 0.15
"""After a shorter one, what is left is of its second order."""
_SIZES = ((512, 128), (DRAWS, 1024))  # draws and points: for a small sample, and to place a bound to 2% of a risk
_FORECAST = (1024, 256)  # the same, for shares that are told to two digits
_NEAR = 0.3  # deviates about the bound's rank, within which draws give the direction: 4% of them
_FAR_BELOW = 1e300
_STILL = 0.02  # of each variable. The laws at the bound turn so little that it moves only in the second order
_RAY = np.linspace(0, 2, 41)
_LEAST_WORTH = 0.3  # of its points, for a set of weights. Those with no variance have less
_SHORTENINGS, _SHORTER = 5, 0.4  # of the way to a draw: down to a hundredth
_NEARBY = 0.25  # of each variable, within which the worst family stays the worst, or nearly
_HELD = 2**16  # weights at a time, which stay in the cache
_NUDGE = 1e-4  # of weight, for a point's influence
_MOST_INFLUENCES = 512


@dataclass(frozen=True, eq=False)
class Reweighted:
    """A surface's statistic under other laws, from at most `count` of its points."""

    surface: Surface
    count: int

    @cached_property
    def doubt(self) -> Doubt:
        assert self.surface.quantity.inputs.doubt is not None
        return self.surface.quantity.inputs.doubt

    @cached_property
    def present(self) -> Guess:
        return self.surface.quantity.inputs.guess or self.doubt.best()

    @cached_property
    def _rows(self) -> Array:
        """Beyond the limit state, by systematic resampling. A mean of the tail weighs each by how far beyond it is."""
        surface, quantity = self.surface, self.surface.quantity
        if not quantity.has_level:
            return np.arange(min(self.count, _MOST_INFLUENCES, len(surface.values)))
        beyond = margin_at(surface.margins, surface.weights, surface.level * (1 - 1e-9)) - surface.margins
        by_depth = not quantity.statistic.has_exact_interval and not quantity.is_probability and beyond.max() > 0
        shares = np.cumsum(surface.weights * (beyond.clip(min=0) if by_depth else beyond >= 0))
        return np.searchsorted(shares, (np.arange(self.count) + 0.5) / self.count * shares[-1])

    @cached_property
    def _influences(self) -> Array:
        """On a statistic with no level: its derivative by each point's weight."""
        values, statistic = self.surface.values[None, self._rows], self.surface.quantity.statistic
        weights = np.full(values.size, (1 - _NUDGE) / values.size) + _NUDGE * np.eye(values.size)
        with np.errstate(invalid="ignore"):
            found = np.array([statistic.estimate(Outcomes(values, own))[0] for own in weights])
            return np.nan_to_num((found - found.mean()) / _NUDGE, posinf=0, neginf=0)

    def _log_densities(self, parameters: Array) -> Array:
        draw, inputs = self.surface.draw, self.surface.quantity.inputs
        scores = inputs.correlate(draw.deviates[self._rows, :-1].clip(-FARTHEST, FARTHEST))
        with np.errstate(all="ignore"):
            return self.doubt.log_densities(self.present.families, parameters, draw.points[self._rows], scores)

    @cached_property
    def _own(self) -> Array:
        return self._log_densities(self.present.parameters[None])

    def _log_weights(self, parameters: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.minimum(np.fmax(self._log_densities(parameters) - self._own, -300), 300)

    def _from_weights(self, logs: Array) -> Array:
        surface, form = self.surface, self.surface.quantity.statistic.fused
        if surface.quantity.has_level:
            beyond = (surface.level * np.exp(logs).mean(axis=1)).clip(1e-300, 1 - 1e-9)
            return surface.outward * (ndtri(beyond) - ndtri(surface.level))
        weights = softmax(logs, axis=1)
        if form not in ("variance", "deviation"):
            return weights @ self._influences
        values = surface.margins[self._rows] - surface.margins[self._rows].mean()
        variances = np.append((weights @ values**2 - (weights @ values) ** 2).clip(min=0), values.var())
        found = np.sqrt(variances) if form == "deviation" else variances
        return found[:-1] - found[-1]

    def effects(self, parameters: Array) -> Array:
        """How far each row of parameters raises the series: in the tail's reliability index, or in a moment itself.

        Where a few points take most of the weight, the row's own tail lies beyond the sample, and would be understated.
        Such a row is weighed only part of the way there, and its effect carried on in a line.
        """
        centre, found = self.present.parameters, []
        for rows in (parameters[some] for some in slices(len(parameters), _HELD // len(self._rows))):
            logs, reach = self._log_weights(rows), np.ones(len(rows))
            wild = np.flatnonzero(_is_wild(logs))
            for _ in range(_SHORTENINGS):
                if not len(wild):
                    break
                reach[wild] *= _SHORTER
                logs[wild] = self._log_weights(centre + reach[wild, None] * (rows[wild] - centre))
                wild = wild[_is_wild(logs[wild])]
            found.append(self._from_weights(logs) / reach)
        return np.concatenate(found)


def _is_wild(logs: Array) -> Array:
    """By Kish's effective size of each row's weights. Those that all vanish have lost the points altogether."""
    weights = np.exp(logs)
    return (weights.mean(axis=1) ** 2 < _LEAST_WORTH * (weights**2).mean(axis=1)) | (logs.max(axis=1) <= -300)


def families_serve(guess: Guess | None, design: Array) -> bool:
    """Whether the worst families were sought near this design."""
    return guess is not None and guess.compared_at is not None and np.allclose(design, guess.compared_at, _NEARBY, 0)


def still_serves(earlier: Surface, found: Surface) -> bool:
    """Whether the laws of an earlier surface of the same statistic were placed with care, at nearly this design."""
    guess = found.quantity.inputs.guess
    if guess is None or guess.design is None or earlier.quantity.statistic != found.quantity.statistic:
        return False
    return np.allclose(found.design, guess.design, rtol=_STILL, atol=0)


def step(surface: Surface, lean: float, is_fine: bool) -> tuple[Inputs, float]:
    """Laws nearer to the bound than the surface's own, and how far they move it, in deviations of the draws."""
    count, points = _SIZES[is_fine]
    own, side, confidence = Reweighted(surface, points), np.sign(lean), abs(lean)
    families = own.present.families
    best, draws = own.doubt.best(families).parameters, own.doubt.draws(families)[:count]
    effects = side * Reweighted(surface, _SIZES[0][1]).effects(draws)
    bound, middle = np.quantile(effects, [confidence, ndtr(ndtri(confidence) - 1)])
    deviation = float(bound - middle)
    if is_fine:  # only draws that may rank near the bound are worth all the points
        is_near = effects >= middle
        effects[is_near], effects[~is_near] = side * own.effects(draws[is_near]), -_FAR_BELOW
        bound = np.quantile(effects, confidence)
    first, last = (count * ndtr(ndtri(confidence) + np.array([-_NEAR, _NEAR]))).astype(int)
    direction = draws[np.argsort(effects, kind="stable")[first : last + 1]].mean(axis=0) - best
    along = np.maximum.accumulate(side * own.effects(best + _RAY[:, None] * direction))
    parameters = best + (np.interp(bound, along, _RAY) if along[-1] > along[0] else 1) * direction
    design = surface.design if is_fine else None
    guess = own.present._replace(parameters=parameters, lean=lean, deviation=deviation, design=design)
    return own.surface.quantity.inputs.under(guess), abs(bound) / guess.deviation if guess.deviation else 0.0


def dependence(surface: Surface, growth: float) -> Array:
    """For each part of the data, as (2, parts): the share of the bound's reach that is owed to it, and the share that
    would go if it had `growth` times as many values.

    More values are taken to agree with the present ones, and to bring each draw nearer as 1 / sqrt(values).
    """
    own, side = Reweighted(surface, _FORECAST[1]), np.sign(surface.lean)
    families, present = own.present.families, own.present.parameters
    best, draws = own.doubt.best(families).parameters, own.doubt.draws(families)[: _FORECAST[0]]

    def bound(parameters: Array) -> float:
        return float(np.quantile(side * own.effects(parameters), abs(surface.lean)))

    masks = np.array([np.isin(np.arange(len(best)), part.columns) for part in own.doubt.parts])
    owed = (-side * own.effects(np.where(masks, best, present))).clip(min=0)
    now, reach = bound(draws), -side * own.effects(best[None])[0]
    if not owed.sum() > 0 or not reach > 0:
        return np.zeros((2, len(masks)))
    gains = np.array([now - bound(np.where(mask, best + (draws - best) / np.sqrt(growth), draws)) for mask in masks])
    return np.array([owed / owed.sum(), np.minimum(gains.clip(min=0) / reach, owed / owed.sum())])
