"""The arguments and options that commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

File = Annotated[Path, Argument(metavar="FILE", help="An experiment file.", show_default=False)]
Source = Annotated[Path, Argument(metavar="FILE|RUN", help="An experiment file or a run folder.", show_default=False)]
Run = Annotated[Path, Argument(metavar="RUN", help="A run folder.", show_default=False)]

Out = Annotated[Path | None, Option(metavar="DIR", help="Exactly this run folder. It must be new or empty.")]
Seed = Annotated[int | None, Option(metavar="N", help="In place of the experiment's seed.")]
Workers = Annotated[int | None, Option(metavar="N", min=1, max=4096, help="Default: the CPUs this process may use.")]
Set = Annotated[list[str] | None, Option("--set", metavar="SECTION.KEY=VALUE", help="Change a setting. Repeatable.")]
NoPlots = Annotated[bool, Option("--no-plots", help="Write no figures and no report.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")]
Json = Annotated[bool, Option("--json", help="Print the summary as JSON, and nothing else.")]
MaxTime = Annotated[str | None, Option(metavar="TIME", help="Save and stop after this long: 90, 45m, 2h or 1:30:00.")]
At = Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="A design variable's value. Repeatable.")]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The sheet, if the table is a workbook with several.")]
Row = Annotated[int | None, Option(metavar="ID", help="The design with this id in the run.")]
Samples = Annotated[str | None, Option(metavar="N", help="The size of the fresh sample.")]
Levels = Annotated[str | None, Option(metavar="S,S,...", help="Quantile levels, such as 0.05,0.5.")]
Format = Annotated[str, Option("--format", metavar="png|svg|pdf", help="The figures' file format.")]
Require = Annotated[
    Literal["met"] | None, Option(metavar="met", help="Exit with 3 if the verdict is broken, and with 4 if undecided.")
]


@dataclass(frozen=True)
class Common:
    """The options of every command that runs a study."""

    out: Out = None
    seed: Seed = None
    workers: Workers = None
    assignments: Set = None
    max_time: MaxTime = None
    no_plots: NoPlots = False
    quiet: Quiet = False
    json: Json = False
    require: Require = None


Budget = Annotated[str | None, Option(metavar="N", help="Evaluations of the model in all. Never exceeded.")]
