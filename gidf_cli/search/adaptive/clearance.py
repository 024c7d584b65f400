"""How far inside its constraints a design must sit for validation to call it `met`, and no farther."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gidf_cli.assess.refining import EASY_SAMPLES, look_confidence, most_samples, most_weighted
from gidf_cli.assess.tails.estimator import COMMON, ORDINARY_BUDGET
from gidf_cli.search.interface import Check
from gidf_cli.search.tuning import IMPORTANCE_VARIANCE, MOST_GIVEN_UP, POWER


@dataclass(frozen=True)
class Clearance:
    """For `designs` designs that each have `constraints` to decide."""

    check: Check
    dimensions: int
    designs: int = 1
    constraints: int = 1

    @property
    def deviates(self) -> float:
        """Standard errors of validation between a design and its bound."""
        return float(ndtri((1 + look_confidence(self.check.confidence)) / 2)) + POWER

    @property
    def samples(self) -> int:
        """Of the largest plain look. Many designs settle for one that is quick."""
        if not self.check.samples or not self.dimensions:
            return 0
        most = most_samples(self.dimensions) if self.designs == 1 else EASY_SAMPLES // 2
        return max(self.check.samples, min(most, self.check.budget // (3 * self.designs)))

    def of_risk(self, tail: float) -> float:
        """The share of an allowed risk to give up.

        None if validation is off, or cannot decide it at any fair price.
        """
        if not self.samples or not 0 < tail < 1:
            return 0.0
        variance = (1 - tail) / (tail * self.samples)
        tails = self.designs * self.constraints
        weighted = min(self.check.budget // (2 * tails), most_weighted(self.dimensions, tails) // 2)
        if (
            tail < COMMON
            and weighted >= ORDINARY_BUDGET // 2
            and (self.designs == 1 or variance * self.deviates**2 > 0.01)
        ):
            variance = min(variance, IMPORTANCE_VARIANCE / weighted)
        share = self.deviates * float(np.sqrt(variance))
        return share / (1 + share) if share / (1 + share) <= MOST_GIVEN_UP else 0.0

    def of_value(self, deviation: float) -> float:
        """For any other constraint, whose estimate from n samples has the standard error `deviation` / sqrt(n)."""
        return self.deviates * deviation / np.sqrt(min(self.samples, EASY_SAMPLES)) if self.samples else 0.0
