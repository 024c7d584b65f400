"""Statistics with intervals that hold a fit's error, what the data leave open about the laws, and the sampling."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from gidf_cli.assess.surfaces.formulation import Formulation
from gidf_cli.assess.surfaces.predictor import FAILURE, Grid
from gidf_cli.assess.surfaces.sampling import surface_of
from gidf_cli.assess.surfaces.surface import Effort, Quantity, Stance, Surface
from gidf_cli.base.arrays import Array
from gidf_cli.formula.graph import leaf
from gidf_cli.problem.criteria import Criteria
from gidf_cli.stats.importance import effective_size

_IMMATERIAL = 0.02  # of the width that the data leave open: about the error of that width itself
_FARTHEST_INDEX = 7.0  # a risk of 1e-12, which is as far as the tail estimator is made for


@dataclass(frozen=True, eq=False)
class Bracket:
    middle: Surface
    ends: list[Surface]
    """The first is on the side of the greater risk."""
    formulation: Formulation
    centres: dict[float, Surface]
    """By the `laws` of a stance: the surface under them, with no error of the fit."""

    @property
    def surfaces(self) -> list[Surface]:
        return list(self.centres.values())

    def _estimate(self, surface: Surface) -> tuple[float, float]:
        """An event has the model's failures in its margin already. Any other statistic meets them here."""
        quantity, values = surface.quantity, surface.values
        if quantity.source.knows_failures and not quantity.is_probability and quantity.series.elements:
            grid = Grid(surface.design[None], surface.draw.deviates, surface.draw.points)
            failure = quantity.source.on_grid(quantity.source.series(leaf("output", FAILURE)), grid, True)
            values = np.where(
                failure.shifted(surface.stance.deviates * (quantity.statistic.worst or 1)) > 0, np.nan, values
            )
        return surface.estimate(self.formulation.confidence, values)

    @cached_property
    def _estimates(self) -> Array:
        return np.array([self._estimate(surface) for surface in (self.middle, *self.ends)])

    @property
    def _unsampled(self) -> float:
        """The probability of an event that the cautious sample may have missed, by the rule of three where it was
        aimed.
        """
        surface, located = self.ends[0], self.ends[0].draw.located
        if surface.quantity.inputs.is_certain or (surface.margins < 0).any():
            return 0.0
        aimed = surface.weights[surface.margins <= located.threshold] if located else surface.weights
        if not len(aimed):
            return located.probability if located else 1.0
        return float(aimed.sum() * min(1, -np.log(1 - self.formulation.confidence) / effective_size(aimed)))

    def interval(self, unseen: float = 0.0) -> tuple[float, float, float]:
        """The value and its ends. `unseen` is the greatest risk that could have escaped the runs."""
        (values, reaches), quantity = self._estimates.T, self.middle.quantity
        with np.errstate(invalid="ignore"):
            lowest, highest = [0, np.nan_to_num(values).argmin()], [0, np.nan_to_num(values).argmax()]
            low, high = (
                np.fmin(values - reaches, values)[lowest].min(),
                np.fmax(values + reaches, values)[highest].max(),
            )
            for own in self.surfaces if quantity.statistic.moment else ():
                below, above = quantity.statistic.open_ends(own.values) if own.draw.weights is None else (False, False)
                low, high = -np.inf if below else low, np.inf if above else high
        if quantity.is_probability:
            if runs := quantity.source.flat_runs(quantity.series):  # wide runs meet a rare event more than plain ones
                unseen = 1 - (1 - self.formulation.confidence) ** (1 / runs)
            unseen = unseen if quantity.series.elements and not quantity.inputs.is_certain else 0.0
            unseen = max(unseen, self._unsampled)
            low, high = np.clip(low, 0, 1 - unseen), np.clip(high, unseen, 1)
        elif quantity.has_level and quantity.statistic.tail_level is None:  # no sample bounds a maximum or a minimum
            low, high = (low, np.inf) if self.middle.outward > 0 else (-np.inf, high)
        elif not quantity.statistic.rises_with_outcomes:
            low = max(low, 0)
        return float(values[0]), float(low), float(high)

    def scaled(self, values: Array | Sequence[float]) -> Array:
        """Values of the statistic in spreads of its series, or for a probability as a reliability index."""
        quantity = self.middle.quantity
        if quantity.is_probability:
            return ndtri(np.clip(values, 0, 1)).clip(-_FARTHEST_INDEX, _FARTHEST_INDEX)
        root = np.sqrt if quantity.statistic.fused == "variance" else np.asarray
        return root(values) / max(self.middle.spread, 1e-3 * float(np.abs(root(self._estimates[:, 0])).max()), 1e-300)

    @cached_property
    def by_laws(self) -> dict[float, float]:
        """The value at each of the `centres`."""
        return {laws: self._estimate(own)[0] if laws else self._estimates[0, 0] for laws, own in self.centres.items()}

    def steps(self, side: int) -> Array:
        """Its value, and one end of its interval after the laws, the fit and the sampling have each added to it."""
        centre = max(self.by_laws.values(), key=lambda own: side * own)
        value, reach = max(self._estimates, key=lambda own: side * own[0])
        found = np.array([self._estimates[0, 0], centre, value, value + side * reach])
        return found.clip(0, 1) if self.middle.quantity.is_probability else found

    @property
    def doubt(self) -> float:
        """Half the fit's part of the interval, `scaled`, as far as it matters beside what the data leave open."""
        values = self._estimates[:, 0]
        if not np.isfinite(values).all():
            return np.inf if np.isfinite(values).any() else 0.0
        centres = self.scaled([self.by_laws[end.stance.laws] for end in self.ends])
        errors = np.append(self.scaled(values[1:]) - centres, 0)
        return max(float(np.ptp(errors) - _IMMATERIAL * np.ptp(centres)), 0) / 2


def bracket_of(
    formulation: Formulation,
    quantity: Quantity,
    design: Array,
    effort: Effort,
    rng: np.random.Generator,
    earlier: Iterable[Surface] = (),
) -> Bracket:
    """Each surface starts from an `earlier` one that can share its sample, under like laws if there is one."""
    known = [own for own in earlier if quantity.can_share(own.quantity)]

    def nearest(lean: float) -> Surface | None:
        return next((own for own in known if own.lean == lean), known[0] if known else None)

    known.insert(0, middle := surface_of(quantity, design, Stance(), effort, rng, nearest(0)))
    riskward, centres = middle.outward * (-1 if quantity.is_probability else 1), {0.0: middle}
    laws, deviates = riskward * formulation.lean, riskward * formulation.deviates
    for stance in (Stance(laws=laws), Stance(laws=-laws)) if laws else ():
        centres[stance.laws] = surface_of(quantity, design, stance, effort, rng, nearest(quantity.lean(stance)))
    if not deviates:
        return Bracket(middle, [centres[laws], centres[-laws]], formulation, centres)
    stances = [Stance(deviates, True, True, laws), Stance(-deviates, False, True, -laws)]
    if middle.draw.located is None:  # short of a tail, a wider law may move a statistic either way
        stances += [Stance(deviates, False, True, laws), Stance(-deviates, True, True, -laws)]
    ends: list[Surface] = []
    for stance in stances:
        centre = centres[stance.laws]
        shares_sample = ends and ends[-1].draw is centre.draw
        under = stance._replace(laws=0.0)  # the centre's laws stand
        end = surface_of(centre.quantity, design, under, effort, rng, ends[-1] if shares_sample else centre)
        ends.append(replace(end, stance=stance))
    return Bracket(middle, ends, formulation, centres)


def scores_of(criteria: Criteria, design: Array, brackets: Sequence[Bracket], unseen: float = 0.0) -> Array:
    """As (3, criteria): the values and the ends of their intervals, from a bracket for each statistic."""
    statistics = np.array([bracket.interval(unseen) for bracket in brackets]).reshape(-1, 3).T[:, None]
    scores = criteria.combine(design[None], statistics[0])[0]
    scores = np.where(np.isnan(scores), criteria.signs * np.inf, scores)
    low, high = criteria.ranges(design[None], *statistics[1:])[:, 0]
    is_exact = [not criterion.statistics for criterion in criteria.all]
    return np.where(is_exact, scores, [scores, np.fmin(low, scores), np.fmax(high, scores)])
