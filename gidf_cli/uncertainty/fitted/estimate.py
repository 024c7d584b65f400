"""One input's law as it was estimated: each family that may be the true one, with its parameters' own law."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError
from gidf_cli.base.seeds import stream
from gidf_cli.uncertainty.fitted import pivots
from gidf_cli.uncertainty.fitted.families import Fittable
from gidf_cli.uncertainty.fitted.likelihood import (
    Bounds,
    Observed,
    anderson_darling,
    levels_of,
    likeliest,
    log_likelihood,
    log_mass,
)
from gidf_cli.uncertainty.law import Law
from gidf_cli.uncertainty.samplers import sobol

LEAST_VALUES, LEAST_EXACT = 5, 3
"""With fewer values no family can be told from another, and with fewer exact ones the spread has no bound."""
_REJECTING = {True: 1.55, False: 3.0}
"""The A^2 that a right family passes about once in 1,000 simulated samples: with two parameters, and with one."""
_LEAST_ODDS = 0.01  # against the likeliest family, by Akaike's weights: Jeffreys' "decisive"
_MOST_CUT = 0.025  # of a law: that moves its mean by 0.06 deviations, half the error of 60 values
_BAND_DRAWS = 1024


@dataclass(frozen=True, eq=False)
class Fit:
    """`observed` is None for typed `moments`, which are a mean, a standard deviation and their count."""

    family: Fittable
    best: Array
    bounds: Bounds = None
    observed: Observed | None = None
    moments: tuple[float, float, int] | None = None

    @classmethod
    def to_values(cls, family: Fittable, observed: Observed, bounds: Bounds = None) -> "Fit":
        if family.is_positive and (least := observed.values[0]) <= 0:
            raise InputError(
                f"it holds {least:g}, and a {family.name} law has only values above 0. Choose normal or gumbel, or "
                "mend that row."
            )
        return cls(family, likeliest(family, observed), bounds, observed)._if_barely_cut()

    @classmethod
    def to_moments(cls, family: Fittable, mean: float, std: float, count: int, bounds: Bounds = None) -> "Fit":
        return cls(
            family, np.array(family.from_moments(mean, std)), bounds, moments=(mean, std, count)
        )._if_barely_cut()

    def _if_barely_cut(self) -> "Fit":
        """The law is estimated whole and cut afterwards. A cut law's own likelihood has ridges that never end."""
        with np.errstate(divide="ignore"):
            cut = -np.expm1(log_mass(self.family, self.bounds, *self.best))
        if cut > _MOST_CUT:
            raise InputError(
                f"the bounds cut off {cut:.1%} of the {self.family.name} law, and more than {_MOST_CUT:.1%} would "
                "spoil its estimate. Remove them, or take a family that keeps to them, such as lognormal, weibull or "
                "gamma above 0."
            )
        return self

    @cached_property
    def pivots(self) -> pivots.Pivots:
        if self.observed is not None:
            return pivots.of_values(self.family, self.observed, self.best)
        assert self.moments is not None
        return pivots.of_moments(self.family, *self.moments)

    def law(self, parameters: Array | None = None) -> Law:
        centre, spread = self.best if parameters is None else parameters
        return self.family.law(centre, spread, self.bounds)

    def log_density(self, x: Array, centre: Array, spread: Array) -> Array:
        return self.family.log_density(x, centre, spread) - log_mass(self.family, self.bounds, centre, spread)

    def score(self, x: Array, centre: Array, spread: Array) -> Array:
        if self.bounds is None:
            return self.family.score(x, centre, spread)
        below = log_mass(self.family, (self.bounds[0], x), centre, spread)  # type: ignore[arg-type]
        return ndtri(np.exp(below - log_mass(self.family, self.bounds, centre, spread)).clip(1e-300, 1 - 1e-16))

    def band(self, scores: Array, confidence: float) -> Array:
        """The ends of the interval of the value at each normal score, as (2, scores). A truncation only clips them."""
        drawn = self.pivots.at(ndtri(sobol(_BAND_DRAWS, 2, stream(0, "band"))))
        with np.errstate(over="ignore"):
            values = self.family.at_score(scores, drawn[:, :1], drawn[:, 1:]).clip(-1e300, 1e300)
        return np.quantile(values, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0).clip(
            *self.bounds or (-np.inf, np.inf)
        )

    @cached_property
    def levels(self) -> Array:
        assert self.observed is not None
        return levels_of(self.family, self.observed, self.bounds, *self.best)

    @cached_property
    def misfit(self) -> float:
        """Anderson and Darling's A^2. Typed moments have none."""
        return math.nan if self.observed is None else anderson_darling(self.levels, self.observed.weights)

    @property
    def is_rejected(self) -> bool:
        return self.misfit > _REJECTING[self.family.has_spread]

    @cached_property
    def support(self) -> float:
        """The greatest log likelihood, less the count of parameters: -AIC / 2."""
        assert self.observed is not None
        return float(log_likelihood(self.family, self.observed, *self.best)) - 1 - self.family.has_spread


def require_enough(observed: Observed) -> None:
    if observed.count < LEAST_VALUES - 0.5 or observed.exact < LEAST_EXACT - 0.5:
        raise InputError(
            f"it has {observed.count:.0f} value(s), {observed.exact:.0f} of them uncensored. A fit takes "
            f"{LEAST_VALUES}, of which {LEAST_EXACT} are. Measure more, or state a law that you know from elsewhere."
        )
    if not np.ptp(exact := observed.values[observed.sides == 0]):
        raise InputError(
            f"every uncensored value is {exact[0]:g}, so there is no spread to fit. Give more digits, or a fixed value."
        )


@dataclass(frozen=True, eq=False)
class Comparison:
    fits: list[Fit]
    """The likeliest first."""
    unfit: dict[str, str]
    """Families that could not be fitted, with the reason."""

    @classmethod
    def of(cls, families: Sequence[Fittable], observed: Observed, bounds: Bounds = None) -> "Comparison":
        require_enough(observed)
        fits, unfit = [], {}
        for family in families:
            try:
                fits.append(Fit.to_values(family, observed, bounds))
            except InputError as error:
                unfit[family.name] = str(error)
        if not fits:
            raise InputError(next(iter(unfit.values())))
        return cls(sorted(fits, key=lambda own: -own.support), unfit)

    @cached_property
    def kept(self) -> list[Fit]:
        """Those that the data neither reject nor find far less likely than another. There may be none."""
        sound = [fit for fit in self.fits if not fit.is_rejected]
        return [fit for fit in sound if fit.support >= sound[0].support + math.log(_LEAST_ODDS)]


@dataclass(frozen=True, eq=False)
class Estimate:
    name: str
    components: tuple[int, ...]
    """Of the inputs. They all have this law."""
    fits: tuple[Fit, ...]
    """The likeliest first."""
    count: float

    @property
    def is_rejected(self) -> bool:
        return self.fits[0].is_rejected
