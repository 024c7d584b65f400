"""What a law is. A new family is a file in `uncertainty/laws/`, listed in that folder's `FAMILIES`."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError

Map = Callable[[Array], Array]
ROWS_BEYOND = 3
"""In a tail, for resampled data to tell of it: n rows without an event leave it a chance of up to 3 / n."""


def unit_of(deviates: Array) -> Array:
    """The standard normal CDF, kept inside the open unit interval."""
    from scipy.special import ndtr  # SciPy is slow to import, and a bad file never needs it

    return ndtr(deviates).clip(1e-300, 1 - 2.0**-53)


@dataclass(frozen=True, eq=False)
class Law:
    """One input's law, as its quantile function: a map from (0, 1) to values between `low` and `high`."""

    quantile: Map
    low: float
    high: float
    upper: Map | None = None
    """The value that is passed with a given probability. Without it the upper tail is resolved only to 1e-16."""
    normal: Map | None = None
    """The value at a standard normal deviate, if there is a quicker way than through its probability."""
    discrete: bool = False
    whole: bool = False
    """Whether it takes only whole numbers."""
    below: Callable[[float], float] | None = None
    above: Callable[[float], float] | None = None
    """P(X <= x) and P(X > x), which truncation needs."""
    deviate_at: Callable[[float], float] | None = None
    """The inverse of `normal`, with which a truncation can lie beyond any probability that a double holds."""
    marginal: "Law | None" = None
    """For a column that follows another's rows: `quantile` then picks a row, and this is its law by itself."""
    observations: float = math.inf
    """The effective count of the measurements that it rests on."""
    unburied: "Law | None" = None
    """The same law in another order, if it has rare values between common ones: those lie in its tails."""

    def from_normal(self, deviates: Array) -> Array:
        """F^-1(Phi(z)), accurate in both tails."""
        if self.normal is not None:
            return self.normal(deviates)
        if self.upper is None:
            return self.quantile(unit_of(deviates))
        values, above = np.empty(deviates.shape), deviates > 0
        values[above] = self.upper(unit_of(-deviates[above]))
        values[~above] = self.quantile(unit_of(deviates[~above]))
        return values


@dataclass(frozen=True)
class Family:
    """Laws of one name. `build` takes the parameters by keyword, and raises an `InputError` for impossible ones."""

    build: Callable[..., Law]
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    has_own_bounds: bool = False
    """Whether `bounds` are its support, given to `build` as `low` and `high`. Otherwise they truncate it."""


def require_positive(**parameters: float) -> None:
    if faults := [f"{name} must be above 0, not {value:g}." for name, value in parameters.items() if value <= 0]:
        raise InputError(*faults)
