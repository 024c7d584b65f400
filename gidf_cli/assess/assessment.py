"""What is known of some designs: values, intervals and verdicts, and what those rest on."""

from dataclasses import dataclass, field, replace

import numpy as np

from gidf_cli.assess.splitting import Split
from gidf_cli.base.arrays import Array
from gidf_cli.problem.criteria import UNDECIDED, Criteria

OVER_LAWS = "sampling over laws"
_BY_DESIGN = ("scores", "low", "high", "methods", "verdicts", "sizes", "needed")


@dataclass(frozen=True)
class Basis:
    """What verdicts from a fit rest on."""

    is_earned: bool
    """Whether runs have tested the fit enough for `met` or `broken`."""
    sentence: str
    """What they rest on, or what they lack."""
    budget: int
    runs_to_decide: int
    """About how many more, if they are undecided. 0 if no number would do."""


@dataclass(frozen=True, eq=False)
class Assessment:
    """Arrays are (designs, criteria), unless they say otherwise."""

    scores: Array
    low: Array
    high: Array
    """NaN where there is no interval."""
    methods: Array
    verdicts: Array
    """One for each design."""
    sizes: Array
    """Of the sample behind each value."""
    needed: Array
    """For an undecided constraint, the size of such a sample that would decide it. Otherwise 0."""
    samples: int
    """Of the first sample, on which `curves` rest."""
    curves: dict[str, Array]
    """For some outputs, the sorted sample at `ecdf_steps`, as (designs, steps)."""
    replicates: Array | None = None
    """Of the scores on the first sample, as (designs, replicates, criteria), if they were asked for."""
    basis: Basis | None = None
    withheld: str = ""
    """Why the verdicts are undecided whatever the intervals say."""
    beyond_data: str = ""
    """Why a constraint cannot be met, if that is for the want of measured values."""
    splits: dict[int, Split] = field(default_factory=dict)
    """By column, for a lone design whose laws are in doubt."""

    @classmethod
    def unchecked(cls, scores: Array, method: str) -> "Assessment":
        """Values that no fresh sample has confirmed."""
        blank, none = np.full(scores.shape, np.nan), np.zeros(scores.shape)
        return cls(
            scores, blank, blank, np.full(scores.shape, method), np.full(len(scores), UNDECIDED), none, none, 0, {}
        )

    def decisions(self, criteria: Criteria) -> tuple[Array, Array]:
        """As (designs, constraints): which are met and which broken. A fit that is not vouched for decides nothing."""
        met, broken = criteria.decisions(self.low, self.high)
        is_decisive = self.basis is None or self.basis.is_earned
        counts = [is_decisive or not criteria.only(constraints=[c]).query.outputs for c in criteria.constraints]
        stands = np.array(counts, dtype=bool) & (not self.withheld)
        return met & stands, broken & stands

    def __add__(self, other: "Assessment") -> "Assessment":
        joined = {name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _BY_DESIGN}
        curves = {name: np.vstack([own, other.curves[name]]) for name, own in self.curves.items()}
        return replace(self, curves=curves, replicates=None, splits={}, **joined)  # type: ignore[arg-type]
