"""Pictures of a front, of its search, and of fronts compared."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from gidf_cli.base.arrays import Table, own_column
from gidf_cli.base.remarks import BASIS
from gidf_cli.report.digest import criteria_names, is_one_design, roles_of
from gidf_cli.report.labels import Labels, Summary
from gidf_cli.report.style import (
    COLOURS,
    GREY,
    RESULT,
    Picture,
    dots,
    error_bars,
    label,
    line,
    many_curves,
    normal_scores,
    panels,
    plain_ticks,
    probability_axis,
    where,
    with_legend,
)


def _kind_of_values(summary: Summary) -> str:
    if summary.get("validation", {}).get("samples"):
        return f"validated, with {100 * summary['validation']['confidence']:g}% intervals"
    return "from the fit, with its error" if "fit" in summary else "composed" if "terms" in summary else "not validated"


def _by_feasibility(table: Table, summary: Summary) -> Iterator[tuple[Table, dict[str, Any]]]:
    """The designs in groups that look different: by verdict if they were judged on the model, else by feasibility."""
    verdicts, kind = own_column(table, "verdict"), _kind_of_values(summary)
    groups = {kind: table["feasible"], "not feasible": ~table["feasible"]}
    if (
        verdicts is not None
        and summary.get("constraints")
        and (summary.get("validation", {}).get("samples") or "fit" in summary)
    ):
        groups = {
            f"met: {kind}": verdicts == "met",
            "broken": verdicts == "broken",
            "undecided": verdicts == "undecided",
        }
    for index, (text, rows) in zip((0, 1, 4), groups.items()):
        if rows.any():
            yield (
                {name: column[rows] for name, column in table.items()},
                dots(index) | {"label": text, "elinewidth": 0.7},
            )


def _earlier(table: Table, names: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The endings of columns that hold earlier values, if they differ from the reported ones."""
    shown = [np.array([table[name] for name in names])]
    for ending, text, marker in (("_search", "claimed by the search", "x"), ("_old", "earlier values", "+")):
        values = np.array([table.get(name + ending, table[name]) for name in names])
        if np.isfinite(values).all(axis=0).any() and not any(np.array_equal(values, other) for other in shown):
            shown.append(values)
            yield ending, {"color": GREY, "marker": marker, "linestyle": "none", "label": text}


def _one_objective(table: Table, summary: Summary) -> Figure:
    entries = (summary["objectives"] + summary["constraints"])[:9]
    figure, grid = panels(len(entries))
    for axes, entry in zip(grid, entries):
        name = entry["name"]
        for ending, look in _earlier(table, [name]):
            axes.plot(table["id"], table[name + ending], **look | {"markersize": 8})
        for own, look in _by_feasibility(table, summary):
            axes.errorbar(own["id"], own[name], error_bars(own, name), **look | {"markersize": 6, "capsize": 3})
        if "bound" in entry:
            axes.axhline(entry["bound"], color="black", linestyle="--", linewidth=1, label="bound")
        axes.set(xlabel="design id", ylabel=name, xlim=(table["id"].min() - 1, table["id"].max() + 1))
        axes.locator_params("x", integer=True)
    return with_legend(figure)


def _pairs(table: Table, summary: Summary) -> Figure:
    pairs = list(combinations(criteria_names(summary, "objectives"), 2))
    figure, grid = panels(len(pairs))
    for axes, (x, y) in zip(grid, pairs):
        for ending, look in _earlier(table, [x, y]):
            axes.plot(table[x + ending], table[y + ending], **look)
        for own, look in _by_feasibility(table, summary):
            axes.errorbar(own[x], own[y], error_bars(own, y), error_bars(own, x), **look | {"markersize": 3})
        axes.set(xlabel=x, ylabel=y)
    return with_legend(figure)


def _roles(summary: Summary) -> dict[int, str]:
    return {own: f"{role} (id {own})" for own, role in roles_of(summary).items()}


def _parallel(table: Table, summary: Summary) -> Figure:
    names = criteria_names(summary, "objectives")
    values = np.column_stack([np.where(np.isfinite(table[name]), table[name], np.nan) for name in names])
    low, span = np.nanmin(values, axis=0), np.nanmax(values, axis=0) - np.nanmin(values, axis=0)
    scaled, places = (values - low) / np.where(span > 0, span, 1), np.arange(len(names))
    figure, (axes,) = panels()
    many_curves(
        axes, np.tile(places, len(scaled)), scaled.ravel(), table["id"].repeat(len(names)), color=GREY, alpha=0.4
    )
    for index, (own, role) in enumerate(_roles(summary).items()):
        row = int(np.flatnonzero(table["id"] == own)[0])
        bars = np.array([error_bars(table, name)[:, row] for name in names]).T / np.where(span > 0, span, 1)
        axes.errorbar(places, scaled[row], bars, linewidth=2, label=label(role), **line(index))
    shown = places[:: 1 + len(names) // 12]
    axes.set_xticks(shown, [names[i] for i in shown], rotation=30, ha="right")
    axes.set(xlabel="objective", ylabel="share of the objective's range on the front")
    return with_legend(figure)


def _ecdfs(table: Table, summary: Summary) -> Figure:
    outputs, roles = list(dict.fromkeys(table["output"].tolist())), _roles(summary)
    figure, grid = panels(len(outputs))
    inside = {name: column[(table["probability"] > 0) & (table["probability"] < 1)] for name, column in table.items()}
    for axes, output in zip(grid, outputs):
        for index, (own, role) in enumerate(roles.items()):
            curve, look = where(inside, id=own, output=output), {"label": label(role)} if len(roles) > 1 else {}
            axes.plot(curve["value"], normal_scores(curve["probability"]), **line(index) | look)
        probability_axis(axes, inside["probability"].min(initial=0.1))
        axes.set_xlabel(output)
        axes.locator_params("x", nbins=5)
    return with_legend(figure)


def _designs(table: Table, summary: Summary) -> Figure:
    along, names = criteria_names(summary)[0], summary["design"][:12]
    figure, grid = panels(len(names))
    for axes, name in zip(grid, names):
        axes.plot(
            table[along], list(map(label, table[name])) if name in summary.get("words", ()) else table[name], **dots(0)
        )
        axes.set(xlabel=along, ylabel=name)
    return figure


def _convergence(table: Table, summary: Summary) -> Figure:
    names = [f"best_{name}" for name in criteria_names(summary, "objectives")[:3]]
    names += [name for name in ("hypervolume", "violation") if (np.isfinite(table[name]) & (table[name] > 0)).any()]
    names = [name for name in names if name != "violation" or not summary.get("verdict", {}).get("met")]
    figure, grid = panels(len(names))
    for axes, name in zip(grid, names):
        axes.plot(table["evaluations"], table[name], marker="." if len(table[name]) < 30 else "", **line(0))
        axes.set(xlabel="runs of the model", ylabel=name.replace("best_", "best ", 1))
        if table["evaluations"][-1] > 10 * table["evaluations"][0]:
            axes.set_xscale("log")
            plain_ticks(axes)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


def _fit(table: Table, summary: Summary) -> Figure:
    names = list(dict.fromkeys(table["series"].tolist()))[:9]
    figure, grid = panels(len(names))
    for axes, name in zip(grid, names):
        own = where(table, series=name)
        axes.plot(own["model"], own["fit"], label="a run, foreseen before the fit had seen it", **dots(0))
        axes.plot(*[np.sort(own["model"])] * 2, color="black", linewidth=0.8, label="perfect fit")
        unit = Labels.of(summary).of_margin(name)
        axes.set(
            xlabel=f"the model gave{unit}", ylabel=f"the fit foresaw{unit}", title=f"the quantity behind {label(name)}"
        )
        axes.locator_params(nbins=5)
    return with_legend(figure)


def _volumes(axes: Axes, table: Table) -> None:
    for index, bars in enumerate(error_bars(table, "hypervolume").T):
        axes.errorbar(index + 1, table["hypervolume"][index], bars[:, None], capsize=3, markersize=6, **dots(index))
    axes.set(
        xlabel="run", ylabel="hypervolume", xticks=np.arange(len(table["run"])) + 1, xlim=(0.5, len(table["run"]) + 0.5)
    )


def _compared(designs: Table, table: Table, summary: Summary) -> Figure:
    names = criteria_names(summary)
    x, y = names[:2] if len(names) > 1 else ("id", names[0])
    figure, (axes, side) = panels(2)
    figure.set_size_inches(9.5, 5)
    for index, run in enumerate(table["run"]):
        own = where(designs, run=run)
        look = dots(index) | {
            "elinewidth": 0.6,
            "markersize": 8 if len(own[x]) < 4 else 3,
            "zorder": 3 + (len(own[x]) < 4),
        }
        axes.errorbar(own[x], own[y], error_bars(own, y), error_bars(own, x), label=f"{index + 1}: {run}", **look)
    if len((broken := where(designs, feasible=False))[x]):
        axes.plot(broken[x], broken[y], "x", color=COLOURS[-1], zorder=5, label="not feasible")
    axes.set(xlabel=x, ylabel=y)
    _volumes(side, table)
    return with_legend(figure)


def front_pictures(tables: dict[str, Table], summary: Summary) -> Iterator[Picture]:
    count = len(summary.get("objectives", []))
    if "compare" in tables and "designs" in tables:
        draw = partial(_compared, tables["designs"], tables["compare"], summary)
        yield Picture("compare", "Every run's designs on one fresh sample, and their hypervolumes.", draw)
    front = _one_objective if count == 1 else _pairs if count <= 4 else _parallel
    is_lone = is_one_design(tables)
    which = "the design" if is_lone else "the front's ends and knee"
    for name, source, least, topic, caption, function in (
        ("front", "pareto", 2, RESULT, f"The front: {_kind_of_values(summary)}.", front),
        ("ecdf", "ecdf", 1, RESULT, f"The outcomes of {which}, on the scale where a normal law is straight.", _ecdfs),
        ("designs", "pareto", 2, RESULT, "Design variables along the front.", _designs),
        ("fit", "fit", 1, BASIS, f"The fit against the latest runs, near the limits of {which}.", _fit),
        ("convergence", "history", 3, BASIS, "The search's own view of its progress.", _convergence),
    ):
        is_twice = name == "ecdf" and "exceedance" in tables
        if source in tables and len(next(iter(tables[source].values()))) >= least and not is_twice:
            yield Picture(name, caption, partial(function, tables[source], summary), topic)
