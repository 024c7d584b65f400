"""How far inside its constraints a design must sit for validation to call it `met`, and no farther."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gidf_cli.assess.refining import EASY_SAMPLES, look_confidence, most_samples, most_weighted
from gidf_cli.assess.tails.estimator import COMMON, ORDINARY_BUDGET
from gidf_cli.search.interface import Check
from gidf_cli.search.tuning import IMPORTANCE_VARIANCE, MOST_FREE, MOST_GIVEN_UP, POWER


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

    def _of_plain_look(self, tail: float) -> float:
        """The s of s = e (z + POWER sqrt(1 - s)), where e is a binomial count's relative error at the bound."""
        error = float(np.sqrt((1 - tail) / (tail * self.samples)))
        root = np.sqrt(max((POWER * error) ** 2 + 4 * (1 - (self.deviates - POWER) * error), 0))
        return 1 - max(float(root - POWER * error) / 2, 0) ** 2

    def of_risk(self, tail: float) -> float:
        """The share of an allowed risk to give up.

        It is 0 if validation is off, or cannot decide it at any fair price.
        """
        if not self.samples or not 0 < tail < 1:
            return 0.0
        share, tails = self._of_plain_look(tail), self.designs * self.constraints
        weighted = min(self.check.budget // (2 * tails), most_weighted(self.dimensions, tails) // 2)
        if tail < COMMON and weighted >= ORDINARY_BUDGET // 2 and (self.designs == 1 or share > MOST_FREE):
            error = self.deviates * float(np.sqrt(IMPORTANCE_VARIANCE / weighted))
            share = min(share, error / (1 + error))
        return share if share <= MOST_GIVEN_UP else 0.0

    def of_value(self, deviation: float) -> float:
        """For any other constraint, whose estimate from n samples has the standard error `deviation` / sqrt(n)."""
        return self.deviates * deviation / np.sqrt(min(self.samples, EASY_SAMPLES)) if self.samples else 0.0
