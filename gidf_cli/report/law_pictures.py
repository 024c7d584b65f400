"""Probability plots: each fitted law with its interval, against its data, far into both tails."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gidf_cli.base.arrays import Table
from gidf_cli.base.remarks import ASSUMPTION
from gidf_cli.report.style import COLOURS, Picture, label, normal_scores, panels, probability_axis, where, with_legend

_PANELS = 9  # in one picture
_REACH = 4.0  # times the range from the 10% to the 90% quantile, beyond those: where a heavy tail is cut off
_MARKS = {"no": ("o", "measured"), "above": (">", "at least this"), "below": ("<", "at most this")}


def _panel(axes: Axes, curve: Table, points: Table | None, first: Table) -> None:
    scores, ends = normal_scores(curve["level"]), np.interp([0.1, 0.9], first["level"], first["value"])
    axes.fill_betweenx(
        scores, curve["lo"], curve["hi"], color=COLOURS[0], alpha=0.18, lw=0, label="what the data leave open"
    )
    axes.plot(curve["value"], scores, color=COLOURS[0], label="the law that fits best")
    shown = np.clip(
        [first["lo"].min(), first["hi"].max()], *(ends + _REACH * np.ptp(ends) * np.array([-1, 1]))
    ).tolist()
    for side, (marker, text) in _MARKS.items():
        if points and len((own := where(points, censored=side))["value"]):
            axes.plot(own["value"], normal_scores(own["level"]), marker, color=COLOURS[1], label=text)
            shown += own["value"].tolist()
    probability_axis(axes, 1e-5)
    room = 0.03 * np.ptp(shown)
    axes.set(
        xlim=(min(shown) - room, max(shown) + room),
        xlabel=label(curve["input"][0]),
        title=curve["family"][0],
    )
    axes.locator_params("x", nbins=5)


def _plots(tables: dict[str, Table], pairs: list[tuple[str, str]]) -> Figure:
    figure, grid = panels(len(pairs))
    for axes, (name, family) in zip(grid, pairs):
        curves, points = where(tables["fitted"], input=name), tables.get("measured")
        first = where(curves, family=curves["family"][0])
        _panel(axes, where(curves, family=family), points and where(points, input=name), first)
    return with_legend(figure)


def law_pictures(tables: dict[str, Table]) -> Iterator[Picture]:
    fitted = tables.get("fitted")
    pairs = list(dict.fromkeys(zip(fitted["input"].tolist(), fitted["family"].tolist()))) if fitted else []
    for number, start in enumerate(range(0, len(pairs), _PANELS)):
        caption = "Each estimated law against its data, on the scale where a normal law is straight."
        yield Picture(
            f"fitted_{number + 1}" if number else "fitted",
            caption,
            partial(_plots, tables, pairs[start : start + _PANELS]),
            ASSUMPTION,
        )
