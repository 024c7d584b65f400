"""From a correlation of the inputs themselves to that of their Gaussian copula (Nataf's model).

With each input's Hermite coefficients a_k, Mehler's formula gives the correlation that a copula's r brings about:

    rho(r) = sum over k >= 1 of a_k b_k r^k

It rises with r, so it has one root (Liu and Der Kiureghian 1986). Spearman's is the same for the inputs' ranks.
"""

import math
from functools import lru_cache

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import InputError
from gidf_cli.uncertainty.law import Law

_DEVIATES = np.linspace(-10, 10, 20_001)
_TERMS = 300  # a smooth law needs twenty; the jumps of a discrete one need them all
_TAIL_SHARE = 1e-3  # a variance that gets this much from beyond 8 deviates does not exist
_PERFECT = 1e-9  # two laws of one shape come this near to a correlation of 1 on the grid
LEAST_EIGENVALUE = 1e-12


@lru_cache(maxsize=2048)
def _expansion(law: Law, of_ranks: bool) -> tuple[Array, Array]:
    """Standardised values at `_DEVIATES`, each times the root of its weight, and their Hermite coefficients."""
    weights = np.exp(-(_DEVIATES**2) / 2)
    weights /= weights.sum()
    with np.errstate(all="ignore"):
        values = law.from_normal(_DEVIATES)
        if of_ranks:  # tied values share the middle of their ranks
            which = np.unique(values, return_inverse=True)[1]
            masses = np.bincount(which, weights)
            values = (np.cumsum(masses) - masses / 2)[which]
        values = (values - weights @ values) * np.sqrt(weights)
        values /= np.abs(values).max()
        values /= np.linalg.norm(values)
    if not (values[np.abs(_DEVIATES) > 8] ** 2).sum() < _TAIL_SHARE:
        raise InputError('a law with no finite variance has no Pearson correlation. Use kind = "spearman".')
    before, polynomial, coefficients = np.zeros(len(values)), np.sqrt(weights), [0.0]
    for degree in range(1, _TERMS):
        before, polynomial = polynomial, (_DEVIATES * polynomial - math.sqrt(degree - 1) * before) / math.sqrt(degree)
        coefficients.append(values @ polynomial)
    return values, np.array(coefficients)


@lru_cache(maxsize=4096)
def copula_correlation(first: Law, second: Law, rho: float, kind: str) -> float:
    if kind == "copula" or rho == 0:
        return rho
    if first.low == first.high or second.low == second.high:
        raise InputError("a fixed value has no correlation. Leave it out.")
    if kind == "spearman" and not (first.discrete or second.discrete):
        return rho if abs(rho) == 1 else 2 * math.sin(math.pi * rho / 6)
    from scipy.optimize import brentq

    (a, a_terms), (b, b_terms) = (_expansion(law, kind == "spearman") for law in (first, second))
    least, most, series = float(a @ b[::-1]), float(a @ b), np.polynomial.Polynomial(a_terms * b_terms)
    if abs(rho) == 1 and abs((most if rho > 0 else least) - rho) < _PERFECT:
        return rho
    if not least < rho < most:
        raise InputError(
            f"these laws can only have a {kind.title()} correlation between {least:.4g} and {most:.4g}, not {rho:g}."
        )

    def miss(r: float) -> float:
        """What the series leaves out at 1 or -1 is added as one more term."""
        rest = most - series(1) if r > 0 else least - series(-1)
        return float(series(r) + rest * abs(r) ** _TERMS - rho)

    return float(brentq(miss, -1, 1, xtol=1e-14))


def conflicting(matrix: Array) -> list[int]:
    """Rows whose correlations no inputs can have together, and of which none can be spared. Empty if all is well."""

    def is_impossible(rows: list[int]) -> bool:
        return bool(np.linalg.eigvalsh(matrix[np.ix_(rows, rows)])[0] < LEAST_EIGENVALUE)

    rows = list(range(len(matrix)))
    if not is_impossible(rows):
        return []
    by_part = np.argsort(np.abs(np.linalg.eigh(matrix)[1][:, 0]), kind="stable").tolist()
    for row in by_part:
        if is_impossible(others := [other for other in rows if other != row]):
            rows = others
    return rows
