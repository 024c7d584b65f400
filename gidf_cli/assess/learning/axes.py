"""The axes that a fit works in: the model's own arguments, so that a design and its scatter are one axis."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.fits.kernel import Groups
from gidf_cli.formula.graph import leaves
from gidf_cli.models.arguments import SEED, Arguments

_MOST_GROUPS = 30  # each costs as much as a whole plain kernel


class Axes:
    """A number is one axis. A word has an axis for each of its values.

    There are two scalings: as the user gave them, and with every positive argument in logarithms. `survey` holds rows
    of arguments as an initial design would draw them, and `extremes` any that lie farther out. A catalogue's row is
    left out if its numeric columns tell the rows apart, since they say which rows are alike.
    """

    def __init__(self, arguments: Arguments, survey: Array, extremes: Array) -> None:
        self.arguments, self._owners, every = arguments, arguments.layout.owners, np.vstack([survey, extremes])
        self.seed = arguments.layout.columns.index(SEED) if arguments.is_noisy else None
        varies = [
            i
            for i in np.flatnonzero(np.ptp(every, axis=0) > 0).tolist()
            if i not in (self.seed, arguments.level_column)
        ]
        numbers = [i for i in varies if not self._owners[i].labels]
        axes = [(i, -1) for i in numbers]
        for i in (i for i in varies if self._owners[i].labels and not _is_told_apart(every, i, numbers)):
            count = len(self._owners[i].labels)
            axes += [(i, word) for word in range(count if count > 2 else 1)]
        axes = sorted(axes) or [(0, -1)]
        self.columns, self._words = (np.array([own[k] for own in axes], dtype=int) for k in (0, 1))
        self.split = int(np.count_nonzero(self.columns < len(arguments.made.columns)))
        """How many axes are the design's."""
        self._least = every[:, self.columns].min(axis=0)
        is_positive = (self._least > 0) & (self._words < 0)
        is_declared = is_positive & [self._owners[i].log for i in self.columns]
        self._logged = [is_declared, is_positive] if (is_declared != is_positive).any() else [is_declared]
        self._centres, self._units = [], []
        for scaling in range(len(self._logged)):
            usual, reached = self._unscaled(survey, scaling), self._unscaled(every, scaling)
            spreads = np.where(np.ptp(usual, axis=0) > 0, _spread(usual), np.ptp(reached, axis=0) / 2)
            self._centres.append(usual.mean(axis=0))
            self._units.append(np.where((self._words >= 0) | (spreads == 0), 1, spreads))

    def __len__(self) -> int:
        return len(self.columns)

    @property
    def scalings(self) -> range:
        return range(len(self._logged))

    def _unscaled(self, rows: Array, scaling: int) -> Array:
        """Below the least value surveyed, a logarithm goes on as its tangent."""
        values, logged = rows[:, self.columns], self._logged[scaling]
        if logged.any():
            ratios = values[:, logged] / self._least[logged]
            values[:, logged] = np.log(np.maximum(ratios, 1)) + np.minimum(ratios, 1)
        return np.where(self._words >= 0, values == self._words, values) if (self._words >= 0).any() else values

    def origin(self, row: Array | None, scaling: int) -> Array:
        """The middle of the survey, but for the design of a row of arguments."""
        origin = self._centres[scaling].copy()
        if row is not None:
            origin[: self.split] = self._unscaled(row[None], scaling)[0, : self.split]
        return origin

    def of(self, rows: Array, scaling: int, origin: Array) -> Array:
        return (self._unscaled(rows, scaling) - origin) / self._units[scaling]

    def derivatives(self, rows: Array, gradients: Array, scaling: int) -> Array:
        """By the axes, from `gradients` by the arguments. A word has none."""
        stretch = np.where(self._logged[scaling], np.maximum(rows[:, self.columns], self._least), 1)
        return np.where(self._words >= 0, np.nan, gradients[:, self.columns] * stretch * self._units[scaling])

    @cached_property
    def variables(self) -> dict[str, list[int]]:
        """The axes of each."""
        names = [self._owners[i].name for i in self.columns]
        return {name: [axis for axis, own in enumerate(names) if own == name] for name in names}

    def names_of(self, axes: Sequence[int]) -> list[str]:
        """A vector stands for its components, if they are all among them."""
        columns, found = self.arguments.layout.columns, []
        for name, own in self.variables.items():
            found += [name] if set(own) <= set(axes) else [columns[self.columns[i]] for i in own if i in axes]
        return found

    @cached_property
    def movers(self) -> Array | None:
        """For each axis, the design variable that moves it, or -1. None if some axis has several."""
        nodes = self.arguments.tape.nodes()
        used = [leaves([nodes[i]], "design") for i in self.columns]
        return None if max(map(len, used)) > 1 else np.array([own[0] if own else -1 for own in used])

    @property
    def groups(self) -> Groups:
        """One for each component of the longest vectors, with every other axis: a sum over elements has this form."""
        longest = max((self._owners[i].size or 1 for i in self.columns), default=1)
        spans = self.arguments.layout.spans
        places = [
            i - spans[self._owners[i]].start if self._owners[i].size == longest else None for i in self.columns.tolist()
        ]
        groups = tuple(tuple(axis for axis, place in enumerate(places) if place in (k, None)) for k in range(longest))
        return groups if 1 < longest <= _MOST_GROUPS and all(groups) else ()


def _spread(values: Array) -> Array:
    """Each column's standard deviation, whatever its units."""
    sizes = np.maximum(np.abs(values).max(axis=0), 1e-300)
    return sizes * (values / sizes).std(axis=0)


def _is_told_apart(rows: Array, word: int, numbers: list[int]) -> bool:
    words, first, which = np.unique(rows[:, word], return_index=True, return_inverse=True)
    implied = [i for i in numbers if (rows[first, i][which] == rows[:, i]).all()]
    return bool(implied) and len(np.unique(rows[first][:, implied], axis=0)) == len(words)
