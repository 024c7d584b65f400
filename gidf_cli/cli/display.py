"""Results for a person to read. Users' text is printed as text, never as Rich markup."""

import json
import shutil
import sys
from typing import Any

from rich.console import Console

from gidf_cli.base.arrays import Table
from gidf_cli.base.pace import length_of_time
from gidf_cli.base.text import for_stream
from gidf_cli.cli.columns import lines_of
from gidf_cli.report.digest import Digest, digests_of, drivers, headline, notes_of
from gidf_cli.report.glance import runs_of
from gidf_cli.report.labels import Labels, cell
from gidf_cli.runs.folder import json_ready

_VERDICT_STYLES = {"met": "bold green", "undecided": "bold yellow", "broken": "bold red"}
_MOST_ROWS = 40
_LEVELS = ("0.001", "0.5", "0.999")


def say(text: str, stderr: bool = False, style: str | None = None) -> None:
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    console.print(for_stream(text, sys.stderr if stderr else sys.stdout), style=style, soft_wrap=True)


def as_json(summary: dict[str, Any]) -> None:
    sys.stdout.write(json.dumps(json_ready(summary), indent=2) + "\n")


def _show(*digests: Digest) -> None:
    for digest in digests:
        lines = lines_of(Digest(digest.header, digest.rows[:_MOST_ROWS]), shutil.get_terminal_size().columns)
        sys.stdout.write("".join(f"{line}\n" for line in lines))
        if (more := len(digest.rows) - _MOST_ROWS) > 0:
            say(f"and {more:,} more, which the report and the tables have")
    sys.stdout.write("\n" * bool(digests))


def show_tables(tables: dict[str, Table], summary: dict[str, Any]) -> None:
    if told := headline(tables, summary):
        say(told)
    is_asked = "sensitivity" in tables and "analysis" in tables
    _show(*digests_of(tables, summary, False), *([drivers(tables["sensitivity"])] if is_asked else []))


def show_result(tables: dict[str, Table], summary: dict[str, Any]) -> None:
    if verdict := summary.get("verdict"):
        say(verdict["sentence"], style=_VERDICT_STYLES[verdict["best"]])
    show_tables(tables, summary)
    for note in notes_of(summary):
        say(note)
    runs = runs_of(summary) + "," if any(summary["evaluations"].values()) else "Done"
    warned = (
        f" Read the {count} warning{'s' * (count > 1)} above." if (count := len(summary.get("warnings", []))) else ""
    )
    say(f"{runs} in {length_of_time(summary['seconds'])}.{warned}")


def show_warnings(summary: dict[str, Any]) -> None:
    for warning in summary.get("warnings", []):
        say(f"Warning: {warning}", stderr=True, style="yellow")


def _laws(laws: list[dict[str, Any]], labels: Labels) -> Digest:
    header = ["input", "mean", "std", *(f"q({level})" for level in _LEVELS), "range"]
    rows = []
    for law in laws:
        numbers = [law["mean"], law["std"], *(law["quantiles"][level] for level in _LEVELS)]
        cells = ["none" if own != own else f"{own:.4g}" for own in numbers]
        rows.append([labels.title(law["name"]), *cells, f"{law['low']:.4g} to {law['high']:.4g}"])
    return Digest(header, rows)


def show_check(source: str, found: dict[str, Any]) -> None:
    labels = Labels.of(found)
    say(f"{source} is sound. The plan of gidf {found['command']}:")
    for step in found["plan"]:
        say(f"  {step}")
    if found["laws"]:
        _show(_laws(found["laws"], labels))
    for note in found["notes"]:
        say(note)
    if "trial" in found:
        for text in found["attempt"]:
            say(text)
        say("One evaluation:")
        for role, values in found["trial"].items():
            shown = [f"{name} = {labels.value(name, cell(value))}" for name, value in values.items()]
            say(f"  {role}: {', '.join(shown) or '(none)'}")
        say(
            f"Cost: at most about {found['evaluations']:,} evaluations of {found['seconds_per_evaluation']:.2g} s, "
            f"so roughly {length_of_time(found['estimated_seconds'])} on {found['workers']} worker(s)."
        )
