"""Which inputs drive an output, and which drive a failure: Sobol' indices, first-order and total.

    first_i = Var E[Y | X_i] / Var Y,      total_i = E Var[Y | X_~i] / Var Y

With correlated inputs the same definitions give Kucherenko's indices (Kucherenko, Tarantola and Annoni 2012).
The first-order index then includes what an input tells of the others, and the total one only what is its own.

The estimators are Saltelli's and Jansen's (Saltelli et al. 2010), as in `scipy.stats.sobol_indices`. That
function takes only a power of two of independent inputs, which can leave half of a budget unspent.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gidf_cli.base.arrays import Array
from gidf_cli.stats.intervals import probability_interval
from gidf_cli.uncertainty.samplers import sobol

OfScores = Callable[[Array], Array]
"""Values as (series, points), from the inputs' own normal scores."""
Groups = Sequence[Array]
"""The axes of each input, or of each group of inputs, that gets an index."""
_BALANCE_BITS = 3  # a sample's size has at most this many leading binary digits, so that it is a few whole nets
_ROUND_OFF = (1e-9, 1e-13)  # a variation below the first, or below the second times the values' size, may be round-off
_FEW_BITS = 4  # and it is if most of its steps have no more binary digits than this. A real one fills all that it can


@dataclass(frozen=True, eq=False)
class Indices:
    """Each is (3, inputs): the estimates, and the ends of their intervals."""

    first: Array
    total: Array


def _is_correlated(correlation: Array, group: Array) -> bool:
    """With any input outside it."""
    return bool(np.delete(correlation[group], group, axis=1).any())


def points_a_row(correlation: Array, groups: Groups) -> int:
    """Evaluations for each row of the base sample."""
    return 2 + sum(1 + _is_correlated(correlation, group) for group in groups)


def rows_within(budget: int, correlation: Array, groups: Groups) -> int:
    rows = budget // points_a_row(correlation, groups)
    spare = max(0, rows.bit_length() - _BALANCE_BITS)
    return rows >> spare << spare


def _mixed(a: Array, b: Array, correlation: Array, groups: Groups) -> Iterator[tuple[Array, Array]]:
    """For each group i: scores that share only X_i with `b`, and scores that share all but X_i with `a`.

    The rest is drawn from its conditional law, with the residuals of the other sample. Without correlation the two
    are one.
    """
    precision = np.linalg.inv(correlation)
    for i in groups:
        others_redrawn = a + (b[:, i] - a[:, i]) @ np.linalg.solve(correlation[np.ix_(i, i)], correlation[i])
        others_redrawn[:, i] = b[:, i]
        if not _is_correlated(correlation, i):
            yield others_redrawn, others_redrawn
            continue
        own_redrawn = a.copy()
        own_redrawn[:, i] += (b - a) @ np.linalg.solve(precision[np.ix_(i, i)], precision[i]).T
        yield others_redrawn, own_redrawn


def _ratio(terms: Array, squares: Array, deviate: float) -> Array:
    """mean(terms) / mean(squares), with the delta method's interval, as (3, series).

    It takes the rows to be independent. Sobol' points do better than that, so it errs on the wide side.
    """
    variance = squares.mean(axis=1)
    index = terms.mean(axis=1) / variance
    reach = deviate * (terms - index[:, None] * squares).std(axis=1) / (variance * np.sqrt(terms.shape[1]))
    return np.array([index, index - reach, index + reach]).clip(0, 1)


def is_round_off(values: Array) -> bool:
    """Whether values differ in their last bits alone, or by what a cancellation left of those."""
    steps = np.abs(values - values[0])
    if not 0 < steps.max() <= max(_ROUND_OFF[0], _ROUND_OFF[1] * abs(values[0])):
        return False
    return bool((np.frexp(steps[steps > 0])[0] * 2**_FEW_BITS % 1 == 0).mean() > 0.5)


def variance_indices(
    function: OfScores, correlation: Array, groups: Groups, rows: int, confidence: float, rng: np.random.Generator
) -> list[Indices]:
    """For each series. One that is constant but for round-off, or that fails anywhere, has NaN."""
    mixing, deviate = np.linalg.cholesky(correlation), ndtri((1 + confidence) / 2)
    a, b = (half @ mixing.T for half in np.hsplit(ndtri(sobol(rows, 2 * len(correlation), rng)), 2))
    both = function(np.vstack([a, b]))
    centre = both[:, :1] + (both - both[:, :1]).mean(axis=1, keepdims=True)
    unit = np.abs(both - centre).max(axis=1, keepdims=True)
    unit[[is_round_off(own) for own in both]] = np.nan
    first, total = [], []
    with np.errstate(all="ignore"):
        at_a, at_b = np.hsplit((both - centre) / unit, 2)
        squares = (at_a**2 + at_b**2) / 2
        for for_first, for_total in _mixed(a, b, correlation, groups):
            values = (function(for_first) - centre) / unit
            first.append(_ratio(at_b * (values - at_a), squares, deviate))
            if for_total is not for_first:
                values = (function(for_total) - centre) / unit
            total.append(_ratio((at_a - values) ** 2 / 2, squares, deviate))
    return [Indices(*own) for own in zip(np.transpose(first, (2, 1, 0)), np.transpose(total, (2, 1, 0)))]


def tail_indices(
    in_tail: Callable[[Array], Array],
    failures: Array,
    probability: float,
    worth: float,
    correlation: Array,
    groups: Groups,
    confidence: float,
    rng: np.random.Generator,
) -> Indices:
    """The indices of the tail's indicator, from scores drawn in the tail that are `worth` so many independent ones.

        total_i = P(safe once X_i is redrawn | failed) / (1 - p)
        first_i = (P(failed once all but X_i are redrawn | failed) - p) / (1 - p)

    Conditioning on failure makes both as easy at 1e-9 as at 0.1. It costs two evaluations a point and an input.
    """
    fresh = rng.standard_normal(failures.shape) @ np.linalg.cholesky(correlation).T
    kept = [in_tail(scores).mean() for scores, _ in _mixed(fresh, failures, correlation, groups)]
    escaped = [1 - in_tail(scores).mean() for _, scores in _mixed(failures, fresh, correlation, groups)]
    size = max(1, int(1 / (1 / len(failures) + 1 / worth)))
    first, total = (
        np.array([own, *probability_interval(own, size, confidence)]) for own in map(np.array, (kept, escaped))
    )
    for ends in (first, total):
        ends[1], ends[2] = np.minimum(ends[1], ends[0]), np.maximum(ends[2], ends[0])
    return Indices(((first - probability) / (1 - probability)).clip(0, 1), (total / (1 - probability)).clip(0, 1))
