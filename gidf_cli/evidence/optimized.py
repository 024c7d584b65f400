"""Each element's extremes by search, heaviest elements first, within a budget. It suits any model."""

from collections.abc import Callable

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.evidence.boxes import between, element_count, heaviest, pattern
from gidf_cli.evidence.curves import Evidence, rest_of
from gidf_cli.evidence.descent import descend, round_cost, scan_cost
from gidf_cli.uncertainty.inputs import Inputs

_MOST_BOXES = 1_000_000
_WAVE_VALUES = 50_000_000


class _Search:
    """The effort spent on one box is chosen from the evaluations that each can have."""

    def __init__(
        self, outcome: Callable[[Array], Array], inputs: Inputs, budget: int, rng: np.random.Generator, share: int
    ) -> None:
        self.outcome, self.axes, self.spent = outcome, list(inputs.focal), 0
        n = len(self.axes)
        self.scan = share >= 60 * n
        self.starts = int(np.clip(share // (400 * n), 1, 4))
        points = int(np.clip(share // 8, 4 + 2 * n, 32 * n + 2 ** min(n + 1, 9)))
        self.pattern = pattern(min(points, budget), n, rng)
        fixed = len(self.pattern) + 2 * self.starts * scan_cost(n) * self.scan
        self.rounds = int(
            np.clip((max(share, min(budget, 30 * n + 20)) - fixed) // (2 * self.starts * round_cost(n)), 0, 60)
        )
        self.most = fixed + 2 * self.starts * self.rounds * round_cost(n)

    def extremes(self, low: Array, high: Array) -> tuple[Array, Array]:
        count, size = len(low), len(self.pattern)

        def values(box: Array, unit: Array) -> Array:
            points = low[box]
            points[:, self.axes] = between(points[:, self.axes], high[box][:, self.axes], unit)
            self.spent += len(box)
            found = self.outcome(points)
            return np.where(np.isnan(found), np.inf, found)

        first = values(np.repeat(np.arange(count), size), np.tile(self.pattern, (count, 1))).reshape(count, size)
        signed = np.vstack([first, -first])
        starts = np.argsort(signed, axis=1, kind="stable")[:, : self.starts]
        owner = np.repeat(np.arange(2 * count), starts.shape[1])
        box, sign = owner % count, np.where(owner < count, 1.0, -1.0)
        _, best = descend(
            lambda search, unit: sign[search] * values(box[search], unit),
            self.pattern[starts.ravel()],
            signed[owner, starts.ravel()],
            (high > low)[box][:, self.axes],
            self.rounds,
            self.scan,
        )
        best = best.reshape(2, count, -1).min(axis=2)
        return best[0], -best[1]


def optimized(
    outcome: Callable[[Array], Array], inputs: Inputs, draws: Array, budget: int, rng: np.random.Generator
) -> Evidence:
    """Never more than `budget` evaluations. The mass of the elements left over counts toward plausibility only."""
    total = element_count(inputs) * len(draws)
    search = _Search(outcome, inputs, budget, rng, budget // total)
    limit = min(budget // len(search.pattern), _MOST_BOXES, _WAVE_VALUES // inputs.size)
    boxes = heaviest(inputs, range(inputs.size), draws, limit)
    found, done = [np.empty((2, 0))], 0
    while done < len(boxes.masses) and (wave := (budget - search.spent) // search.most):
        part = slice(done, done + min(wave, 1 + _WAVE_VALUES // (search.most * inputs.size)))
        found.append(np.array(search.extremes(boxes.low[part], boxes.high[part])))
        done += found[-1].shape[1]
    minima, maxima = np.hstack(found)
    return Evidence.found(minima, maxima, boxes.masses[:done], rest_of(boxes.masses[:done], done == total))
