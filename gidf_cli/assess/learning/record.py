"""The learner's state: the runs that it has asked for, and how well it had foreseen each.

A checkpoint holds just this.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.fits.output import Form
from gidf_cli.models.arguments import Fidelity

COARSE, INITIAL, PROBE, FOLLOW_UP, LEARNING = -5, -4, -3, -2, -1
"""Purposes of a run. One of 0 or more is the constraint on whose limit state it was placed."""


@dataclass(frozen=True, eq=False)
class Runs:
    designs: Array
    points: Array
    purposes: Array
    allowances: Array
    """For a run that tests a constraint: a residual too small to matter."""

    @classmethod
    def of(cls, designs: Array, points: Array, purpose: int, allowance: float = 0.0) -> Self:
        designs = np.broadcast_to(designs, (len(points), designs.shape[-1]))
        return cls(np.array(designs), points, np.full(len(points), purpose), np.full(len(points), allowance))

    def at_level(self, fidelity: Fidelity, level: int) -> "Runs":
        """The same at a coarser level, where they test nothing."""
        points = self.points.copy()
        points[:, fidelity.place] = fidelity.values[level]
        return Runs(self.designs, points, np.where(self.purposes == INITIAL, INITIAL, COARSE), self.allowances)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array | slice | list[int]) -> "Runs":
        return Runs(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: "Runs") -> "Runs":
        return Runs(*map(np.concatenate, zip(vars(self).values(), vars(other).values())))


@dataclass(frozen=True, eq=False)
class Record:
    turn: int
    adopted: Array
    """Rows of arguments that the journal held when the learner began."""
    done: Runs
    rows: Array
    """The arguments of those."""
    agreed: Array
    """For each of them that tested a constraint, whether the fit had foreseen it."""
    predicted: Array
    surprises: Array
    """As (runs, elements): what the fit expected before it saw each run, and its residual in claimed deviations."""
    flight: Runs
    sizes: tuple[int, ...]
    """Of the batches in flight."""
    focus: Array
    """Designs that the next round starts from, the best first."""
    probed: Array
    """Each design that has been probed, and in the last column the risk that its probes vouch for."""
    followed: int = 0
    """How many of those sets of probes have had their surprises followed up."""
    elements: tuple[str, ...] = ()
    forms: tuple[Form, ...] = ()
    last_focus: Array | None = None
    """The last fit: its elements, their forms, and the focus that it began from. None before there is one."""
    held_near: Array | None = None
    """A probed design that the answer must stay near, once the budget cannot probe another."""
    settled: int = 0
    """Rounds in a row in which more runs could gain too little."""
    gain: float = np.inf
    """What more runs could gain, in tolerances."""
    ending: str = ""
    budget: int = 0
    tolerance: float = 0.0
    """Either "converged" or "budget", and the settings of the last round."""

    @classmethod
    def new(cls, variables: int, inputs: int, arguments: int, focus: Array) -> Self:
        none, blank = Runs.of(np.empty((0, variables)), np.empty((0, inputs)), INITIAL), np.empty((0, 0))
        rows = np.empty((0, arguments))
        return cls(0, rows, none, rows, np.empty(0, bool), blank, blank, none, (), focus, np.empty((0, variables + 1)))
