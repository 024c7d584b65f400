"""Many small minimisations over boxes, in step with each other.

SciPy's local optimisers ask for one point at a time. These ask for all boxes' points together,
so a compiled formula, a pool of workers or a cluster has work to share.
"""

from collections.abc import Callable

import numpy as np

from gidf_cli.base.arrays import Array

Batch = Callable[[Array, Array], Array]
"""Values for (the search that each point belongs to, points of the unit cube)."""
_SCAN = np.linspace(0, 1, 9)
_FINEST = 1e-6


def round_cost(dimensions: int) -> int:
    return 2 * dimensions + 1


def scan_cost(dimensions: int) -> int:
    return len(_SCAN) * dimensions + 1


def _along_axes(function: Batch, which: Array, x: Array, fx: Array, targets: Array) -> Array:
    """Values with one coordinate moved, as (searches, axes, targets). A move of nothing costs nothing."""
    values = np.broadcast_to(fx[:, None, None], targets.shape).copy()
    search, axis, choice = np.nonzero(targets != x[:, :, None])
    points = x[search]
    points[np.arange(len(search)), axis] = targets[search, axis, choice]
    if len(search):
        values[search, axis, choice] = function(which[search], points)
    return values


def _move(function: Batch, which: Array, x: Array, fx: Array, targets: Array, fit: bool) -> tuple[Array, Array, Array]:
    """The best of each single move and of all axes' best moves together, and whether a single move gained."""
    values = _along_axes(function, which, x, fx, targets)
    gains, rows = values.min(axis=2), np.arange(len(x))
    joint = np.where(gains < fx[:, None], np.take_along_axis(targets, values.argmin(axis=2)[..., None], 2)[..., 0], x)
    single, axis = x.copy(), gains.argmin(axis=1)
    single[rows, axis] = joint[rows, axis]
    if fit:  # where neither neighbour is better, go to the vertex of the parabola through the three
        with np.errstate(all="ignore"):
            h, rise = targets - x[:, :, None], values - fx[:, None, None]
            cross = rise * h[..., ::-1]
            shift = (cross[..., 0] * h[..., 1] - cross[..., 1] * h[..., 0]) / (2 * (cross[..., 0] - cross[..., 1]))
        joint = np.where((joint == x) & np.isfinite(shift), np.clip(x + shift, 0, 1), joint)
    best, together = np.minimum(fx, gains[rows, axis]), np.full(len(x), np.inf)
    if (new := (joint != single).any(axis=1)).any():
        together[new] = function(which[new], joint[new])
    return np.where((together < best)[:, None], joint, single), np.minimum(together, best), best < fx


def descend(function: Batch, x: Array, fx: Array, free: Array, rounds: int, scan: bool = True) -> tuple[Array, Array]:
    """Improve the points `x`, whose values are `fx`, along the axes where `free` is true.

    A scan of each axis leaves shallow dips, and then a compass search closes in. A search costs at
    most `scan_cost + rounds * round_cost` evaluations.
    """
    x, fx, step = x.copy(), fx.copy(), np.full(len(x), 1 / 16)
    if not free.any():
        return x, fx
    if scan:
        targets = np.where(free[:, :, None], _SCAN, x[:, :, None])
        x, fx, _ = _move(function, np.arange(len(x)), x, fx, targets, fit=False)
    for _ in range(rounds):
        live = np.flatnonzero((step > _FINEST) & np.isfinite(fx))
        if not len(live):
            break
        reach = (step[live, None] * free[live])[:, :, None] * [-1, 1]
        targets = np.clip(x[live, :, None] + reach, 0, 1)
        x[live], fx[live], gained = _move(function, live, x[live], fx[live], targets, fit=True)
        step[live] = np.where(gained, np.minimum(1.25 * step[live], 0.25), step[live] / 6)
    return x, fx
