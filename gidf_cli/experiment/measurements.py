"""Inputs that are columns of a data file: their weights, the rows that they share, and what they cannot tell."""

import itertools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError
from gidf_cli.base.remarks import Remarks
from gidf_cli.base.text import listed
from gidf_cli.experiment import schema
from gidf_cli.readers.columns import Columns
from gidf_cli.readers.text import locate
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.law import ROWS_BEYOND, Law
from gidf_cli.uncertainty.laws.measured import measured, paired

_LEAST_CORRELATION = 0.2  # of ranks; a weaker one changes a sum's deviation by under a tenth
_SIGNIFICANT = 2.5  # standard errors of a rank correlation, which chance passes about once in a hundred
_NEARLY_TIED = 0.95  # this is worth a warning from any number of rows


def within(values: Array, bounds: Any) -> Array:
    """Which values `bounds` keep."""
    if isinstance(bounds[0], list):
        raise InputError("listed values take one pair of bounds. Write [low, high].")
    kept: Array = (values >= bounds[0]) & (values <= bounds[1])
    if not kept.any():
        raise InputError(f"no value lies within the bounds [{bounds[0]:g}, {bounds[1]:g}]. Widen them.")
    return kept


def _ranks(values: Array) -> Array:
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks: Array = (np.cumsum(counts) - counts / 2)[which]
    return ranks


class Measurements:
    def __init__(self, specs: dict[str, schema.Uncertain], folder: Path, remarks: Remarks) -> None:
        self.specs, self._columns = specs, dict[tuple[Columns, str | None], Array]()
        self._laws = dict[str, Law]()
        self.paths = {name: locate(folder, spec.data or "") for name, spec in specs.items()}
        places = {name: (self.paths[name].resolve(), spec.sheet) for name, spec in specs.items()}
        files = dict[tuple[Path, str | None], Columns]()
        for name, place in places.items():
            sharing = [spec for other, spec in specs.items() if places[other] == place]
            wanted = [
                *(own.column for own in sharing),
                *(own.weights for own in sharing if isinstance(own.weights, str)),
            ]
            files.setdefault(place, Columns(self.paths[name], place[1], list(dict.fromkeys(wanted)), remarks))
        self.files = {name: files[place] for name, place in places.items()}

    def _read(self, name: str, column: str | None) -> Array:
        if (key := (self.files[name], column)) not in self._columns:
            self._columns[key] = key[0].censored(column)[0] if self.specs[name].dist else key[0].numbers(column)
        return self._columns[key]

    def _values(self, name: str) -> Array:
        return self._read(name, self.specs[name].column)

    def _is_same_file(self, name: str, other: str) -> bool:
        return self.files[name] is self.files[other]

    def _group(self, name: str) -> list[str]:
        """The inputs that share their row with this one, itself included. One that varies comes first."""
        if not self.specs[name].paired:
            return [name]
        group = [other for other, spec in self.specs.items() if spec.paired and self._is_same_file(name, other)]
        return sorted(group, key=lambda other: np.ptp(self._values(other)) == 0)

    def _weights(self, group: list[str]) -> Array | None:
        given = [self.specs[name].weights for name in group if self.specs[name].weights is not None]
        if any(own != given[0] for own in given):
            raise InputError(f"{listed(group)} share their rows, so they must have the same weights.")
        if not given:
            return None
        return self._read(group[0], given[0]) if isinstance(given[0], str) else np.array(given[0])

    def law(self, name: str) -> Law:
        group = self._group(name)
        if name not in self._laws:
            self._laws |= zip(group, self._laws_of(name, group))
        return self._laws[name]

    def _laws_of(self, name: str, group: list[str]) -> list[Law]:
        columns, weights = [self._values(own) for own in group], self._weights(group)
        try:
            law = measured(columns[0], weights)
            cuts = [within(values, bounds) for own, values in zip(group, columns) if (bounds := self.specs[own].bounds)]
            if cuts:
                if not (kept := np.all(cuts, axis=0)).any():
                    raise InputError("no row lies within all the bounds. Widen them.")
                columns, weights = [own[kept] for own in columns], None if weights is None else weights[kept]
                law = measured(columns[0], weights)
        except InputError as error:
            raise InputError(f"{self.paths[name]}: {error}") from None
        return [law] if len(group) == 1 else paired(columns, weights)

    def followers(self, inputs: Inputs) -> dict[int, int]:
        spans, found = {variable.name: span for variable, span in inputs.layout.spans.items()}, dict[int, int]()
        for name in (name for name, spec in self.specs.items() if not spec.dist):
            group = [own for own in self._group(name) if (law := inputs.laws[spans[own][0]]).low < law.high]
            if name in group[1:]:
                if len(spans[name]) != len(spans[group[0]]):
                    raise InputError(f"{name} and {group[0]} are paired, so they must have the same size.")
                found |= dict(zip(spans[name], spans[group[0]]))
        return found

    def remark_on_pairs(self, remarks: Remarks) -> None:
        for name, spec in self.specs.items():
            if (
                spec.paired
                and len(self._group(name)) == 1
                and any(self._is_same_file(name, other) for other in self.specs if other != name)
            ):
                remarks.warn(
                    f"{name} is paired, but no other input of its file is. Add paired = true to each that "
                    f"shares its row."
                )
        for first, second in itertools.combinations(self.specs, 2):
            specs = self.specs[first], self.specs[second]
            is_settled = all(spec.paired for spec in specs) or any(spec.paired is False for spec in specs)
            if is_settled or not self._is_same_file(first, second) or specs[0].column == specs[1].column:
                continue
            ranks = [_ranks(self._values(name)) for name in (first, second)]
            if len(ranks[0]) < 3 or not all(np.ptp(own) for own in ranks):
                continue
            rho = float(np.corrcoef(ranks[0], ranks[1])[0, 1])
            if abs(rho) > min(_NEARLY_TIED, max(_LEAST_CORRELATION, _SIGNIFICANT / math.sqrt(len(ranks[0]) - 1))):
                remarks.warn(
                    f"The columns of {first} and {second} in {self.paths[first].name} move together (rank correlation "
                    f"{rho:.2f}), but their rows are drawn apart. Add paired = true to both to keep each row "
                    f"whole, or paired = false."
                )


def warn_of_reach(inputs: Inputs, levels: Iterable[float], remarks: Remarks) -> None:
    """Resampling never gives a value that was not measured, so it cannot show a tail that the rows have not met."""
    tail = min((min(level, 1 - level) for level in levels if 0 < level < 1), default=1)
    for variable, span in inputs.layout.spans.items():
        law = inputs.laws[span[0]]
        if isinstance(law, Law) and law.low < law.high and tail * law.observations < ROWS_BEYOND:
            remarks.warn(
                f"The data cannot tell a tail of {tail:.3g}: {variable.name} rests on {law.observations:,.0f} "
                f"effective rows, and is "
                f"never drawn outside [{law.low:g}, {law.high:g}]. No constraint on it can be met there. Add dist to "
                "fit a law to it, which gidf fit helps to choose, or measure more."
            )
