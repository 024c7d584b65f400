"""Pictures of bootstraps, envelopes, belief and extremes."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from gidf_cli.base.arrays import Table
from gidf_cli.base.remarks import ASSUMPTION
from gidf_cli.report.digest import Tables
from gidf_cli.report.labels import Summary
from gidf_cli.report.style import (
    COLOURS,
    GREY,
    RESULT,
    Picture,
    dots,
    label,
    line,
    many_curves,
    panels,
    plain_ticks,
    where,
    with_legend,
)

_PROBABILITY = "cumulative probability"


def _levels(table: Table) -> list[float]:
    levels = np.unique(table["level"])
    return levels[np.unique(np.linspace(0, len(levels) - 1, 6).astype(int))].tolist()


def _band(tables: Tables, summary: Summary) -> Figure:
    band, found = tables["band"], tables["bootstrap"]
    figure, (axes,) = panels()
    axes.fill_betweenx(band["level"], band["lo"], band["hi"], color=GREY, alpha=0.4, label="all replicates")
    axes.plot(band["value"], band["level"], label="sample", **line(0))
    bars = np.nan_to_num(np.abs([found["lo"], found["hi"]] - found["value"]), posinf=0)
    axes.errorbar(found["value"], found["level"], xerr=bars, capsize=3, label="quantile and interval", **dots(1))
    axes.set(xlabel=summary["output"], ylabel=_PROBABILITY)
    return with_legend(figure)


def _replicates(tables: Tables, summary: Summary) -> Figure:
    figure, grid = panels(len(levels := _levels(tables["replicates"])))
    for axes, level in zip(grid, levels):
        own = where(tables["replicates"], level=level)
        axes.step(
            np.append(own["value"][0], own["value"]),
            np.append(0, own["probability"]),
            where="post",
            label="replicates",
            **line(0),
        )
        axes.axvline(where(tables["bootstrap"], level=level)["value"][0], label="observed", **line(1))
        axes.set(xlabel=f"q({level:g}) of {summary['output']}", ylabel="share of replicates")
        axes.locator_params("x", nbins=5)
    return with_legend(figure)


def _errors(tables: Tables, summary: Summary) -> Figure:
    figure, grid = panels(len(levels := _levels(tables["error_vs_samples"])))
    for axes, level in zip(grid, levels):
        own = where(tables["error_vs_samples"], level=level)
        for index, (name, text) in enumerate((("se", "standard error"), ("me", "maximum error"))):
            axes.plot(own["samples"], own[name], label=text, **dots(index) | line(index))
        axes.set(xlabel="samples", ylabel=f"error of q({level:g})", xscale="log")
        if (own["se"] > 0).all():
            axes.set_yscale("log")
        plain_ticks(axes)
    return with_legend(figure)


def _replicate_curves(tables: Tables, summary: Summary) -> Figure:
    sizes = np.unique(tables["replicate_curves"]["samples"])
    sizes = sizes[np.unique(np.linspace(0, len(sizes) - 1, 3).astype(int))]
    figure, grid = panels(len(sizes))
    for axes, size in zip(grid, sizes):
        own = where(tables["replicate_curves"], samples=size)
        many_curves(axes, own["value"], own["level"], own["replicate"], color=GREY, label="replicates")
        axes.plot(tables["reference"]["value"], tables["reference"]["level"], label="large sample", **line(0))
        axes.set(xlabel=summary["output"], ylabel=_PROBABILITY, title=f"{size:,.0f} samples")
    return with_legend(figure)


def _envelope(tables: Tables, summary: Summary) -> Figure:
    curves, ideal, designs = tables["curves"], tables["envelope"], tables["designs"]
    figure, (axes, side) = panels(2)
    many_curves(axes, curves["value"], curves["level"], curves["id"], color=GREY, alpha=0.5, label="non-dominated CDFs")
    axes.plot(ideal["value"], ideal["level"], color="black", linewidth=2, label="ideal envelope")
    axes.set(xlabel=summary["output"], ylabel=_PROBABILITY)
    for index, name in enumerate(names := summary["design"][:6]):
        values = designs[name][np.searchsorted(designs["id"], ideal["id"])]
        side.plot(values, ideal["level"], label=label(name), markersize=2, **dots(index))
    side.set(xlabel=f"{names[0] if len(names) == 1 else 'design'} that attains the envelope", ylabel="level")
    return with_legend(figure)


def _belief(tables: Tables, summary: Summary) -> Figure:
    order = np.argsort(tables["belief"]["threshold"])
    table = {name: column[order] for name, column in tables["belief"].items()}
    figure, (axes,) = panels()
    x = table["threshold"]
    for index, (name, other) in enumerate((("belief", "belief_hi"), ("plausibility", "plausibility_lo"))):
        text = f"{name} ({'estimate' if summary['estimate'] else 'certified'})"
        if summary.get("every_step") and len(x):
            axes.step(np.append(x[0], x), np.append(0, table[name]), where="post", label=text, **line(index))
            axes.fill_between(
                x, table[name], table.get(other, table[name]), step="post", color=COLOURS[index], alpha=0.25, lw=0
            )
        else:
            axes.plot(x, table[name], label=text, markersize=8 - 3 * index, **dots(index))
    axes.set(xlabel="threshold", ylabel=f"mass of {summary['output']} ≤ threshold", ylim=(-0.03, 1.03))
    return with_legend(figure)


def _masses(tables: Tables, summary: Summary) -> Figure:
    structures: dict[bytes, list[str]] = {}
    for name in dict.fromkeys(tables["masses"]["input"].tolist()):
        own = where(tables["masses"], input=name)
        structures.setdefault(np.array([own["low"], own["high"], own["mass"]]).tobytes(), []).append(name)
    figure, grid = panels(min(len(structures), 6))
    for axes, names in zip(grid, structures.values()):
        own = where(tables["masses"], input=names[0])
        axes.bar(
            own["low"],
            own["mass"],
            own["high"] - own["low"],
            align="edge",
            color=f"{COLOURS[0]}55",
            edgecolor=COLOURS[0],
        )
        axes.set(xlabel=names[0] if len(names) == 1 else f"{names[0]} … {names[-1]}", ylabel="mass")
    return figure


def _extremes(tables: Tables, summary: Summary) -> Figure:
    variables = list(tables["extremes"])[3:]
    sides = {
        "design": summary["design"],
        "input": summary.get("inputs", [name for name in variables if name not in summary["design"]]),
    }
    figure, grid = panels(1 + bool(sides["input"]))
    for axes, (title, names) in zip(grid, sides.items()):
        for row, kind in enumerate(("min", "minimax")):
            values = [tables["extremes"][name][row] for name in names[:20]]
            axes.plot(
                values, markersize=8 - 2 * row, label=f"{kind}: {summary['output']} = {summary[kind]:.6g}", **dots(row)
            )
        axes.set_xticks(range(len(names[:20])), names[:20], rotation=45, ha="right")
        axes.set(xlabel=title, ylabel="value")
    return with_legend(figure)


_PICTURES: list[tuple[str, set[str], str, Callable[[Tables, Summary], Figure]]] = [
    ("coverage", {"band", "bootstrap"}, "The ECDF, and the band that its bootstrap replicates cover.", _band),
    ("replicates", {"replicates", "bootstrap"}, "The distribution of each quantile's replicates.", _replicates),
    ("error_vs_samples", {"error_vs_samples"}, "Error against the number of samples.", _errors),
    ("replicate_curves", {"replicate_curves", "reference"}, "ECDFs of small samples.", _replicate_curves),
    ("envelope", {"envelope", "curves", "designs"}, "The non-dominated CDFs and their envelope.", _envelope),
    ("belief", {"belief"}, "Every CDF that the evidence allows lies between belief and plausibility.", _belief),
    ("masses", {"masses"}, "The inputs' focal elements.", _masses),
    ("extremes", {"extremes"}, "The designs and inputs of the min and of the minimax.", _extremes),
]


def curve_pictures(tables: Tables, summary: Summary) -> Iterator[Picture]:
    for name, needs, caption, draw in _PICTURES:
        if needs <= tables.keys():
            yield Picture(name, caption, partial(draw, tables, summary), ASSUMPTION if name == "masses" else RESULT)
