"""What happens around a study: settings from the command line, progress, the report and the last word."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gidf_cli.base.errors import GidfError, InputError, Stopped, suggest
from gidf_cli.base.system import quoted
from gidf_cli.cli import display, signals
from gidf_cli.cli.options import Common
from gidf_cli.cli.painting import Painter
from gidf_cli.cli.progress import progress
from gidf_cli.readers.text import locate
from gidf_cli.readers.toml import parse_assignment
from gidf_cli.runs.folder import RunFolder
from gidf_cli.studies import STUDIES, study_of

if TYPE_CHECKING:
    from gidf_cli.runs.runner import Options, Result

_VERDICT_STATUS = {"met": 0, "broken": 3, "undecided": 4}


def _changes(common: Common, settings: dict[str, Any], at: list[str] | None) -> dict[str, Any]:
    changes = dict(parse_assignment(text, "--set") for text in common.assignments or [])
    changes |= {f"at.{key}": value for key, value in (parse_assignment(text, "--at") for text in at or [])}
    if isinstance(changes.get("folder"), str):
        changes["folder"] = str(locate(Path.cwd(), changes["folder"]))
    given = {key: value for key, value in (settings | {"seed": common.seed}).items() if value is not None}
    return changes | {key: str(value.absolute()) if isinstance(value, Path) else value for key, value in given.items()}


@contextmanager
def _painter(common: Common) -> Iterator[Painter | None]:
    if common.no_plots:
        yield None
        return
    with closing(Painter()) as painter:
        yield painter


def meet(required: str | None, summary: dict[str, Any]) -> None:
    """Exits unless the verdict is the one required. A run that has none has not met it."""
    if required is None:
        return
    if "verdict" not in summary:
        display.say("--require met: there is no verdict. That takes a finished study with subject_to.", stderr=True)
    if status := _VERDICT_STATUS[summary.get("verdict", {}).get("best", "undecided")]:
        raise SystemExit(status)


def _carry_out(common: Common, painter: Painter | None, start: Callable[["Options"], "Result"]) -> None:
    from gidf_cli.models.unlaunched import Awaiting
    from gidf_cli.runs.runner import Options

    opened: list[RunFolder] = []
    try:
        with progress(common.quiet) as show:
            result = start(Options(common.out, True, common.workers, show, opened.append, show.glance))
    except GidfError as error:
        if not opened:
            raise
        display.say(str(error), stderr=True)
        lead = "To carry on:" if isinstance(error, Stopped) else "What was found is kept. Once the cause is mended:"
        if isinstance(error, Awaiting):
            lead = "Then:"
            display.show_warnings(opened[0].summary())
        display.say(f"{lead} gidf resume {quoted(str(opened[0].path))}", stderr=True)
        if common.json:
            display.as_json(opened[0].summary() | {"run": str(opened[0].path)})
        raise SystemExit(error.exit_status) from None
    assert result.folder is not None
    if painter is not None:
        display.show_warnings({"warnings": painter.draw(result.folder)})
    display.show_warnings(result.summary)
    if common.json:
        display.as_json(result.summary | {"run": str(result.folder)})
    elif not common.quiet:
        display.show_result(result.tables, result.summary)
    elif (verdict := result.summary.get("verdict")) and verdict["best"] != "met":
        display.say(verdict["sentence"], stderr=True)
    if not (common.json or common.quiet):
        display.say(f"Run folder: {result.folder}")
        if (result.folder / "report.html").exists():
            display.say(f"Report: {result.folder / 'report.html'}")
    meet(common.require, result.summary)


def study(
    command: str,
    common: Common,
    source: Path | None,
    settings: dict[str, Any],
    *,
    at: list[str] | None = None,
    row: int | None = None,
    runs: list[Path] | None = None,
) -> None:
    signals.listen(common.max_time)
    with _painter(common) as painter:
        from gidf_cli.runs import runner, sources

        changes = _changes(common, settings, at)
        experiment = (
            sources.open_runs(runs, source, changes) if runs else sources.open_source(command, source, changes, row)
        )
        _carry_out(common, painter, lambda options: runner.execute(command, study_of(command), experiment, options))


def resume(common: Common, run: Path, budget: str | None) -> None:
    signals.listen(common.max_time)
    with _painter(common) as painter:
        from gidf_cli.runs import runner

        command = RunFolder.open(run).summary().get("command")
        if budget is not None and command not in ("optimize", "analyze"):
            raise InputError(
                f"--budget: {run} is a run of {command}. Only optimize and analyze take it, so leave it out."
            )
        changes = _changes(common, {"analyze.budget" if command == "analyze" else "optimizer.budget": budget}, None)
        _carry_out(common, painter, lambda options: runner.resume(run, STUDIES, changes, options))


def check(common: Common, file: Path, command: str | None, at: list[str] | None) -> None:
    signals.listen(None)
    from gidf_cli.runs import sources
    from gidf_cli.studies import check

    if command is not None and command not in STUDIES:
        raise InputError(f'--for: there is no command "{command}".{suggest(command, STUDIES)}')
    found = check.check(sources.open_source("check", file, _changes(common, {}, at)), command, common.workers)
    if common.json:
        display.as_json(found)
    elif not common.quiet:
        display.show_check(str(file), found)
    display.show_warnings(found)


def plot(common: Common, run: Path, file_format: str) -> None:
    folder = RunFolder.open(run)
    from gidf_cli.report.page import write_report

    faults = write_report(folder, file_format)
    display.show_warnings({"warnings": faults})
    if common.json:
        display.as_json(folder.summary() | {"run": str(run)})
    elif not common.quiet:
        display.say(f"Report: {run / 'report.html'}")
    if faults:
        raise SystemExit(1)
