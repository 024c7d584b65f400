"""Runs that look for ways to fail which the fit has no sign of.

They lie at +-beta h, for the rows h of a Hadamard matrix: each input is beta deviates high or low. The columns are
orthogonal, so along any unit direction v the mean of (h.v)^2 is 1, and some probe lies at least beta out. So every way
to fail that is a half-space with a probability above Phi(-beta) holds a probe. A small island of failure may hold none.

With gradients, a fit needs fewer runs than there are inputs, and so many probes would be most of the cost. Their signs
are then drawn at random. A pair of them lies beta out along v with a probability of 7/32 at the least, which six equal
components reach (Hollom and Portier 2025). So a number that does not grow with the inputs finds any such half-space at
a given confidence.

A probe that comes out far worse than foreseen is followed up by runs on the way back to the origin. A smooth fit could
explain away one odd corner, but not a step on the way to it.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from gidf_cli.base.arrays import Array
from gidf_cli.base.seeds import stream
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.law import Law

FOLLOW_UPS = 4
"""For each such probe."""
_LEAST_CHANCE = 7 / 32
_MOST_VALUES = 16  # of a discrete input. One with more, such as a table of measurements, is probed as a continuous one


def hadamard(least: int) -> Array:
    """The smallest of at least this order that doubling (Sylvester) or quadratic residues (Paley) give."""
    for order in itertools.count(least):
        if order == 1:
            return np.ones((1, 1))
        if order % 4 == 0 and all((order - 1) % factor for factor in range(2, int(order**0.5) + 1)):
            places = np.arange(prime := order - 1)
            is_square = np.isin((places[:, None] - places) % prime, places[1:] ** 2 % prime)
            return np.pad(np.where(is_square, 1.0, -1.0), (1, 0), constant_values=1)
        if order % 2 == 0 and len(half := hadamard(order // 2)) == order // 2:
            return np.block([[half, half], [half, -half]])
    raise AssertionError


@dataclass(frozen=True)
class Probes:
    dimensions: int
    confidence: float | None = None
    """With which they must find a flat way to fail. None is certainty."""

    @cached_property
    def _drawn_pairs(self) -> int | None:
        """None if the whole matrix takes no more."""
        if self.confidence is None or not self.dimensions:
            return None
        pairs = math.ceil(math.log(1 - self.confidence) / math.log(1 - _LEAST_CHANCE))
        return pairs if pairs < len(hadamard(self.dimensions)) else None

    @property
    def are_drawn(self) -> bool:
        return self._drawn_pairs is not None

    def __len__(self) -> int:
        return 2 * (self._drawn_pairs or len(hadamard(self.dimensions))) if self.dimensions else 0

    def at(self, risk: float, seed: int, number: int) -> Array:
        """Independent normal deviates, as (probes, dimensions). Each `number` gives another set."""
        rng, dimensions = stream(seed, "probes", number), self.dimensions
        if self._drawn_pairs:
            corners = rng.choice([-1.0, 1.0], (self._drawn_pairs, dimensions))
        else:
            matrix = hadamard(dimensions)
            corners = matrix[:, rng.permutation(len(matrix))[:dimensions]] * rng.choice([-1, 1], dimensions)
        return -ndtri(risk) * np.vstack([corners, -corners])


def follow_ups(probe: Array) -> Array:
    """Evenly spaced on its ray, from near the sphere of radius beta."""
    nearest = min(1 / np.sqrt(len(probe)), 0.5)
    return np.linspace(nearest, 1, FOLLOW_UPS, endpoint=False)[:, None] * probe


def _inner_levels(law: Law, risk: float) -> list[float]:
    """A level of the CDF for each value but the two outermost whose probability is `risk` or more, by bisection."""

    def value(level: float) -> float:
        return float(law.quantile(np.array([level]))[0])

    found, spans = {value(level): level for level in (risk, 1 - risk)}, [(risk, 1 - risk)]
    while spans and len(found) <= _MOST_VALUES:
        low, high = spans.pop()
        if high - low > risk and value(low) != value(high):
            found.setdefault(value(middle := (low + high) / 2), middle)
            spans += [(low, middle), (middle, high)]
    return sorted(found.values())[1:-1] if len(found) <= _MOST_VALUES else []


def value_probes(inputs: Inputs, risk: float) -> Array:
    """Points with each inner value of each discrete input, which no corner has.

    The other inputs are at their medians.
    """
    scores = [np.zeros((0, len(inputs.varying)))]
    for axis, law in zip(np.eye(len(inputs.varying)), (inputs.by_score[i] for i in inputs.varying)):
        if isinstance(law, Law) and law.discrete:
            scores.append(np.outer(ndtri(_inner_levels(law, max(risk, 1e-12))), axis))
    return inputs.from_scores(np.vstack(scores))
