"""figures/ and report.html, from a run's tables alone."""

import json
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np

from gidf_cli.base import limits
from gidf_cli.base.arrays import Table, own_column
from gidf_cli.base.files import atomic, write_text
from gidf_cli.base.system import CAN_FORK
from gidf_cli.readers.text import read_text
from gidf_cli.report import markup
from gidf_cli.report.analysis_pictures import analysis_pictures
from gidf_cli.report.curve_pictures import curve_pictures
from gidf_cli.report.digest import cell, criteria_names, digest_of, drivers, notes_of, sampled_rows, with_interval
from gidf_cli.report.front_pictures import front_pictures
from gidf_cli.report.law_pictures import law_pictures
from gidf_cli.report.markup import element
from gidf_cli.report.style import Picture, checked_format, encoded, styled, where
from gidf_cli.runs.folder import RunFolder, json_ready

_VERDICT_CLASSES = {"met": "met", "broken": "broken"}
_PICKER = """<p><label>Design <select id="design"></select></label> <label>Across <select id="across"></select></label>
<label>Up <select id="up"></select></label> <label>Output <select id="output"></select></label></p>
<div class="charts"><svg id="front" role="img" aria-label="The front. Click a point."></svg>
<svg id="curve" role="img" aria-label="The quantile curve of the picked design."></svg></div>
<table><tbody id="picked"></tbody></table>"""


def _picker(tables: dict[str, Table], summary: dict[str, Any]) -> str:
    front, curves, criteria = tables["pareto"], tables.get("quantiles"), criteria_names(summary)
    names, ids = ["id", *criteria, *summary["design"]], front["id"].tolist()
    outputs = list(dict.fromkeys(curves["output"].tolist())) if curves else []
    by_output = [where(curves, output=output) for output in outputs] if curves else []
    verdicts = own_column(front, "verdict") if summary.get("constraints") else None
    places = {
        name: np.unique(front[name], return_inverse=True)[1] if name in summary.get("words", ()) else front[name]
        for name in names
    }
    rows = [
        {
            "id": int(own),
            "feasible": front["feasible"][row],
            "verdict": None if verdicts is None else verdicts[row],
            "values": [places[name][row] for name in names],
            "texts": [with_interval(front, n, row) if n in criteria else cell(front[n][row]) for n in names],
            "curves": [table["value"][table["id"] == own] for table in by_output],
        }
        for row, own in enumerate(ids)
    ]
    picks = summary["picks"]
    data = {
        "names": names,
        "rows": rows,
        "outputs": outputs,
        "levels": where(by_output[0], id=ids[0])["level"] if outputs else [],
        "axes": [1, 2] if len(summary["objectives"]) > 1 else [0, 1],
        "first": ids.index(picks["knee"]) if picks.get("knee") in ids else 0,
    }
    text = json.dumps(json_ready(data), separators=(",", ":")).replace("<", "\\u003c")
    heading = element("h2", "Pick a design" if len(rows) > 1 else "The design")
    return f'{heading}\n{_PICKER}\n<script type="application/json" id="front-data">{text}</script>'


_PICTURES: list[Picture] = []
"""Forked processes find them here, since they cannot be pickled."""


def _encoded(index: int, file_format: str) -> dict[str, bytes] | str:
    """A picture's files, or why there are none."""
    try:
        with styled():
            figure = _PICTURES[index].draw()
            return {kind: encoded(figure, kind) for kind in {"png", file_format}}
    except Exception as error:
        return repr(error)


def _figures(
    folder: RunFolder, tables: dict[str, Table], file_format: str, processes: int, faults: list[str]
) -> list[str]:
    """A picture that fails is a fault, and the others are still drawn."""
    parts, summary = [], folder.summary()
    _PICTURES[:] = [
        *front_pictures(tables, summary),
        *curve_pictures(tables, summary),
        *analysis_pictures(tables, summary),
        *law_pictures(tables),
    ]
    work = partial(_encoded, file_format=file_format), range(len(_PICTURES))
    if CAN_FORK and min(processes, len(_PICTURES)) > 1:
        with ProcessPoolExecutor(min(processes, len(_PICTURES)), get_context("fork")) as pool:
            drawn = list(pool.map(*work))
    else:
        drawn = list(map(*work))
    for picture, files in zip(_PICTURES, drawn):
        try:
            if isinstance(files, str):
                raise ValueError(files)
            parts.append(markup.image(files["png"], picture.caption))
            (folder.path / "figures").mkdir(exist_ok=True)
            with atomic(folder.path / "figures" / f"{picture.name}.{file_format}") as file:
                file.write(files[file_format])
        except (OSError, ValueError) as error:
            faults.append(
                f'{folder.path}: the figure "{picture.name}" could not be drawn ({error}). The tables are untouched.'
            )
    return parts


def _facts(summary: dict[str, Any]) -> str:
    counts = summary.get("evaluations", {})
    facts = [
        f"gidf {summary.get('command')}",
        summary.get("status"),
        summary.get("started"),
        f"seed {summary.get('seed')}",
    ]
    facts += [f"{count:,} {phase} evaluations" for phase, count in counts.items() if count]
    facts += [f"{name} = {cell(value)}" for name, value in summary.get("at", {}).items()]
    return " · ".join(map(str, facts))


def write_report(folder: RunFolder, file_format: str, processes: int = 1) -> list[str]:
    """Returns what could not be drawn, in words. Only a process that has no threads may ask for several."""
    file_format, summary, tables, faults = checked_format(file_format), folder.summary(), folder.tables(), list[str]()
    results, script = [], ""
    try:
        results += [markup.table(digest)] if (digest := digest_of(tables, summary)) else []
        results += [markup.table(sampled_rows(tables["pairs"], 100))] if "pairs" in tables else []
        results += [markup.table(drivers(tables["sensitivity"]))] if "sensitivity" in tables else []
        results += [element("p", note) for note in notes_of(summary)]
        if "pareto" in tables:
            results.append(_picker(tables, summary))
            script = markup.asset("picker.js")
    except (LookupError, ValueError, TypeError) as error:
        faults.append(f"{folder.path}: a table lacks a column or a row that gidf wrote ({error!r}). Restore it.")
    figures = _figures(folder, tables, file_format, processes, faults)
    warnings = [*filter(None, [summary.get("error")]), *summary.get("warnings", []), *faults]
    parts = [element("p", _facts(summary), "facts")]
    if verdict := summary.get("verdict"):
        parts.append(element("p", verdict["sentence"], _VERDICT_CLASSES.get(verdict["best"], "undecided")))
    parts += [element("p", warning, "warning") for warning in warnings]
    parts += ["<h2>Result</h2>", *results, "<h2>Figures</h2>", *figures]
    if folder.experiment.is_file():
        settings = element("pre", read_text(folder.experiment, limits.TABLE_BYTES))
        parts += ["<h2>Settings</h2>", "<details><summary>experiment.toml</summary>", settings, "</details>"]
    write_text(folder.path / "report.html", markup.document(summary.get("title", "gidf"), parts, script))
    return faults
