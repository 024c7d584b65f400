"""What the learning loop works toward: one design's statistics, an optimum, or a front."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gidf_cli.assess.learning.choosing import Moving, Target
from gidf_cli.assess.learning.knowledge import Knowledge
from gidf_cli.base.arrays import Array
from gidf_cli.problem.criteria import Criteria

PROBED_SHARE = 0.5
"""Of a constraint's risk: the level at which probes are placed."""
_RISK_OF_MOMENTS = 1e-3  # for a constraint with no level. A rarer way to fail would have to be vast to move a mean


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a goal makes of one round's fit."""

    designs: Array
    """The answer, as it stands."""
    scores: Array
    """The user's criteria there."""
    focus: Array
    """For the next round to start from."""
    gain: float
    """What more runs could gain, as a multiple of the tolerance."""
    targets: list[Target]
    """Where runs would teach most."""
    tests: list[Target]
    """For each constraint that rests on the fit, its limit state at the answer."""
    bound: float | None
    """The least risk that a constraint allows."""
    risk: float | None
    """The level for probes, if any are needed."""
    moved: Moving | None = None
    exploring: Sequence[Target] = ()
    """Where the fit's error could hide a better answer."""


class Goal(Protocol):
    @property
    def tolerance(self) -> float:
        """The gain that is not worth more runs. With 0 the budget is spent."""

    @property
    def is_local(self) -> bool:
        """Whether the fit matters most near one design."""

    def designs(self, unit: Array) -> Array:
        """From points of the unit cube: designs spread evenly over all that may matter."""

    def first_designs(self, unit: Array, starts: Array) -> Array:
        """The same for the initial runs. `starts` are the user's."""

    def is_near(self, designs: Array, others: Array) -> Array:
        """Which designs are so near one of the others that a run there speaks for it."""

    def outlook(self, knowledge: Knowledge, focus: Array, near: Array | None, boldness: float) -> Outlook:
        """With `near`, the answer must stay near that design.

        `boldness` is from 0 to 1: how far to look for a better one.
        """

    def second_look(self, knowledge: Knowledge, outlook: Outlook, unseen: float) -> list[Target]:
        """Before the loop ends: where the verdict's own sample, which is far larger than a round's, still has
        doubts.
        """


def least_risk(criteria: Criteria) -> float | None:
    """The farthest tail in any constraint that rests on the model. None if no constraint does."""
    risks = [
        min((min(level, 1 - level) for level in criteria.levels_of(c)), default=_RISK_OF_MOMENTS)
        for c in criteria.constraints
        if criteria.only(constraints=[c]).query.outputs
    ]
    return float(np.min(risks)) if risks else None
