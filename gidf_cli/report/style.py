"""How figures look. They are drawn without pyplot, so no display is needed."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from gidf_cli.base.arrays import Array, Table
from gidf_cli.base.errors import InputError

RESULT = "result"
FORMATS = ("png", "svg", "pdf")
# Okabe and Ito's colours, which survive colour blindness. Markers and dashes repeat the distinction.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>P"
_DASHES = ("-", "--", "-.", ":")
GREY = "#8c8c8c"
normal_scores = np.vectorize(NormalDist().inv_cdf, otypes=[float])
_SETTINGS: Any = {
    "text.parse_math": False,  # a $ in a user's name is a $
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#ebebeb",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": "medium",
    "legend.frameon": False,
    "lines.markersize": 4,
    "savefig.dpi": 130,
    "svg.hashsalt": "gidf",
}


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    draw: Callable[[], Figure]
    topic: str = RESULT
    """The part of the report that it belongs to."""


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(), warnings.catch_warnings(), np.errstate(all="ignore"):
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        warnings.simplefilter("ignore")  # of missing glyphs and empty ranges
        yield


def checked_format(name: str) -> str:
    if (name := name.lower().lstrip(".")) not in FORMATS:
        raise InputError(f'"{name}" is not a format of figures. Choose from: {", ".join(FORMATS)}.')
    return name


def encoded(figure: Figure, file_format: str) -> bytes:
    stream = io.BytesIO()
    undated = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
    figure.savefig(stream, format=file_format, metadata=undated[file_format])
    return stream.getvalue()


def panels(count: int = 1, columns: int = 3) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, columns)
    rows = -(-count // columns)
    figure = Figure((6.8, 4.6) if count == 1 else (max(6.8, 4.0 * columns), 0.6 + 3.3 * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def dots(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": _MARKERS[index % len(_MARKERS)], "linestyle": "none"}


def line(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def label(text: object) -> str:
    """Matplotlib hides a legend entry that begins with an underscore."""
    return f" {text!s:.60}" if str(text).startswith("_") else f"{text!s:.60}"


def with_legend(figure: Figure) -> Figure:
    """One legend above the panels, where it covers no data."""
    entries = {text: handle for axes in figure.axes for handle, text in zip(*axes.get_legend_handles_labels())}
    if entries:
        columns = int(np.clip(figure.get_figwidth() * 11 // (max(map(len, entries)) + 7), 1, len(entries)))
        figure.legend(list(entries.values()), list(entries), loc="outside upper center", ncols=columns)
    return figure


def where(table: Table, **equal: Any) -> Table:
    kept = np.all([table[name] == value for name, value in equal.items()], axis=0)
    return {name: column[kept] for name, column in table.items()} if equal else table


def error_bars(table: Table, name: str) -> Array:
    """Lengths below and above a column's values. An open or missing end has none."""
    ends = np.array([table.get(name + end, table[name]) for end in ("_lo", "_hi")])
    return np.nan_to_num(np.abs(ends - table[name]), posinf=0)


def many_curves(axes: Axes, x: Array, y: Array, groups: Array, **look: Any) -> None:
    curves = [np.column_stack([x, y])[groups == group] for group in np.unique(groups)]
    axes.add_collection(LineCollection(curves, **{"linewidths": 0.7} | look))
    axes.autoscale_view()


def plain_ticks(axes: Axes) -> None:
    """Matplotlib labels a logarithmic axis in mathtext, which is off."""
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")


def probability_axis(axes: Axes, reach: float) -> None:
    """Labels a vertical axis of normal scores, out to a probability of `reach` on either side, with probabilities."""
    low = [level for level in (1e-5, 1e-3, 0.01, 0.1) if level >= reach and (level != 0.01 or reach > 1e-5)]
    ticks = {f"{own:g}": own for own in (*low, 0.5, *(1 - level for level in reversed(low)))}
    axes.set_yticks(normal_scores(list(ticks.values())), list(ticks))
    axes.set_ylabel("probability below")


def warm_up() -> None:
    """Loads the fonts and the encoder, which the first picture would otherwise wait for."""
    with styled():
        figure, grid = panels(1)
        grid[0].plot([0, 1], label="0")
        encoded(with_legend(figure), "png")
