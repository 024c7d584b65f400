"""The commands. Each imports what it needs when it runs, so that --help stays quick."""

import atexit
import gc
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from gidf_cli import __version__
from gidf_cli.cli import options as o
from gidf_cli.cli.options import Common

app = typer.Typer(
    name="gidf",
    help="Design under uncertainty: the best design, with a verdict on whether it is safe.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def with_common(*left_out: str) -> Callable[[Callable[..., None]], None]:
    """Register a command whose first parameter is `Common`, spelt out as options."""

    def register(function: Callable[..., None]) -> None:
        shared = [p for p in inspect.signature(Common).parameters.values() if p.name not in left_out]
        parameters = [*list(inspect.signature(function).parameters.values())[1:], *shared]

        def command(**given: Any) -> None:
            function(Common(**{p.name: given.pop(p.name) for p in shared}), **given)

        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        app.command(function.__name__, help=function.__doc__)(command)

    return register


def _study(command: str, common: Common, source: Path | None, settings: dict[str, Any], **more: Any) -> None:
    from gidf_cli.cli import running

    running.study(command, common, source, {f"{command}.{key}": value for key, value in settings.items()}, **more)


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"gidf {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")] = False,
) -> None:
    pass


@with_common()
def optimize(common: Common, file: o.File, budget: o.Budget = None) -> None:
    """Find the best design or the front, with a verdict."""
    from gidf_cli.cli import running

    running.study("optimize", common, file, {"optimizer.budget": budget})


@with_common()
def analyze(
    common: Common,
    source: o.Source,
    budget: o.Budget = None,
    sensitivity: Annotated[bool, Option("--sensitivity", help="Also say which inputs drive each result.")] = False,
    at: o.At = None,
    row: o.Row = None,
) -> None:
    """One design's risks, however small, and what drives them."""
    _study("analyze", common, source, {"budget": budget, "sensitivity": sensitivity or None}, at=at, row=row)


@with_common("require")
def bootstrap(
    common: Common,
    source: Annotated[Path | None, Argument(metavar="[FILE|RUN]", help="An experiment file or a run folder.")] = None,
    data: Annotated[Path | None, Option(metavar="CSV", help="Your own values, in place of a model.")] = None,
    column: Annotated[str | None, Option(metavar="NAME", help="The column of --data.")] = None,
    levels: o.Levels = None,
    samples: o.Samples = None,
    target_error: Annotated[str | None, Option(metavar="X", help="Ask how many samples this error takes.")] = None,
    at: o.At = None,
    row: o.Row = None,
    sheet: o.Sheet = None,
) -> None:
    """Errors of quantiles, and error against sample count."""
    given = {"data": data, "column": column, "levels": levels and levels.split(","), "samples": samples}
    _study("bootstrap", common, source, given | {"target_error": target_error, "sheet": sheet}, at=at, row=row)


@with_common("seed", "workers", "max_time", "require")
def fit(
    common: Common,
    data: Annotated[Path, Argument(metavar="TABLE", help='Measurements. A cell such as ">1000" is a run-out.')],
    column: Annotated[str | None, Option(metavar="NAME", help="Its column, if it has several.")] = None,
    sheet: o.Sheet = None,
) -> None:
    """Which laws fit your measurements, and the line to paste."""
    _study("fit", common, None, {"data": data, "column": column, "sheet": sheet})


@with_common("require")
def belief(
    common: Common,
    source: o.Source,
    method: Annotated[str | None, Option(metavar="NAME", help="sampled, optimized or certified.")] = None,
    samples: o.Samples = None,
    at: o.At = None,
    row: o.Row = None,
) -> None:
    """Belief and plausibility curves of one design."""
    _study("belief", common, source, {"method": method, "samples": samples}, at=at, row=row)


@with_common("require")
def envelope(common: Common, source: o.Source) -> None:
    """Non-dominated CDFs and the ideal envelope."""
    _study("envelope", common, source, {})


@with_common()
def reeval(
    common: Common,
    source: o.Source,
    samples: o.Samples = None,
    levels: o.Levels = None,
    front: Annotated[Path | None, Option(metavar="CSV", help="A table with the design's columns.")] = None,
) -> None:
    """A front again, on a fresh sample."""
    _study("reeval", common, source, {"samples": samples, "levels": levels and levels.split(","), "front": front})


@with_common()
def compose(common: Common, file: o.File) -> None:
    """The best/worst-case front of a sum of like terms."""
    _study("compose", common, file, {})


@with_common("require")
def extremes(common: Common, file: o.File) -> None:
    """The deterministic min and minimax designs."""
    _study("extremes", common, file, {})


@with_common("require")
def compare(
    common: Common,
    runs: Annotated[list[Path], Argument(metavar="RUN RUN...", help="Run folders, or tables of designs.")],
    samples: o.Samples = None,
    by: Annotated[Path | None, Option(metavar="FILE", help="Judge by this experiment, not the first run's.")] = None,
) -> None:
    """Fronts side by side on one fresh sample."""
    _study("compare", common, by, {"samples": samples}, runs=runs)


@with_common("out", "seed")
def resume(common: Common, run: o.Run, budget: o.Budget = None) -> None:
    """Carry on a stopped run, or extend a finished one.

    To extend it, give a larger --budget, or raise optimizer.generations with --set.
    """
    from gidf_cli.cli import running

    running.resume(common, run, budget)


@with_common("out", "max_time", "no_plots", "require")
def check(
    common: Common,
    file: o.File,
    command: Annotated[str | None, Option("--for", metavar="COMMAND", help="The command to plan.")] = None,
    at: o.At = None,
) -> None:
    """Validate, try one evaluation, and print the plan."""
    from gidf_cli.cli import running

    running.check(common, file, command, at)


@app.command()
def status(run: o.Run, json: o.Json = False, require: o.Require = None) -> None:
    """A running or ended study at a glance."""
    from gidf_cli.cli import running, status

    running.meet(require, status.status(run, json))


@app.command()
def plot(run: o.Run, file_format: o.Format = "png", quiet: o.Quiet = False, json: o.Json = False) -> None:
    """Figures and report from a run's tables, even while it runs. It runs no model."""
    from gidf_cli.cli import running

    running.plot(Common(quiet=quiet, json=json), run, file_format)


@app.command()
def figure(
    spec: Annotated[Path, Argument(metavar="FILE", help="A figure file, or a gallery file.")],
    out: Annotated[Path, Option(metavar="FILE", help="What to write: .png, .svg, .pdf, or .html for a gallery.")],
    runs: Annotated[Path, Option(metavar="DIR", help="The folder that holds the runs that it names.")] = Path("runs"),
) -> None:
    """Draw a figure of your own from the tables of several runs."""
    from gidf_cli.report.composed import write_composed

    write_composed(spec, runs, out)


@app.command()
def init(
    file: Annotated[Path | None, Argument(metavar="[FILE]", help="Default: experiment.toml, or NAME.toml.")] = None,
    example: Annotated[str | None, Option(metavar="NAME", help='A shipped experiment. "list" names them.')] = None,
) -> None:
    """Write a commented starter experiment."""
    from gidf_cli.cli import starter

    starter.init(file, example)


@app.command()
def schema() -> None:
    """Print the JSON Schema of experiment files, for editors."""
    import json

    from gidf_cli.experiment.schema import json_schema

    typer.echo(json.dumps(json_schema(), indent=2))


def main() -> None:
    from gidf_cli.base.errors import GidfError
    from gidf_cli.base.limits import rank_among_copies
    from gidf_cli.base.text import for_stream

    # Numba and SciPy load many objects that never die. Sweeping them, at start and at exit, is a fifth of a short run.
    gc.set_threshold(300_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):  # a name with accents must not fail in an ASCII batch log
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    rank, ranks = rank_among_copies()
    if rank > 0:
        return
    if ranks > 1:
        typer.echo(
            f"gidf was started as {ranks} ranks. Only the first works: start it once, and give it the CPUs.", err=True
        )
    try:
        app(prog_name="gidf")
    except (GidfError, OSError) as error:
        typer.echo(for_stream(str(error), sys.stderr), err=True)
        sys.exit(getattr(error, "exit_status", 1))
