"""The next runs: those that most lower the fit's variance on the surfaces that are in doubt (Cohn 1996).

With several fidelities, each level has its own part of that variance, and a run's gain is divided by its cost.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gidf_cli.assess.learning.knowledge import Knowledge
from gidf_cli.assess.learning.observations import Element
from gidf_cli.assess.learning.record import LEARNING, Runs
from gidf_cli.assess.learning.surrogate import Surrogate
from gidf_cli.assess.surfaces.surface import Surface
from gidf_cli.base.arrays import Array
from gidf_cli.fits.process import as_correlation
from gidf_cli.models.arguments import SEED

_CANDIDATES = (200, 800)  # the fewest, and the most whose covariances are quick to update
_CANDIDATES_A_PICK = 5
_LEAST_A_TARGET = 4
_CHORD = 2.0  # deviations: an output that could take over within so many counts as well
Moving = Callable[[Array, np.random.Generator], Array]
"""Gives designs near some designs."""


@dataclass(frozen=True, eq=False)
class Target:
    surface: Surface
    weight: float
    """What it would be worth to know it exactly, beside the other targets."""
    constraint: int = LEARNING
    """Which constraint a run there puts to the test, if any."""
    allowance: float = 0.0
    """A residual of the series that is too small to bear on that constraint."""


class Parts(NamedTuple):
    """Of the error at some candidates: one for each output and level."""

    correlations: Array
    """As (parts, candidates, candidates)."""
    worths: Array
    """As (parts, candidates)."""
    levels: Array


def most_informative(parts: Parts, costs: Array, taken: Sequence[int], is_barred: Array) -> Iterator[tuple[int, int]]:
    """Levels and candidates, each the pair whose run most lowers the sum of worth x variance for its cost.

    The variances are updated after each pick as if it had been run, so a batch spreads out. The first candidates are
    under way already, at the levels in `taken`. `is_barred` is (levels, candidates).
    """
    covariances, ranks = parts.correlations.copy(), -1.0 * is_barred
    belongs = np.arange(len(costs))[:, None] == parts.levels
    ranks[~belongs.any(axis=1) | np.isinf(costs)] = -2
    for turn in itertools.count():
        variances = np.maximum(np.einsum("oii->oi", covariances), 1e-6)
        gains = belongs @ ((parts.worths[:, None] @ covariances**2)[:, 0] / variances) / costs[:, None]
        level, best = divmod(int(np.where(ranks < 0, ranks, gains).argmax()), ranks.shape[1])
        if turn < len(taken):
            level, best = taken[turn], turn
        elif ranks[level, best] == -2:
            return
        else:
            yield level, best
        ranks[level, best], own = -2, belongs[level]
        reach = np.sqrt(variances * variances[:, best, None])  # rounding would otherwise grow with each update
        shared = covariances[:, best].clip(-reach, reach) * own[:, None]
        covariances -= shared[:, :, None] * (shared / variances[:, best, None])[:, None]


def _parts(surrogate: Surrogate, rows: Array, worths: dict[Element, Array]) -> Parts:
    found = list[tuple[Array, Array, int]]()
    for element, worth in worths.items():
        covariances = surrogate.error_covariances(rows, element)
        variances = np.einsum("lii->li", covariances) + 1e-300
        variances[-1] += (surrogate.inflation.get(element, 1.0) ** 2 - 1) * variances.sum(axis=0)  # as its runs showed
        shares = variances / variances.sum(axis=0)
        found += zip(map(as_correlation, covariances), worth * shares, surrogate.levels[-len(covariances) :])
    return Parts(*map(np.array, zip(*found)))


def _at_level(surrogate: Surrogate, runs: Runs, level: int) -> Runs:
    fidelity = surrogate.axes.arguments.fidelity
    return runs if fidelity is None or level == len(fidelity.values) - 1 else runs.at_level(fidelity, level)


def choose(
    knowledge: Knowledge,
    targets: Sequence[Target],
    count: int,
    begun: Runs,
    rng: np.random.Generator,
    moved: Moving | None = None,
    most: int | None = None,
) -> Runs:
    """`count` runs of the last level. Or with `most`, up to so many of any level, which cost no more than those would.

    `begun` are under way. With `moved`, half the candidates lie at designs near their target's, to teach its slopes.
    """
    surrogate, wanted = (
        knowledge.surrogate,
        max(int(np.clip(_CANDIDATES_A_PICK * (most or count), *_CANDIDATES)), count),
    )
    total, offered, effects = sum(target.weight for target in targets), [begun[-wanted // 2 :]], []
    taken = len(offered[0])
    for target in targets:
        surface = target.surface
        rows = surface.deciding(max(_LEAST_A_TARGET, int(np.ceil(wanted * target.weight / total))))
        points = surface.draw.points[np.resize(rows, max(len(rows), _LEAST_A_TARGET))]
        designs = np.tile(surface.design, (len(points), 1))
        if moved is not None:
            designs[1::2] = moved(designs[1::2], rng)
        offered.append(Runs.of(designs, points, target.constraint, target.allowance))
        effects.append(surrogate.predict(surface.quantity.series, designs, points, True).effects(_CHORD))
    runs, worths, start = sum(offered[1:], offered[0]), dict[Element, Array](), taken
    for target, own, by_element in zip(targets, offered[1:], effects):
        unit = max((np.abs(effect).max() for effect in by_element.values()), default=0.0)
        squares = {
            element: (effect / unit) ** 2 if unit else np.ones(len(own)) for element, effect in by_element.items()
        }
        for element, square in squares.items():
            worth = target.weight / total * square / np.sum(list(squares.values()))
            worths.setdefault(element, np.zeros(len(runs)))[start : start + len(own)] = worth
        start += len(own)
    arguments = surrogate.axes.arguments
    rows, seen = arguments.rows(runs.designs, runs.points), {row.tobytes() for row in surrogate.observations.rows}
    by_level = [_at_level(surrogate, runs, level) for level in range(len(arguments.shares))]
    is_repeat = np.array(
        [
            [(key := row.tobytes()) in seen or bool(seen.add(key)) for row in arguments.rows(own.designs, own.points)]  # type: ignore[func-returns-value]
            for own in by_level
        ]
    )
    costs = arguments.shares if most else np.where(arguments.shares < 1, np.inf, 1)
    picks = most_informative(_parts(surrogate, rows, worths), costs, arguments.levels(rows[:taken]).tolist(), is_repeat)
    chosen, left = runs[:0], float(count)
    for level, best in itertools.islice(picks, most or count):
        if (left := left - costs[level]) < -1e-9:
            break
        chosen += by_level[level][[best]]
    if arguments.is_noisy:  # a seed that is used again teaches nothing new
        column = knowledge.inputs.layout.columns.index(SEED)
        chosen.points[:, column] = knowledge.inputs.draw(len(chosen), rng)[:, column]
    return chosen
