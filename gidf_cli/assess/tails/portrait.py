"""What a tail looks like: its exceedance curve, the inputs' laws within it, and its most likely point."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from gidf_cli.assess.tails.estimator import TailEstimate
from gidf_cli.assess.tails.modes import fit_mixture
from gidf_cli.assess.tails.subset import LEVEL_SHARE, Levels, Margin
from gidf_cli.base.arrays import Array, Table
from gidf_cli.stats import importance
from gidf_cli.stats.intervals import FEW, probability_interval
from gidf_cli.uncertainty.inputs import Inputs

BISECTIONS = 10
"""Evaluations that place the most likely point on the limit state, to a thousandth of its distance."""
_CURVE_POINTS = 80
_POINTS_A_LEVEL = 6
_CHAIN_CORRELATION = 3.0  # Au and Beck's gamma: chains make a level's variance this many times larger, plus one
_BINS = 40
_LAW_POINTS = 4000
_WORTH_MENTION = 0.05  # of the largest shift. An input that is left out then accounts for 0.25% of the way at most
_MOST_MENTIONED = 5
_MINOR_REGION = 0.02  # of the tail's probability
_APART = 0.7  # the cosine of 45 degrees: modes nearer than that are parts of one region


def plain_curve(ordered: Array, counts: Array, size: int, confidence: float) -> Array:
    """Rows of threshold, probability and its interval, where `counts` of `size` values lie beyond each of `ordered`."""
    return np.column_stack([ordered, counts / size, *probability_interval(counts / size, size, confidence)])


def _level_curve(levels: Levels, confidence: float) -> Array:
    """Each level's own decade, with Au and Beck's estimate of the error that the levels before it add up to."""
    rows, deviate = [np.empty((0, 4))], ndtri((1 + confidence) / 2)
    for depth, level in enumerate(levels.levels):
        size = len(level.margins)
        shares = np.geomspace(0.95, LEVEL_SHARE, _POINTS_A_LEVEL, endpoint=False)
        thresholds = np.quantile(level.margins, shares, method="inverted_cdf")
        variance = (depth * (1 - LEVEL_SHARE) / LEVEL_SHARE + (1 - shares) / shares) / size
        factor = np.exp(deviate * np.sqrt(variance * (1 + _CHAIN_CORRELATION if depth else 1)))
        found = level.probability * (level.margins[:, None] <= thresholds).mean(axis=0)
        rows.append(np.column_stack([thresholds, found, found / factor, np.minimum(found * factor, 1)]))
    return np.vstack(rows)


def _weighted_curve(found: TailEstimate, weights: Array, confidence: float) -> Array:
    """Where the sample has enough effective points. A fit's own error moves the band's edges."""
    margins, error = found.sample.margins, 0.0 if found.sample.error is None else found.sample.error
    falling, total, _, _ = importance.exceedance(-margins, weights, confidence)
    squares = np.cumsum(weights[np.argsort(margins, kind="stable")] ** 2)
    usable = np.flatnonzero((total**2 >= FEW * squares) & (total > 0) & (total < 1))
    if not len(usable):
        return np.empty((0, 4))
    wanted = np.geomspace(total[usable[0]], total[usable[-1]], _CURVE_POINTS)
    thresholds = np.unique(-falling[usable[np.searchsorted(total[usable], wanted).clip(max=len(usable) - 1)]])
    columns = []
    for column, shifted in enumerate((margins, margins + error, margins - error), start=1):
        curve = importance.exceedance(-shifted, weights, confidence)
        reached = np.searchsorted(-curve[0], thresholds, side="right")
        columns.append(np.append(0, curve[column])[reached])
    return np.column_stack([thresholds, *columns])


def exceedance_curve(found: TailEstimate, levels: Levels | None, confidence: float) -> Array:
    """Rows of a margin, the probability of falling to it, and the ends of that one's interval, by rising margin."""
    margins, weights = found.sample.margins, found.sample.weights
    if weights is None and found.sample.error is None:
        counts = np.geomspace(1, len(margins), _CURVE_POINTS).astype(int)
        if (margins <= found.threshold).mean() > LEVEL_SHARE:  # a common event's bound may lie on either side
            counts = np.append(counts, len(margins) + 1 - counts)
        counts = np.unique(counts)
        rows = plain_curve(np.sort(margins)[counts - 1], counts, len(margins), confidence)
    else:
        rows = _weighted_curve(
            found, np.full(len(margins), 1 / len(margins)) if weights is None else weights, confidence
        )
    if levels is not None and weights is not None:  # the importance sample is thin short of the tail
        rows = rows[rows[:, 0] <= max(found.threshold, levels.levels[-1].threshold)]
        near, last = _level_curve(levels, confidence), levels.levels[-1]
        if (known := weights[margins <= last.threshold].sum()) > 0 and last.probability < 1:
            # The levels' error builds up with depth, and at the last one it is known.
            depth = (np.log(near[:, 1]) / np.log(last.probability)).clip(max=1)
            near[:, 1] = (near[:, 1] * (known / last.probability) ** depth).clip(near[:, 2], near[:, 3])
        rows = np.vstack([rows, near[(near[:, :2] > rows[:, :2].max(axis=0, initial=-np.inf)).all(axis=1)]])
    rows = rows[np.isfinite(rows[:, 0])]
    return rows[np.argsort(rows[:, 0], kind="stable")]


def points_in_tail(found: TailEstimate) -> tuple[Array, Array]:
    """Deviates, and weights that add up to 1."""
    sample = found.sample
    inside = sample.margins[sample.kept] <= found.threshold
    weights = np.ones(inside.sum()) if sample.weights is None else sample.weights[sample.kept[inside]]
    return sample.deviates[inside], weights / (weights.sum() or 1)


def laws_in_tail(inputs: Inputs, deviates: Array, weights: Array) -> Table:
    """Histograms of each input's law, and of its law in the tail. The inputs whose law changes most come first."""
    scores, points = inputs.correlate(deviates), inputs.from_normal(deviates)
    changes = (weights @ scores) ** 2 + (np.sqrt(weights @ scores**2) - 1) ** 2
    parts = []
    for i in inputs.varying[np.argsort(-changes, kind="stable")]:
        everywhere = inputs.laws[i].quantile((np.arange(_LAW_POINTS) + 0.5) / _LAW_POINTS)
        ends = np.quantile(points[:, i], [0.002, 0.998], weights=weights, method="inverted_cdf")
        edges = np.linspace(min(everywhere[2], ends[0]), max(everywhere[-3], ends[1]), _BINS + 1)
        shares = np.histogram(everywhere, edges)[0] / _LAW_POINTS, np.histogram(points[:, i], edges, weights=weights)[0]
        parts.append((np.full(_BINS, inputs.layout.columns[i]), edges[:-1], edges[1:], *shares))
    return dict(zip(["input", "low", "high", "probability", "given_failure"], map(np.concatenate, zip(*parts))))


@dataclass(frozen=True)
class LikelyFailure:
    inputs: dict[str, float | str]
    regions: int
    sentence: str


def _design_point(margin: Margin, centre: Array, threshold: float, inside: Array) -> Array:
    """Where the ray to a mode's centre enters the tail. If it never does, the likeliest of the points `inside`."""
    short, long = 0.0, 1.0
    for _ in range(BISECTIONS):
        middle = (short + long) / 2
        short, long = (short, middle) if margin(middle * centre[None])[0] <= threshold else (middle, long)
    if long == 1:
        return inside[(inside**2).sum(axis=1).argmin()]
    return centre * (long if short else 1)


def _rarity(score: float) -> str:
    odds = float(f"{1 / ndtr(-abs(score)):.2g}")
    return f" (this {'high' if score > 0 else 'low'} 1 time in {odds:,.0f})"


def likely_failure(
    name: str, inputs: Inputs, margin: Margin, found: TailEstimate, in_words: Callable[[Array, int], str]
) -> LikelyFailure:
    """`in_words` states one component of a point."""
    deviates, weights = points_in_tail(found)
    margins = found.sample.margins[found.sample.kept]
    mixture = fit_mixture(deviates, weights, importance.effective_size(weights), (found.sample.deviates, margins), None)
    means = np.array([mode.mean for mode in mixture.modes])
    masses = np.bincount(((means**2).sum(axis=1) - 2 * deviates @ means.T).argmin(axis=1), weights, len(means))
    regions: list[Array] = []
    for k in np.argsort(-masses, kind="stable"):
        direction = means[k] / (np.linalg.norm(means[k]) or 1)
        if not regions or (masses[k] >= _MINOR_REGION and all(direction @ other < _APART for other in regions)):
            regions.append(direction)
    point = _design_point(margin, means[masses.argmax()], found.threshold, deviates)[None]
    scores, values = inputs.correlate(point)[0], inputs.from_normal(point)[0]
    notable = [
        k for k in np.argsort(-np.abs(scores), kind="stable") if abs(scores[k]) >= _WORTH_MENTION * np.abs(scores).max()
    ]
    shown = {name: column[0].item() for name, column in inputs.layout.table(values[None]).items()}
    phrases = [
        in_words(values, inputs.varying[k]) + ("" if inputs.layout.unordered[inputs.varying[k]] else _rarity(scores[k]))
        for k in notable[:_MOST_MENTIONED]
    ]
    sentence = f'The likeliest point in the tail of "{name}" has {", ".join(phrases)}'
    if len(notable) > _MOST_MENTIONED:
        sentence += f", and {len(notable) - _MOST_MENTIONED} more inputs that are off too"
    elif len(notable) < len(scores):
        sentence += ", with the other inputs near their medians"
    sentence += "." if len(regions) == 1 else f". That is one of {len(regions)} separate ways."
    return LikelyFailure(shown, len(regions), sentence)
