"""summary.json: what every run records, around its study's own findings."""

import platform
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from gidf_cli import __version__
from gidf_cli.base.files import relative_to
from gidf_cli.base.remarks import BASIS
from gidf_cli.base.results import Findings
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.model import WARNING, Failures
from gidf_cli.runs.folder import FORMAT, RunFolder
from gidf_cli.runs.study import Run


def name_of(experiment: Experiment) -> str:
    path = Path(experiment.source)
    if path.name == "experiment.toml" and (path.parent / "summary.json").exists():
        return str(RunFolder(path.parent).summary().get("title", "run"))
    return path.stem


@cache
def _versions() -> dict[str, str]:
    own = {"gidf": __version__, "python": platform.python_version()}
    return own | {name: version(name) for name in ("numpy", "scipy", "numba")}


@dataclass(frozen=True)
class Heading:
    """What stays the same from a run's start through every resume, but for the seconds spent so far."""

    command: str
    title: str
    started: str
    seconds: float
    identity: dict[str, str]
    model: dict[str, str]

    @classmethod
    def of(cls, command: str, experiment: Experiment, identity: dict[str, str], earlier: dict[str, Any]) -> "Heading":
        title = earlier.get("title") or experiment.settings.title or name_of(experiment)
        started = earlier.get("started") or datetime.now().astimezone().isoformat(timespec="seconds")
        return cls(
            command,
            title,
            started,
            earlier.get("seconds", 0.0),
            identity,
            experiment.model_identity() if experiment.given_model else {},
        )


def summary_of(heading: Heading, run: Run, findings: Findings, folder: RunFolder | None) -> dict[str, Any]:
    experiment, evaluator = run.experiment, run.given_evaluator
    failures, far = (evaluator.failures, evaluator.far_failures) if evaluator else (Failures(), Failures())
    notes, warnings = list(run.remarks.notes), list(run.remarks.warnings)
    layout = evaluator.model.arguments.layout if evaluator else experiment.space.layout
    warnings += evaluator.texts(WARNING) if evaluator else []
    if failures.count:
        warnings.append(
            f"{failures.count:,} evaluation(s) failed and count as the worst outcome. The first:\n{failures.first}"
        )
    if far.count:
        notes.append(
            f"{far.count:,} evaluation(s) failed at trial points, far out in the inputs' tails or in a "
            f"descent, and count as "
            f"the worst outcome there. The first:\n{far.first}"
        )
    return {
        "format": FORMAT,
        "status": "running",
        "command": heading.command,
        "title": heading.title,
        "started": heading.started,
        "seed": experiment.seed,
        "confidence": experiment.value("validation.confidence"),
        "evaluations": dict(evaluator.spent) if evaluator else {"search": 0, "validation": 0},
        "failures": failures.count + far.count,
        "seconds": heading.seconds,
        "design": experiment.space.layout.columns,
        "words": [column for column, variable in zip(layout.columns, layout.owners) if variable.labels],
        **findings.summary(),
        "tables": list(findings.tables()),
        "units": experiment.units,
        "descriptions": {
            column: text
            for variable in experiment.space.layout.variables
            if (text := experiment.settings.design[variable.name].description)
            for column in variable.columns
        },
        "notes": notes,
        "topics": {note: topic for note, topic in run.remarks.topics.items() if topic != BASIS},
        "warnings": warnings,
        "versions": _versions(),
        "home": relative_to(experiment.folder.resolve(), folder.path.resolve()) if folder else ".",
        "identity": heading.identity,
        "model": heading.model,
    }
