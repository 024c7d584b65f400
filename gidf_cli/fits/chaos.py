"""A sparse polynomial chaos in Legendre polynomials.

The basis grows from the terms that have earned a place, as in Blatman and Sudret's adaptive scheme,
because a full basis of useful degree is far too large. Orthogonal matching pursuit picks new terms.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import cho_factor, cho_solve
from sklearn.linear_model import orthogonal_mp

from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array

_DEGREE = 16
_MOST_TERMS = 600
_CANDIDATE_VALUES = 12_000_000


def basis(x: Array, degrees: Array) -> Array:
    """The polynomials with these degrees, which are (terms, axes), as (terms, rows)."""
    values = np.ones((len(degrees), len(x)))
    for axis, own in enumerate(degrees.T):
        if (used := np.flatnonzero(own)).size:
            table = legvander(x[:, axis].clip(-1.1, 1.1), own.max()) * np.sqrt(2 * np.arange(own.max() + 1) + 1)
            values[used] *= np.ascontiguousarray(table.T)[own[used]]
    return values


def _least_squares(values: Array, y: Array) -> tuple[Array, float, Array]:
    """Coefficients, the corrected leave-one-out error, and what dropping each term would add to the squared error."""
    gram = values @ values.T + 1e-9 * len(y) * np.eye(len(values))
    inverse = cho_solve(cho_factor(gram), np.eye(len(values)))
    coefficients = inverse @ (values @ y)
    misses = (y - coefficients @ values) / np.maximum(1 - ((inverse @ values) * values).sum(axis=0), 1e-6)
    error = (misses**2).mean() * len(y) / max(len(y) - 2 * len(values), 1)
    return coefficients, float(error), coefficients**2 / inverse.diagonal()


@dataclass(frozen=True, eq=False)
class Chaos:
    degrees: Array
    coefficients: Array
    split: int
    """How many of the axes are the design's."""

    def at(self, x: Array) -> Array:
        return self.coefficients @ basis(x, self.degrees)

    @cached_property
    def _by_sample_term(self) -> tuple[Array, Array]:
        own, which = np.unique(self.degrees[:, self.split :], axis=0, return_inverse=True)
        return own, np.eye(len(own))[which.ravel()] * self.coefficients[:, None]

    def design_terms(self, designs: Array) -> Array:
        return basis(designs, self.degrees[:, : self.split]).T @ self._by_sample_term[1]

    def sample_terms(self, points: Array) -> Array:
        return basis(points, self._by_sample_term[0])


def _candidates(degrees: Array, room: int) -> Array:
    """New terms: every low one, and the neighbours of those in `degrees`, which come weightiest first."""
    steps = np.eye(degrees.shape[1], dtype=np.int8)
    moves = np.vstack([steps, -steps, 2 * steps])
    near = (degrees[: max(1, 2 * room // len(moves)), None] + moves).reshape(-1, len(steps))
    pairs = (steps[:, None] + steps).reshape(-1, len(steps)) if len(steps) ** 2 < room else steps
    found = np.vstack([degrees, steps, 2 * steps, 3 * steps, pairs, near])
    found = found[(found.min(axis=1) >= 0) & (found.max(axis=1) <= _DEGREE) & ((found > 0).sum(axis=1) <= 4)]
    first = np.sort(np.unique(found.view(f"V{len(steps)}").ravel(), return_index=True)[1])
    return found[first[first >= len(degrees)][:room]]


def fit_chaos(x: Array, y: Array, split: int) -> Chaos:
    """Terms are added and pruned until the leave-one-out error stops falling."""
    degrees, most = np.zeros((1, x.shape[1]), np.int8), min(_MOST_TERMS, max(2, len(y) * 2 // 5))
    values = basis(x, degrees)
    coefficients, least, _ = _least_squares(values, y)
    best, stalls = Chaos(degrees, coefficients, split), 0
    for _ in range(30):
        interrupt.check()
        if stalls >= 3 or least < 1e-10 * y.var() + 1e-300:
            break
        residual, candidates = y - coefficients @ values, _candidates(degrees, _CANDIDATE_VALUES // len(y))
        offered = basis(x, candidates)
        sizes = np.maximum(np.linalg.norm(offered, axis=1), 1e-300)
        count = max(1, min(8 + len(degrees) // 2, len(y) // 8, len(candidates)))
        likely = np.argsort(-np.abs(offered @ residual) / sizes, kind="stable")[: 4 * count]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # it says so when fewer terms suffice
            weights = orthogonal_mp(
                (offered[likely] / sizes[likely, None]).T, residual / (residual.std() or 1), n_nonzero_coefs=count
            )
        picked = likely[np.flatnonzero(weights)]
        degrees, values = np.vstack([degrees, candidates[picked]]), np.vstack([values, offered[picked]])
        coefficients, _, worth = _least_squares(values, y)
        noise = ((y - coefficients @ values) ** 2).sum() / max(len(y) - len(degrees), 1)
        worth[0] = np.inf
        kept = np.argsort(-worth, kind="stable")[: max(1, min(most, np.count_nonzero(worth > 6 * noise)))]
        degrees, values = degrees[kept], values[kept]
        coefficients, error, _ = _least_squares(values, y)
        stalls = 0 if error < 0.85 * least else stalls + 1
        if error < least:
            best, least = Chaos(degrees, coefficients, split), error
    return best
