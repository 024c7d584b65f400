"""Where an interval's width comes from, and what more data would take off it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.formula.graph import directions, leaf
from gidf_cli.problem.criteria import Criteria

if TYPE_CHECKING:
    from gidf_cli.assess.surfaces.bracket import Bracket

GROWTH = 3
"""Of a set of data, in the forecast. That about halves its part of an interval."""
_FARTHEST_INDEX = 8.0


@dataclass(frozen=True)
class Scale:
    """On which widths add up: a probability's reliability index, and anything else as it is."""

    is_probability: bool

    def of(self, values: Array | float) -> Array:
        from scipy.special import ndtri

        return (
            ndtri(np.clip(values, 0, 1)).clip(-_FARTHEST_INDEX, _FARTHEST_INDEX)
            if self.is_probability
            else np.asarray(values)
        )

    def back(self, values: Array) -> Array:
        from scipy.special import ndtr

        return ndtr(values) if self.is_probability else values


@dataclass(frozen=True, eq=False)
class Split:
    """Of one criterion's interval, on its worse side. The arrays have an entry for each set of data."""

    scale: Scale
    steps: Array
    """Its value, and that end once the data, the fit and the sampling have each added their part."""
    names: list[str]
    observations: Array
    owed: Array
    """Shares of the data's part."""
    with_more: Array
    """Where the data's part would end, with `GROWTH` times as many."""

    @property
    def widths(self) -> Array:
        return np.abs(np.diff(self.scale.of(self.steps)))

    @property
    def shares(self) -> dict[str, float]:
        data, fit, sampling = self.widths / (self.widths.sum() or 1)
        return dict(zip([*self.names, "(fit)", "(sampling)"], [*(data * self.owed).tolist(), fit, sampling]))

    @property
    def gains(self) -> Array:
        return np.abs(self.scale.of(self.with_more) - self.scale.of(self.steps[1]))


def _variants(bracket: "Bracket", side: int) -> Array:
    """A statistic's four steps, and then its data's end without each part, and with more of each."""
    from gidf_cli.assess.surfaces.leaning import dependence

    steps, scale = bracket.steps(side), Scale(bracket.middle.quantity.is_probability)
    value, end = scale.of(steps[:2])
    shares = dependence(bracket.centres[side * bracket.formulation.lean], GROWTH).ravel()
    return np.append(steps, scale.back(end - shares * (end - value)))


def splits_of(criteria: Criteria, design: Array, brackets: Sequence["Bracket"]) -> dict[int, Split]:
    """By column, for each criterion that doubt about the laws bears on. There is a bracket for each statistic."""
    found, doubt = dict[int, Split](), brackets[0].formulation.inputs.doubt if brackets else None
    for column, criterion in enumerate(criteria.all if doubt else ()):
        assert doubt is not None
        count, signs = len(doubt.parts), directions(criterion.node)
        values = np.zeros((4 + 2 * count, len(brackets)))
        with np.errstate(invalid="ignore"):
            for i in criterion.statistics:
                values[:, i] = _variants(brackets[i], criterion.sign * (signs[leaf("statistic", i)] or 1))
        steps, without, with_more = np.split(criteria.combine(design[None], values)[:, column], [4, 4 + count])
        scale = Scale(criteria.is_chance(criterion))
        if np.isfinite(steps).all() and (owed := np.abs(scale.of(without) - scale.of(steps[1]))).sum() > 0:
            names, observations = (
                [part.name for part in doubt.parts],
                np.array([part.observations for part in doubt.parts]),
            )
            found[column] = Split(scale, steps, names, observations, owed / owed.sum(), with_more)
    return found
