"""The sample behind a surface: from the tail estimator's density, which is kept for as long as it serves."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from gidf_cli.assess.surfaces import leaning
from gidf_cli.assess.surfaces.predictor import Values
from gidf_cli.assess.surfaces.surface import ROUND_EFFORT, Draw, Effort, Quantity, Stance, Surface
from gidf_cli.assess.tails.estimator import COMMON, ORDINARY_BUDGET
from gidf_cli.assess.tails.locating import LEVEL_SIZE, Located, locate, refined
from gidf_cli.base.arrays import Array
from gidf_cli.stats.outcomes import Outcomes
from gidf_cli.uncertainty.samplers import sobol

LOCATING = 4000  # evaluations, at least: 16 chains a level
_FOLLOWING_ROUNDS = 3  # of cross-entropy, after a tail that has moved. More would cost as much as locating it anew
_DEGRADED = 0.5  # a sample is drawn anew once its effective size in the tail has fallen to this share
_AMPLE, _ROUGH = 0.15, 0.005  # unless that is still this share of all its points; or this, for a rough value
_POOR = 0.05  # a density worth less is fitted again before a larger sample is drawn from it
_IMPROVING_ROUNDS = 2  # as the tail estimator takes


class _Sampler:
    """Draws the sample for a surface, from an earlier one's density while that still serves."""

    def __init__(
        self, quantity: Quantity, design: Array, stance: Stance, effort: Effort, rng: np.random.Generator
    ) -> None:
        self.quantity, self.design, self.stance, self.effort, self.rng = quantity, design, stance, effort, rng
        self.dimensions, self.coherence = len(quantity.inputs.varying) + 1, 1.0
        self.size = effort.samples * effort.replicates
        self.outward = 1 if 2 * quantity.statistic.level > 1 else -1

    def _values(self, deviates: Array) -> Array:
        quantity = self.quantity
        prediction = quantity.at(self.design, deviates, quantity.points(deviates), self.stance.has_error)
        return prediction.shifted(quantity.shift(self.stance, self.coherence, deviates))

    def _margins(self, deviates: Array) -> Array:
        return self.quantity.margins(self._values(deviates), self.outward)

    def on(self, draw: Draw, prediction: Values | None = None) -> Surface:
        quantity = self.quantity
        prediction = prediction or quantity.at(self.design, draw.deviates, draw.points, self.stance.has_error)
        return Surface(quantity, self.design, self.stance, self.effort, draw, prediction, self.outward, self.coherence)

    def drawn(self, located: Located | None) -> Surface:
        count, replicates = self.effort.samples, range(self.effort.replicates)
        if self.quantity.inputs.is_certain:
            return self.on(Draw(origin := np.zeros((1, self.dimensions)), self.quantity.points(origin)))
        if located is None or located.density is None:
            deviates = ndtri(np.vstack([sobol(count, self.dimensions, self.rng) for _ in replicates]))
            return self.on(Draw(deviates, self.quantity.points(deviates)))
        deviates, ratios = map(
            np.concatenate, zip(*(located.density.draw(count, self.rng, quasi=True) for _ in replicates))
        )
        found = self.on(Draw(deviates, self.quantity.points(deviates), ratios / len(ratios), located))
        return replace(found, draw=replace(found.draw, worth=found.worth))

    def afresh(self) -> Surface:
        quantity, located = self.quantity, None
        if quantity.has_level and (quantity.tail or 0) < COMMON:
            budget = int(np.clip(self.size // 4, LOCATING, ORDINARY_BUDGET))
            pilot = self.rng.standard_normal((int(LEVEL_SIZE * budget), self.dimensions))
            values = self._values(pilot)
            if quantity.is_probability:
                self.outward = 1 if quantity.statistic.estimate(Outcomes(values[None]))[0] > 0.5 else -1
            margins = quantity.margins(values, self.outward)
            if not quantity.is_probability or (margins < 0).mean() < COMMON:
                located = locate(self._margins, pilot, margins, quantity.tail, budget, self.rng)
        return self.drawn(located)

    def _refined(self, located: Located | None, rounds: int) -> Located | None:
        if located is None or located.density is None:
            return located
        count, none = int(np.clip(self.size // 4, LOCATING // 5, ORDINARY_BUDGET // 2)), np.empty((0, self.dimensions))
        return refined(self._margins, located, self.quantity.tail, [count] * rounds, none, self.rng)

    def after(self, earlier: Surface, is_rough: bool) -> Surface:
        self.outward, self.coherence, draw = earlier.outward, earlier.coherence, earlier.draw
        if is_other_law := earlier.quantity.inputs is not self.quantity.inputs:
            draw = replace(draw, points=self.quantity.points(draw.deviates))
        if draw.located is not None and self.quantity.is_probability and not earlier.quantity.is_probability:
            draw = replace(draw, located=replace(draw.located, threshold=0.0))

        def serves(found: Surface) -> bool:
            if draw.located is None:
                return not self.quantity.is_probability or COMMON / 2 <= found.weights[found.margins < 0].sum() <= 0.6
            if self.quantity.is_probability and draw.located.threshold > 0:  # the event lay beyond the last level
                return bool(np.median(found.margins) > draw.located.threshold / 2 and found.margins.min() > 0)
            return found.worth >= min(_ROUGH if is_rough else _AMPLE, _DEGRADED * draw.worth)

        is_known = (
            not is_other_law
            and np.array_equal(earlier.design, self.design)
            and (earlier.stance.has_error or not self.stance.has_error)
        )
        if (
            is_known
            and (earlier.quantity, earlier.effort, earlier.stance) == (self.quantity, self.effort, self.stance)
            and not self.stance.has_error
        ):
            return earlier
        if earlier.effort != self.effort:
            is_poor = earlier.draw.located is not None and earlier.worth < _POOR and self.size > len(earlier.values)
            found = self.drawn(self._refined(draw.located, _IMPROVING_ROUNDS) if is_poor else draw.located)
        else:
            found = self.on(draw, earlier.prediction if is_known else None)
        for _ in range(_FOLLOWING_ROUNDS if draw.located and not self.quantity.is_probability else 0):
            if serves(found) or found.draw.located is None:
                break
            found = self.drawn(self._refined(found.draw.located, 1))
        return found if serves(found) else self.afresh()


def redrawn(surface: Surface, rng: np.random.Generator) -> Surface:
    """On another sample from the same density."""
    sampler = _Sampler(surface.quantity, surface.design, surface.stance, surface.effort, rng)
    sampler.outward, sampler.coherence = surface.outward, surface.coherence
    return sampler.drawn(surface.draw.located)


def _under_its_laws(
    quantity: Quantity,
    design: Array,
    stance: Stance,
    effort: Effort,
    rng: np.random.Generator,
    earlier: Surface | None,
    is_rough: bool,
) -> Surface:
    sampler = _Sampler(quantity, design, stance, effort, rng)
    found = sampler.after(earlier, is_rough) if earlier else sampler.afresh()
    if not stance.has_error or is_rough:
        return found
    return sampler.after(replace(found, coherence=found.measured_coherence()), False)


def _leaned(found: Surface, rng: np.random.Generator, is_rough: bool) -> Surface:
    """The same statistic under the laws of these families that reach its stance's bound."""
    lean, is_fine = found.quantity.lean(found.stance), found.effort.replicates > 1 and not is_rough
    for _ in range(leaning.MOST_STEPS):
        inputs, move = leaning.step(found, lean, is_fine)
        if move < leaning.SERVES[is_fine] and found.lean == lean:
            break
        found = _under_its_laws(
            replace(found.quantity, inputs=inputs), found.design, found.stance, found.effort, rng, found, is_rough
        )
        if move < leaning.LAST_STEP:
            break
    return found


def _of_worst_families(start: Surface, rng: np.random.Generator) -> Surface:
    """Each is leaned and sampled by itself: one family's points say too little of another's tail."""
    quantity, doubt = start.quantity, start.quantity.inputs.doubt
    assert doubt is not None

    def under(families: tuple[int, ...]) -> Surface:
        inputs = quantity.inputs.under(doubt.best(families)._replace(compared_at=start.design))
        found = _under_its_laws(
            replace(quantity, inputs=inputs), start.design, start.stance, start.effort, rng, start, False
        )
        return _leaned(found, rng, False)

    worst = under(families := doubt.best().families)
    for k, estimate in enumerate(doubt.estimates):
        others = [(*families[:k], own, *families[k + 1 :]) for own in range(1, len(estimate.fits))]
        tried = {families: worst} | {own: under(own) for own in others}
        families, worst = max(tried.items(), key=lambda pair: start.stance.laws * pair[1].here)
    return worst


def surface_of(
    quantity: Quantity,
    design: Array,
    stance: Stance,
    effort: Effort,
    rng: np.random.Generator,
    earlier: Surface | None = None,
    is_rough: bool = False,
) -> Surface:
    """`earlier` is one of the same quantity at another design or stance. While its sample serves, the two share it.

    If the stance asks for a bound over the laws, the surface is under the laws that reach it: see `leaning`.
    """
    if not stance.laws or (doubt := quantity.inputs.doubt) is None:
        return _under_its_laws(quantity, design, stance, effort, rng, earlier, is_rough)
    guess = earlier.quantity.inputs.guess if earlier and earlier.lean == quantity.lean(stance) else None
    may_compare = doubt.trials > 1 and effort.replicates > 1 and not is_rough
    if earlier is None or guess is None or (may_compare and not leaning.families_serve(guess, design)):
        small = (
            effort if effort.replicates == 1 else Effort(ROUND_EFFORT.samples, effort.kept)
        )  # the laws have far to go
        start = _under_its_laws(quantity, design, stance, small, rng, earlier, is_rough)
        earlier = _of_worst_families(start, rng) if doubt.trials > 1 else _leaned(start, rng, is_rough)
        if small == effort:
            return earlier
    found = _under_its_laws(
        replace(quantity, inputs=earlier.quantity.inputs), design, stance, effort, rng, earlier, is_rough
    )
    return found if leaning.still_serves(earlier, found) else _leaned(found, rng, is_rough)
