"""What the runs so far have taught: the surrogate, and the user's criteria rewritten to be followed on it."""

from dataclasses import dataclass

from scipy.special import stdtrit

from gidf_cli.assess.learning.surrogate import Surrogate
from gidf_cli.assess.surfaces.formulation import Formulation

CALIBRATING_RUNS = 12
"""The fit's claimed error is measured on so many of the latest runs, which gives it as many degrees of freedom."""


@dataclass(frozen=True, eq=False)
class Knowledge(Formulation):
    source: Surrogate

    @property
    def surrogate(self) -> Surrogate:
        return self.source

    @property
    def deviates(self) -> float:
        return float(stdtrit(CALIBRATING_RUNS, (1 + self.confidence) / 2))
