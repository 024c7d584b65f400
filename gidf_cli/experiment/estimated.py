"""Inputs whose laws rest on a few values: `dist` with `data`, or with `observations`."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError
from gidf_cli.base.remarks import ASSUMPTION, Remarks
from gidf_cli.base.text import listed, rounded
from gidf_cli.experiment import schema
from gidf_cli.readers.columns import Columns
from gidf_cli.uncertainty.correlation import LEAST_EIGENVALUE
from gidf_cli.uncertainty.description import describe
from gidf_cli.uncertainty.doubt import Doubt, Pairing
from gidf_cli.uncertainty.fitted.estimate import LEAST_EXACT, Comparison, Estimate, Fit
from gidf_cli.uncertainty.fitted.families import Fittable, fittable
from gidf_cli.uncertainty.fitted.likelihood import Bounds, Observed
from gidf_cli.uncertainty.law import Law
from gidf_cli.uncertainty.laws import named
from gidf_cli.uncertainty.laws.measured import check_weights


def place_of(path: Path, column: str | None) -> str:
    return f'{path}, column "{column}"' if column else str(path)


def spelt(fit: Fit) -> str:
    parameters = ", ".join(f"{key} = {rounded(own, 5)}" for key, own in fit.family.parameters(*fit.best).items())
    return f"{fit.family.name} with {parameters}"


def _families(dist: str | Sequence[str] | None) -> list[Fittable]:
    return list(dict.fromkeys(map(fittable, [dist] if isinstance(dist, str) else dist or ())))


def _bounds(bounds: Any) -> Bounds:
    if bounds is not None and isinstance(bounds[0], list):
        raise InputError("a fitted law takes one pair of bounds. Write [low, high].")
    return None if bounds is None else (bounds[0], bounds[1])


def _against_its_data(name: str, fit: Fit) -> str:
    observed = fit.observed
    assert observed is not None
    levels = (np.argsort(np.argsort(fit.levels)) + 0.5) / len(fit.levels)
    exact = np.flatnonzero(observed.sides == 0)
    rows = exact[[0, len(exact) // 2, -1]]
    seen, expected = (
        ", ".join(rounded(x, 4) for x in own) for own in (observed.values[rows], fit.law().quantile(levels[rows]))
    )
    censored = f", {count} of them censored" if (count := np.count_nonzero(observed.sides)) else ""
    return (
        f"{name} is {spelt(fit)}, fitted to {observed.count:,.0f} values{censored}. The least, the middle and the "
        f"greatest are {seen}, where that law would expect {expected}."
    )


@dataclass(eq=False)
class Estimating:
    """Gathers the estimates, one input at a time. `first` is the index of an input's first component."""

    specs: dict[str, schema.Uncertain]
    files: dict[str, Columns]
    remarks: Remarks
    estimates: list[Estimate] = field(default_factory=list)
    _rows: dict[str, tuple[Array, Array, Array]] = field(default_factory=dict)
    """Each fitted input's values, sides and weights, in the order of its file."""

    def _partners(self, name: str) -> list[str]:
        """Those that share its rows, itself included."""
        sharing = [other for other, file in self.files.items() if file is self.files[name] and self.specs[other].paired]
        return sharing if name in sharing else [name]

    def _weights(self, name: str, rows: int) -> Array:
        """They add up to `observations`, or else to Kish's effective count."""
        partners = [self.specs[own] for own in self._partners(name)]
        given = [own.weights for own in partners if own.weights is not None]
        if not all(own.dist for own in partners) or any(own != given[0] for own in given):
            raise InputError(
                f"{listed(self._partners(name))} share their rows, so all need a dist, and the same weights."
            )
        weights = (
            np.ones(rows)
            if not given
            else self.files[name].numbers(given[0])
            if isinstance(given[0], str)
            else np.array(given[0])
        )
        check_weights(np.empty(rows), weights)
        weights = weights / weights.max()
        count = next(
            (own.observations for own in partners if own.observations), weights.sum() ** 2 / (weights @ weights)
        )
        if not given and abs(count - rows) > 0.5:
            raise InputError(f"it has {rows:,} rows, and observations = {count:,}. Remove observations.")
        return weights * count / weights.sum()

    def fitted(self, name: str, first: int, size: int) -> Law:
        spec, place = self.specs[name], place_of(self.files[name].path, self.specs[name].column)
        families, bounds = _families(spec.dist), _bounds(spec.bounds)
        values, sides = self.files[name].censored(spec.column)
        try:
            weights = self._weights(name, len(values))
            self._rows[name] = values, sides, weights = values[weights > 0], sides[weights > 0], weights[weights > 0]
            if bounds is not None and (outside := values[(values < bounds[0]) | (values > bounds[1])]).size:
                raise InputError(f"it holds {outside[0]:g}, which is outside the bounds. Widen them, or mend that row.")
            found = Comparison.of(families, Observed.of(values, sides, weights), bounds)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        fits = found.kept or found.fits[:1]
        self.estimates.append(Estimate(name, tuple(range(first, first + size)), tuple(fits), float(weights.sum())))
        note = _against_its_data(name, fits[0])
        if others := [fit.family.name for fit in fits[1:]]:
            note += f" It may be {listed(others)} too, which the intervals cover."
        if found.kept and (dropped := [own.name for own in families if own not in [fit.family for fit in fits]]):
            note += f" The data rule out {listed(dropped)}."
        self.remarks.note(note, ASSUMPTION)
        if not found.kept:
            self.remarks.warn(
                f"{place} rejects the law of {name}: {listed([own.name for own in families])} (Anderson-Darling "
                f"{fits[0].misfit:.3g}), so no verdict can rest on it. Look for stray rows or mixed batches, and "
                "compare other families with gidf fit."
            )
        return fits[0].law()

    def typed(self, name: str, label: str, components: range, parameters: dict[str, float], bounds: Any) -> None:
        spec = self.specs[name]
        family, count = fittable(str(spec.dist)), spec.observations or 0
        if count < LEAST_EXACT:
            raise InputError(f"observations = {count} cannot tell a spread. That takes {LEAST_EXACT} or more.")
        law = named(str(spec.dist), parameters)
        moments = describe(name, law)
        if not moments.std > 0 or (family.is_positive and law.low != 0):
            raise InputError(
                f"observations needs a law with a finite std above 0, and a {family.name} law unshifted. Give the data "
                "instead."
            )
        fit = Fit.to_moments(family, moments.mean, moments.std, count, _bounds(bounds))
        self.estimates.append(Estimate(label, tuple(components), (fit,), count))

    def _pairing(self, names: list[str]) -> Pairing:
        members = tuple([own.name for own in self.estimates].index(name) for name in names)
        if any(len(self.estimates[k].components) > 1 for k in members):
            raise InputError(f"{listed(names)} are paired and fitted, so none can be a vector. Remove size.")
        scores = np.empty((len(names), len(self._rows[names[0]][0])))
        weights = self._rows[names[0]][2]
        for own, k, (values, sides, _) in zip(scores, members, map(self._rows.__getitem__, names)):
            own[np.lexsort([sides, values])] = ndtri(self.estimates[k].fits[0].levels)
        covariance = np.cov(scores, aweights=weights)
        correlation = covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2))
        if np.linalg.eigvalsh(correlation)[0] < np.sqrt(LEAST_EIGENVALUE):
            raise InputError(
                f"the columns of {listed(names)} follow from each other, or have too few rows. Keep fewer, and make "
                "the rest formulas."
            )
        for a, b in itertools.combinations(range(len(names)), 2):
            self.remarks.note(
                f"{names[a]} and {names[b]} have a correlation of {correlation[a, b]:.2f}, from their rows.", ASSUMPTION
            )
        return Pairing(members, correlation, float(weights.sum()))

    def doubt(self) -> Doubt:
        groups = dict.fromkeys(tuple(self._partners(name)) for name in self._rows)
        return Doubt(tuple(self.estimates), tuple(self._pairing(list(own)) for own in groups if len(own) > 1))
