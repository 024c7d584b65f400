"""What a few values leave open about the inputs' laws: all the parameters that were estimated, and their joint law."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtri, ndtr, ndtri

from gidf_cli.base.arrays import Array
from gidf_cli.base.seeds import stream
from gidf_cli.uncertainty.fitted.estimate import Estimate, Fit
from gidf_cli.uncertainty.law import Law
from gidf_cli.uncertainty.samplers import sobol

DRAWS = 4096
"""They place the 97.5% quantile of anything to about a hundredth of its standard deviation."""
_OUTER_SCORES = np.linspace(-9, 9, 73)


def _factor(parameters: Array, size: int) -> Array:
    """Cholesky's of a correlation matrix, from any numbers: each row's entries over its diagonal one."""
    factor = np.zeros((*parameters.shape[:-1], size, size)) + np.eye(size)
    factor[(..., *np.tril_indices(size, -1))] = parameters
    return factor / np.linalg.norm(factor, axis=-1, keepdims=True)


def _parameters(covariance: Array) -> Array:
    factor = np.linalg.cholesky(covariance)
    return (factor / np.einsum("...ii->...i", factor)[..., None])[(..., *np.tril_indices(factor.shape[-1], -1))]


@dataclass(frozen=True, eq=False)
class Pairing:
    """Estimates from the columns of the same rows, with the correlation of their normal scores."""

    members: tuple[int, ...]
    correlation: Array
    count: float

    def drawn(self, scores: Array, more: Array) -> tuple[Array, Array]:
        """The members' scores as (draws, members, 2), and the correlation's parameters, from independent scores.

        The covariance is drawn from its inverse Wishart law by Bartlett's decomposition, and the means given that. So
        columns that move together also err together.
        """
        size = len(self.members)
        freedom, bartlett = self.count + size - 2 - np.arange(size), np.zeros((len(scores), size, size))
        bartlett[:, range(size), range(size)] = np.sqrt(chdtri(freedom, ndtr(scores[..., 0])))
        bartlett[(..., *np.tril_indices(size, -1))] = more
        root = np.linalg.cholesky(self.correlation) @ np.linalg.inv(bartlett).swapaxes(1, 2)
        variances = (root**2).sum(axis=2)
        spreads = -ndtri(chdtr(self.count - 1, 1 / variances).clip(1e-12, 1 - 1e-12))
        centres = (root @ scores[..., 1:])[..., 0] / np.sqrt(variances)
        return np.stack([spreads, centres], axis=-1), _parameters(root @ root.swapaxes(1, 2))


class Guess(NamedTuple):
    """One value of all that a `Doubt` leaves open: which family each estimate has, and the parameters."""

    families: tuple[int, ...]
    parameters: Array
    lean: float = 0.0
    """The one-sided confidence at which it makes some series as high as the data allow, or if negative as low."""
    deviation: float = 0.0
    """Of what it was chosen for, over all that the data allow: in a reliability index, or in a moment's own units."""
    design: Array | None = None
    """At which it was chosen, if that was on a large sample."""
    compared_at: Array | None = None
    """The design at which its families were found to be the worst."""


class Part(NamedTuple):
    """One set of data, and the columns of the parameters that rest on it."""

    name: str
    observations: float
    columns: Array


@dataclass(frozen=True, eq=False)
class Doubt:
    """The parameters are a centre and a spread for each estimate, then each pairing's."""

    estimates: tuple[Estimate, ...]
    pairings: tuple[Pairing, ...] = ()
    varying: tuple[int, ...] = ()
    correlated: tuple[int, ...] = ()
    cholesky: Array | None = None
    """These three are as the inputs that fit best have them."""
    _draws: dict[tuple[int, ...], Array] = field(default_factory=dict)

    def fits(self, families: Sequence[int]) -> list[Fit]:
        return [estimate.fits[own] for estimate, own in zip(self.estimates, families)]

    @cached_property
    def _pairing_columns(self) -> list[Array]:
        counts = [len(own.members) * (len(own.members) - 1) // 2 for own in self.pairings]
        ends = 2 * len(self.estimates) + np.cumsum(counts, dtype=int)
        return [np.arange(end - count, end) for end, count in zip(ends, counts)]

    @cached_property
    def parts(self) -> list[Part]:
        alone = set(range(len(self.estimates))).difference(*(own.members for own in self.pairings))
        groups = [((k,), np.arange(0)) for k in sorted(alone)]
        return [
            Part(
                "+".join(self.estimates[k].name for k in members),
                self.estimates[members[0]].count,
                np.concatenate([*([2 * k, 2 * k + 1] for k in members), more]),
            )
            for members, more in (*groups, *zip((own.members for own in self.pairings), self._pairing_columns))
        ]

    @property
    def trials(self) -> int:
        """Of families, to find the worst for one estimate after the other."""
        return 1 + sum(len(own.fits) - 1 for own in self.estimates)

    def best(self, families: tuple[int, ...] | None = None) -> Guess:
        families = families or (0,) * len(self.estimates)
        own = [fit.best for fit in self.fits(families)] + [_parameters(own.correlation) for own in self.pairings]
        return Guess(families, np.concatenate(own))

    def draws(self, families: tuple[int, ...]) -> Array:
        """As (DRAWS, parameters). Any first power of two of them is a balanced sample."""
        if families not in self._draws:
            found = ndtri(sobol(DRAWS, len(self.best().parameters), stream(0, "doubt")))
            scores = found[:, : 2 * len(families)].reshape(DRAWS, -1, 2).copy()
            for pairing, columns in zip(self.pairings, self._pairing_columns):
                scores[:, pairing.members], found[:, columns] = pairing.drawn(
                    scores[:, pairing.members], found[:, columns]
                )
            for k, fit in enumerate(self.fits(families)):
                found[:, 2 * k : 2 * k + 2] = fit.pivots.at(scores[:, k])
            self._draws[families] = found
        return self._draws[families]

    def _correlations(self, parameters: Array) -> Array:
        """Of the correlated components, for each row of parameters."""
        assert self.cholesky is not None
        found = np.tile(self.cholesky @ self.cholesky.T, (len(parameters) if self.pairings else 1, 1, 1))
        for pairing, columns in zip(self.pairings, self._pairing_columns):
            places = np.array([self.correlated.index(self.estimates[k].components[0]) for k in pairing.members])
            factor = _factor(parameters[:, columns], len(places))
            found[:, places[:, None], places] = factor @ factor.swapaxes(1, 2)
        return found

    def _by_component(self, own: Sequence[Law]) -> dict[int, Law]:
        return {i: law for estimate, law in zip(self.estimates, own) for i in estimate.components}

    def laws(self, guess: Guess) -> dict[int, Law]:
        fits = enumerate(self.fits(guess.families))
        return self._by_component([fit.law(guess.parameters[2 * k : 2 * k + 2]) for k, fit in fits])

    def cholesky_at(self, guess: Guess) -> Array | None:
        return np.linalg.cholesky(self._correlations(guess.parameters[None])[0]) if self.pairings else self.cholesky

    def outer_laws(self, confidence: float) -> dict[int, Law]:
        """Each with the far end of its confidence band at every level."""

        def outer(estimate: Estimate) -> Law:
            bands = np.array([fit.band(_OUTER_SCORES, confidence) for fit in estimate.fits])
            ends = np.where(_OUTER_SCORES < 0, bands[:, 0].min(axis=0), bands[:, 1].max(axis=0))
            ends[len(ends) // 2] = bands[0, :, len(ends) // 2].mean()
            return Law(
                lambda unit: np.interp(ndtri(unit), _OUTER_SCORES, ends),
                ends[0],
                ends[-1],
                normal=lambda z: np.interp(z, _OUTER_SCORES, ends),
            )

        return self._by_component(list(map(outer, self.estimates)))

    def log_densities(self, families: tuple[int, ...], parameters: Array, points: Array, scores: Array) -> Array:
        """As (rows of parameters, points), but for terms that none changes. `scores` are the varying inputs'."""
        total, moved = np.zeros((len(parameters), len(points))), dict[int, Array]()
        for k, (estimate, fit) in enumerate(zip(self.estimates, self.fits(families))):
            own = parameters[:, 2 * k, None], parameters[:, 2 * k + 1, None]
            for i in estimate.components:
                total += fit.log_density(points[:, i], *own)
                if i in self.correlated:
                    moved[i] = fit.score(points[:, i], *own)
        if not moved:
            return total
        known = dict(zip(self.varying, scores.T)) | moved
        axes = [place for place, i in enumerate(self.correlated) if i in known]
        z = np.stack([np.broadcast_to(known[self.correlated[place]], total.shape) for place in axes], axis=1)
        correlations = self._correlations(parameters)[:, axes][:, :, axes]
        copula = ((np.linalg.inv(correlations) - np.eye(len(axes))) @ z * z).sum(axis=1)
        return total - (copula + np.linalg.slogdet(correlations)[1][:, None]) / 2
