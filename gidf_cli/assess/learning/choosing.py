"""The next runs: those that most lower the fit's variance on the surfaces that are in doubt (Cohn 1996)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gidf_cli.assess.learning.knowledge import Knowledge
from gidf_cli.assess.learning.observations import Element
from gidf_cli.assess.learning.record import LEARNING, Runs
from gidf_cli.assess.surfaces.surface import Surface
from gidf_cli.base.arrays import Array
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


def most_informative(correlations: Array, worths: Array, count: int, taken: int, is_barred: Array) -> list[int]:
    """Indices of candidates, each the one whose run most lowers the sum of worth x variance.

    The arrays are (outputs, candidates, candidates) and (outputs, candidates). The variances are updated after each
    pick as if it had been run, so a batch spreads out. The first `taken` are under way already.
    """
    covariances, picked, is_barred = correlations.copy(), list[int](), is_barred.copy()
    for turn in range(min(taken + count, worths.shape[1])):
        variances = np.maximum(np.einsum("oii->oi", covariances), 1e-6)
        gain = ((worths[:, None] @ covariances**2)[:, 0] / variances).sum(axis=0)
        gain[is_barred] = -1
        gain[picked] = -2
        picked.append(best := turn if turn < taken else int(gain.argmax()))
        reach = np.sqrt(variances * variances[:, best, None])  # rounding would otherwise grow with each update
        shared = covariances[:, best].clip(-reach, reach)
        covariances -= shared[:, :, None] * (shared / variances[:, best, None])[:, None]
    return picked[taken:]


def choose(
    knowledge: Knowledge,
    targets: Sequence[Target],
    count: int,
    begun: Runs,
    rng: np.random.Generator,
    moved: Moving | None = None,
) -> Runs:
    """`begun` are under way.

    With `moved`, half the candidates lie at designs near their target's, to teach its slopes.
    """
    surrogate, wanted = knowledge.surrogate, max(int(np.clip(_CANDIDATES_A_PICK * count, *_CANDIDATES)), count)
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
    is_repeat = np.array([(key := row.tobytes()) in seen or bool(seen.add(key)) for row in rows])  # type: ignore[func-returns-value]
    correlations = [surrogate.fits[key].kriging.error_correlation(surrogate.sites(rows, key)) for key in worths]
    chosen = runs[most_informative(np.array(correlations), np.array(list(worths.values())), count, taken, is_repeat)]
    if arguments.is_noisy:  # a seed that is used again teaches nothing new
        column = knowledge.inputs.layout.columns.index(SEED)
        chosen.points[:, column] = knowledge.inputs.draw(len(chosen), rng)[:, column]
    return chosen
