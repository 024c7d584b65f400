"""`gidf figure`: a figure or a gallery that a TOML file composes from the tables of several runs."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from pydantic import Field

from gidf_cli.base.arrays import Table
from gidf_cli.base.errors import Faults, InputError, suggest
from gidf_cli.base.files import atomic, write_text
from gidf_cli.readers.fields import Section
from gidf_cli.readers.text import locate
from gidf_cli.readers.toml import read_toml
from gidf_cli.readers.validate import validate
from gidf_cli.report import markup, style
from gidf_cli.report.digest import sampled_rows
from gidf_cli.report.labels import Labels
from gidf_cli.runs.folder import RunFolder
from gidf_cli.runs.tables import read_table

_GREYS = {"light": "#cfcfcf", "dark": "#707070", "black": "#000000"}


class Series(Section):
    table: str
    x: str | None = None
    y: str | None = None
    to: str | None = None
    """The other edge of a band or of bars."""
    draw: Literal["points", "line", "marked", "steps", "curves", "xband", "yband", "bars"] = "line"
    where: dict[str, float | str] = {}
    by: str = "id"
    """What tells curves apart."""
    label: str | None = None
    look: int | Literal["light", "dark", "black"] | None = None
    errors: bool = False
    sort: bool = False


class Panel(Section):
    xlabel: str
    ylabel: str
    title: str = ""
    xlim: tuple[float, float] | None = None
    ylim: tuple[float, float] | None = None
    xscale: Literal["linear", "log"] = "linear"
    yscale: Literal["linear", "log"] = "linear"
    series: list[Series] = Field(min_length=1)


class Spec(Section):
    """A figure has panels. A gallery has figures and tables."""

    caption: str = ""
    panel: list[Panel] = []
    figures: list[str] = []
    tables: dict[str, str] = {}


def _read(path: Path) -> Spec:
    faults = Faults(str(path))
    spec, _ = validate(Spec, read_toml(path), faults)
    faults.raise_any()
    assert spec is not None
    return spec


def _rows(series: Series, runs: Path) -> Table:
    path = locate(runs, series.table)
    table, wanted = read_table(path), dict(series.where)
    needed = [series.x, series.y, series.to, *wanted, *[series.by] * (series.draw == "curves")]
    if absent := [name for name in needed if name and name not in table]:
        raise InputError(f'{path} has no column "{absent[0]}".{suggest(absent[0], table)}')
    if isinstance(role := wanted.get("id"), str):
        wanted["id"] = RunFolder.open(path.parent).summary().get("picks", {}).get(role, role)
    table = style.where(table, **wanted)
    if not len(next(iter(table.values()))):
        raise InputError(f"{path} has no row with {series.where}. Change where.")
    order = np.argsort(table[series.x], kind="stable") if series.sort and series.x else slice(None)
    return {name: column[order] for name, column in table.items()}


def _draw(axes: Axes, series: Series, table: Table, index: int) -> None:
    index = series.look if isinstance(series.look, int) else index
    grey = {"color": _GREYS[series.look]} if isinstance(series.look, str) else {}
    text = {"label": style.label(series.label)} if series.label else {}
    line: dict[str, Any] = style.line(0 if grey else index) | grey | text
    if series.x is None or series.y is None:  # one value: a line across the panel
        if not (name := series.x or series.y):
            raise InputError("a series needs x, y or both.")
        (axes.axvline if series.x else axes.axhline)(table[name][0], linewidth=1.2, **line)
        return
    x, y, to = table[series.x], table[series.y], table[series.to or series.y]
    match series.draw:
        case "points":
            bars = [style.error_bars(table, name) for name in (series.y, series.x)] * series.errors
            axes.errorbar(
                x, y, *bars, elinewidth=0.5, markersize=6 if len(x) < 10 else 3.5, **style.dots(index) | grey | text
            )
        case "steps":
            axes.step(np.append(x[0], x), np.append(0, y), where="post", **line)
        case "curves":
            style.many_curves(axes, x, y, table[series.by], **line | {"linestyle": "-"})
        case "xband":
            axes.fill_betweenx(y, x, to, linewidth=0, **line)
        case "yband":
            axes.fill_between(x, y, to, linewidth=0, **line)
        case "bars":
            axes.bar(x, y, to - x, align="edge", **line)
        case _:
            axes.plot(x, y, **(style.dots(index) if series.draw == "marked" else {}) | line)


def _figure(path: Path, runs: Path) -> tuple[Figure, str]:
    spec, faults = _read(path), Faults(str(path))
    if not spec.panel:
        raise InputError(f"{path}: there is no [[panel]]. Add one, or write a gallery to a .html file.")
    figure, grid = style.panels(len(spec.panel))
    for axes, panel in zip(grid, spec.panel):
        for index, series in enumerate(panel.series):
            with faults.at("[[panel]] series"):
                _draw(axes, series, _rows(series, runs), index)
        axes.set(**panel.model_dump(exclude={"series"}, exclude_defaults=True))
        style.plain_ticks(axes)
    faults.raise_any()
    return style.with_legend(figure), spec.caption


def write_composed(path: Path, runs: Path, out: Path) -> None:
    with style.styled():
        if out.suffix.lower() != ".html":
            content = style.encoded(_figure(path, runs)[0], style.checked_format(out.suffix))
            out.parent.mkdir(parents=True, exist_ok=True)
            with atomic(out) as file:
                file.write(content)
            return
        spec, parts = _read(path), []
        for own in [locate(path.parent, name) for name in spec.figures] or [path]:
            figure, caption = _figure(own, runs)
            parts.append(markup.image(style.encoded(figure, "png"), caption))
    for caption, name in spec.tables.items():
        rows = sampled_rows(read_table(locate(runs, name)), Labels({}, {}), 50, 20)
        parts += [markup.element("h2", caption), markup.table(rows)]
    out.parent.mkdir(parents=True, exist_ok=True)
    write_text(out, markup.document(spec.caption or path.stem, parts))
