"""Pictures of an analysis: exceedance curves, ranked indices, and the inputs' laws, whole and in a tail."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gidf_cli.base.arrays import Array, Table
from gidf_cli.base.remarks import ADVICE, ASSUMPTION
from gidf_cli.report.labels import Labels
from gidf_cli.report.style import (
    COLOURS,
    GREY,
    Picture,
    error_bars,
    label,
    line,
    normal_scores,
    panels,
    plain_ticks,
    probability_axis,
    where,
    with_legend,
)

_MOST_PANELS = 9
_MOST_BARS = 12
_MOST_TAILS = 4
_REACH = 1e-2


def _distinct(table: Table, column: str) -> list[Any]:
    return list(dict.fromkeys(table[column].tolist()))


def _of_so_many(shown: int, count: int, what: str) -> str:
    return f" It shows the first {shown} of {count} {what}; the table has them all." if count > shown else ""


def _judged_risks(margins: Table | None) -> dict[str, Array]:
    """The bound, the value and its ends, for the rare side of each constraint that has a reliability index."""
    if margins is None:
        return {}
    rows = np.column_stack([margins[key] for key in ("bound", "value", "lo", "hi")])
    return {
        name: row if row[1] < 0.5 else 1 - row[[0, 1, 3, 2]]
        for name, row, index in zip(margins["name"], rows, margins["index"])
        if not np.isnan(index)
    }


def _without_repeats(table: Table) -> Table:
    """Drops an output's own curve where a tail's curve shows the same side of it."""
    keys, is_tail = list(zip(table["quantity"].tolist(), table["side"].tolist())), np.isfinite(table["limit"])
    shown = {key for key, own in zip(keys, is_tail) if own}
    kept = is_tail | np.array([key not in shown for key in keys])
    return {name: column[kept] for name, column in table.items()}


def _within_reach(curve: Table, allowed: float) -> Table:
    """Far beyond its limit and its bound, a tail's curve rests on few points and decides nothing."""
    if not np.isfinite(curve["limit"][0]):
        return curve
    at_limit = curve["probability"][np.abs(curve["threshold"] - curve["limit"]).argmin()]
    return {name: own[curve["probability"] >= _REACH * min(at_limit, allowed)] for name, own in curve.items()}


def _exceedance(table: Table, summary: dict[str, Any], judged: dict[str, Array]) -> Figure:
    names, labels = _distinct(table, "name")[:_MOST_PANELS], Labels.of(summary)
    figure, grid = panels(len(names))
    for axes, name in zip(grid, names):
        own = where(table, name=name)
        own = _within_reach(own, judged[name][0] if name in judged else 1)
        floor = own["probability"][own["probability"] > 0].min(initial=1) / 3
        axes.plot(own["threshold"], own["probability"], label="estimate", **line(0))
        if np.isfinite(own["limit"][0]):
            axes.axvline(own["limit"][0], label="the limit", linewidth=1, **line(1))
        if name in judged:  # the verdict's own interval, which rests on a far larger sample than the curve
            bound, value, low, high = judged[name]
            floor = min(floor, bound / 3)
            axes.axhline(bound, color="black", linestyle=":", linewidth=1, label="the risk allowed")
            bars = np.maximum([[value - max(low, floor)], [high - value]], 0)
            axes.errorbar(own["limit"][0], value, bars, fmt="ko", capsize=4, label="the risk, with its interval")
        else:
            axes.fill_between(
                own["threshold"],
                own["lo"].clip(min=floor),
                own["hi"],
                color=COLOURS[0],
                alpha=0.25,
                lw=0,
                label="interval",
            )
        quantity = own["quantity"][0]
        axes.set(
            xlabel=quantity if labels.unit(quantity) else label(quantity) + labels.of_margin(name),
            ylabel=f"probability of lying {own['side'][0]}",
            yscale="log",
            ylim=(floor, 1.5),
            title=label(name),
        )
        plain_ticks(axes)
    return with_legend(figure)


def _indices(table: Table, summary: dict[str, Any]) -> Figure:
    names = _distinct(table, "name")[:_MOST_PANELS]
    figure, grid = panels(len(names))
    for axes, name in zip(grid, names):
        own = where(table, name=name)
        order = np.argsort(-own["total"], kind="stable")[:_MOST_BARS]
        own, places = {key: column[order] for key, column in own.items()}, -np.arange(len(order))
        for index, (kind, text) in enumerate((("total", "with the others (total)"), ("first", "alone (first-order)"))):
            look: dict[str, Any] = {"color": COLOURS[index], "hatch": "///" if index else "", "edgecolor": "white"}
            axes.barh(
                places + 0.2 - 0.4 * index,
                own[kind],
                0.4,
                xerr=error_bars(own, kind),
                label=text,
                error_kw={"lw": 0.8},
                **look,
            )
        axes.set_yticks(places, list(map(label, own["input"])))
        axes.set(
            xlabel=f"{summary.get('indices', 'Sobol')} index: share of the variance", xlim=(0, 1.02), title=label(name)
        )
    return with_legend(figure)


def _given_failure(table: Table) -> Figure:
    names = _distinct(table, "input")[:_MOST_PANELS]
    figure, grid = panels(len(names))
    for axes, name in zip(grid, names):
        own = where(table, input=name)
        edges = np.append(own["low"], own["high"][-1])
        axes.stairs(own["probability"], edges, fill=True, color=GREY, alpha=0.5, label="its law")
        axes.stairs(own["given_failure"], edges, color=COLOURS[1], linewidth=1.6, label="its law given failure")
        axes.set(xlabel=name, ylabel="probability of a bin")
        axes.locator_params("x", nbins=5)
    return with_legend(figure)


def _laws(table: Table) -> Figure:
    names = _distinct(table, "input")[:_MOST_PANELS]
    figure, grid = panels(len(names))
    for axes, name in zip(grid, names):
        own = where(table, input=name)
        is_discrete = len(np.unique(own["value"])) < len(own["value"])
        axes.plot(
            own["value"], normal_scores(own["level"]), drawstyle="steps-post" if is_discrete else "default", **line(0)
        )
        probability_axis(axes, own["level"].min())
        axes.set_xlabel(label(name))
        axes.locator_params("x", nbins=5)
    return figure


def analysis_pictures(tables: dict[str, Table], summary: dict[str, Any]) -> Iterator[Picture]:
    if "exceedance" in tables:
        curves = _without_repeats(tables["exceedance"])
        caption = "The probability of lying beyond each value" + (
            ", under the laws that fit best." if "fitted" in tables else "."
        )
        caption += _of_so_many(_MOST_PANELS, len(_distinct(curves, "name")), "results")
        caption += " An event happens where its margin is below 0." * bool((curves["quantity"] == "margin").any())
        yield Picture(
            "exceedance", caption, partial(_exceedance, curves, summary, _judged_risks(tables.get("margins")))
        )
    if indices := tables.get("sensitivity"):
        caption = f"The inputs that drive each result, up to {_MOST_BARS} by total index."
        caption += _of_so_many(_MOST_PANELS, len(_distinct(indices, "name")), "results")
        yield Picture("sensitivity", caption, partial(_indices, indices, summary), ADVICE)
    for number, name in enumerate(_distinct(tables["failure"], "name")[:_MOST_TAILS] if "failure" in tables else []):
        own = where(tables["failure"], name=name)
        caption = f"Each input's law, and its law in the tail of {name}, those that change most first."
        caption += _of_so_many(_MOST_PANELS, len(_distinct(own, "input")), "inputs")
        yield Picture(f"failure_{number + 1}" if number else "failure", caption, partial(_given_failure, own), ADVICE)
    if laws := tables.get("laws"):
        is_stated = ~np.isin(laws["input"], tables["fitted"]["input"] if "fitted" in tables else [])
        if count := len(_distinct(stated := {name: column[is_stated] for name, column in laws.items()}, "input")):
            caption = "Each stated law, on the scale where a normal law is straight."
            yield Picture(
                "laws", caption + _of_so_many(_MOST_PANELS, count, "inputs"), partial(_laws, stated), ASSUMPTION
            )
