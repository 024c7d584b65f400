"""Results for a person to read. Users' text is printed as text, never as Rich markup."""

import json
import sys
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as Grid

from gidf_cli.base.arrays import Table
from gidf_cli.base.text import printable
from gidf_cli.cli.progress import length_of_time
from gidf_cli.report.digest import Digest, cell, digest_of, drivers, notes_of
from gidf_cli.runs.folder import json_ready

_VERDICT_STYLES = {"met": "bold green", "undecided": "bold yellow", "broken": "bold red"}


def console(stderr: bool = False) -> Console:
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 160
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)


def say(text: str, stderr: bool = False, style: str | None = None) -> None:
    console(stderr).print(printable(text), style=style, soft_wrap=True)


def as_json(summary: dict[str, Any]) -> None:
    sys.stdout.write(json.dumps(json_ready(summary), indent=2) + "\n")


def _grid(digest: Digest) -> Grid:
    grid = Grid(box=box.SIMPLE_HEAD, pad_edge=False)
    for name in digest.header:
        grid.add_column(printable(name), overflow="fold")
    for row in digest.rows:
        grid.add_row(*map(printable, row))
    return grid


def show_result(tables: dict[str, Table], summary: dict[str, Any]) -> None:
    if verdict := summary.get("verdict"):
        say(verdict["sentence"], style=_VERDICT_STYLES[verdict["best"]])
    if digest := digest_of(tables, summary):
        console().print(_grid(digest))
    if "sensitivity" in tables:
        console().print(_grid(drivers(tables["sensitivity"])))
    for note in notes_of(summary):
        say(note)
    counts = [f"{count:,} {phase} evaluations" for phase, count in summary["evaluations"].items() if count]
    say(f"{' and '.join(counts) or 'Done'} in {length_of_time(summary['seconds'])}.")


def show_warnings(summary: dict[str, Any]) -> None:
    for warning in summary.get("warnings", []):
        say(f"Warning: {warning}", stderr=True, style="yellow")


def _laws(laws: list[dict[str, Any]]) -> Digest:
    header = ["input", "from", "to", "mean", "std", *(f"q({level})" for level in laws[0]["quantiles"])]
    numbers = [[law["low"], law["high"], law["mean"], law["std"], *law["quantiles"].values()] for law in laws]
    return Digest(
        header, [[law["name"], *("none" if x != x else f"{x:.5g}" for x in own)] for law, own in zip(laws, numbers)]
    )


def show_check(source: str, found: dict[str, Any]) -> None:
    say(f"{source} is sound. The plan of gidf {found['command']}:")
    for step in found["plan"]:
        say(f"  {step}")
    if found["laws"]:
        console().print(_grid(_laws(found["laws"])))
    for note in found["notes"]:
        say(note)
    if "trial" in found:
        for text in found["attempt"]:
            say(text)
        say("One evaluation:")
        for role, values in found["trial"].items():
            say(f"  {role}: {', '.join(f'{name} = {cell(value)}' for name, value in values.items()) or '(none)'}")
        say(
            f"Cost: at most about {found['evaluations']:,} evaluations of {found['seconds_per_evaluation']:.2g} s, "
            f"so roughly {length_of_time(found['estimated_seconds'])} on {found['workers']} worker(s)."
        )
