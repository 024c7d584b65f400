"""`gidf status`: a run at a glance, from its summary alone."""

from pathlib import Path

from gidf_cli.base.pace import length_of_time
from gidf_cli.base.system import quoted
from gidf_cli.cli import display
from gidf_cli.report import glance
from gidf_cli.report.labels import Summary
from gidf_cli.runs.folder import RunFolder

_STATES = {
    "running": "is running",
    "done": "is done",
    "waiting": "waits for runs made by hand",
    "stopped": "was stopped",
}


def _lines(folder: RunFolder, summary: Summary) -> list[str]:
    status, is_dead = summary.get("status", ""), summary["alive"] is False
    state = "was killed" if status == "running" and is_dead else _STATES.get(status, "has failed")
    lines = [
        f"{folder.path}: gidf {summary.get('command')} {state}, after {length_of_time(summary.get('seconds', 0))}."
    ]
    is_running = status == "running" and not is_dead
    lines += [glance.progress_of(summary) if is_running else f"{glance.runs_of(summary)}.", glance.best_of(summary)]
    lines += [summary.get("verdict", {}).get("sentence", ""), summary.get("error", "")]
    if status != "done" and not is_running:
        lines.append(f"To carry on: gidf resume {quoted(str(folder.path))}")
    return list(filter(None, lines))


def status(run: Path, as_json: bool) -> Summary:
    folder = RunFolder.open(run)
    is_alive = folder.is_in_use()  # first, or a study that has just ended would look killed
    summary = folder.summary() | {"run": str(run), "alive": is_alive}
    if as_json:
        display.as_json(summary)
        return summary
    display.show_warnings(summary)
    for line in _lines(folder, summary):
        display.say(line)
    if summary.get("status") == "done":
        display.show_tables(folder.tables(), summary)
    return summary
