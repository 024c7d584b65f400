"""Runs a study: its workers, its run folder and its summary."""

import importlib
import os
import platform
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from gidf_cli import __version__
from gidf_cli.base import limits
from gidf_cli.base.errors import Faults, InputError, RunError, Stopped
from gidf_cli.base.files import write_text
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.store.folder import FORMAT, RunFolder, json_ready, require_unused
from gidf_cli.studies.job import Job, Plan, Progress, Result
from gidf_cli.studies.sources import load_run
from gidf_cli.studies.workers import open_evaluator, open_pool

COMMANDS = ("optimize", "bootstrap", "belief", "envelope", "reeval", "compose", "extremes", "compare")
"""Each is a module here, with `plan(experiment)` and `run(job)`."""


def _ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Options:
    """How a study is run. None of this changes its tables."""

    out: Path | None = None
    save: bool = True
    workers: int | None = None
    progress: Progress = _ignore
    opened: Callable[[RunFolder], None] = _ignore
    """Told the run folder as soon as there is one."""


def make_plan(command: str, experiment: Experiment) -> Plan:
    plan: Plan = importlib.import_module(f"gidf_cli.studies.{command}").plan(experiment)
    faults = Faults(experiment.source)
    with faults.at(""):
        limits.require_memory(plan.memory, "Lower the samples, the population or the levels.")
    faults.raise_any()
    return plan


def _summary(command: str, job: Job, identity: dict[str, str], earlier: dict[str, Any]) -> dict[str, Any]:
    experiment = job.experiment
    failures = job.given_evaluator.failures if job.given_evaluator else None
    warnings = list(job.warnings)
    if failures and failures.count:
        warnings.append(
            f"{failures.count:,} evaluation(s) failed and count as the worst outcome. The first:\n{failures.first}"
        )
    return {
        "format": FORMAT,
        "status": "running",
        "command": command,
        "title": earlier.get("title") or experiment.settings.title or _name(experiment),
        "started": earlier.get("started") or datetime.now().astimezone().isoformat(timespec="seconds"),
        "seed": experiment.seed,
        "evaluations": job.evaluations,
        "failures": failures.count if failures else 0,
        "seconds": earlier.get("seconds", 0.0),
        "design": experiment.space.layout.columns,
        **job.facts,
        "tables": list(job.tables),
        "notes": job.notes,
        "warnings": warnings,
        "versions": {"gidf": __version__, "python": platform.python_version()}
        | {name: version(name) for name in ("numpy", "scipy", "numba")},
        "home": os.path.relpath(experiment.folder.resolve(), job.folder.path.resolve()) if job.folder else ".",
        "identity": identity,
    }


def _name(experiment: Experiment) -> str:
    path = Path(experiment.source)
    if path.name == "experiment.toml" and (path.parent / "summary.json").exists():
        return str(RunFolder(path.parent).summary().get("title", "run"))
    return path.stem


def _carry_out(command: str, job: Job, identity: dict[str, str], earlier: dict[str, Any]) -> Result:
    """Run the study. However it ends, its tables so far and then its summary go to the folder."""
    began, folder, failure = time.monotonic(), job.folder, None
    outdated, earlier = earlier.get("tables", []), _summary(command, job, identity, earlier)
    try:
        if folder:
            write_text(folder.experiment, job.experiment.toml())
            folder.write_summary(earlier)
            folder.remove_results(outdated)
        with threadpool_limits(1):  # a sum split among threads would depend on their number
            importlib.import_module(f"gidf_cli.studies.{command}").run(job)
    except (Exception, KeyboardInterrupt) as error:
        failure = error
    summary = _summary(command, job, identity, earlier) | {"status": "done"}
    summary["seconds"] = round(earlier["seconds"] + time.monotonic() - began, 3)
    if failure is not None:
        stopped = isinstance(failure, Stopped | KeyboardInterrupt)
        summary |= {"status": "stopped" if stopped else "failed", "error": str(failure) or type(failure).__name__}
    try:
        if folder:
            for name, table in job.tables.items():
                folder.write_table(name, table)
            folder.write_summary(summary)
    except OSError as error:
        failure = failure or error
    if isinstance(failure, OSError | MemoryError):
        cure = (
            "Lower the samples or the population."
            if isinstance(failure, MemoryError)
            else "Free some space or mend the cause."
        )
        raise RunError(f"The run could not go on: {failure or 'out of memory'}. {cure}")
    if failure is not None:
        raise failure
    return Result(job.tables, json_ready(summary), folder and folder.path)  # type: ignore[arg-type]


def _start(command: str, experiment: Experiment, options: Options, resumed: RunFolder | None) -> Result:
    plan = make_plan(command, experiment)
    identity, earlier = experiment.identity(plan.files), resumed.summary() if resumed else {}
    if changed := [key for key, value in earlier.get("identity", {}).items() if identity.get(key) != value]:
        raise experiment.fault(
            f"{', '.join(changed)} changed since this run began, so old and new results would not belong "
            "together. Restore it, or start a new run."
        )
    with ExitStack() as stack:
        pool = stack.enter_context(open_pool(experiment, options.workers)) if plan.uses_model else None
        folder = resumed
        if folder is None and options.save:
            folder = RunFolder.create(options.out, f"{_name(experiment)}_{command}")
            stack.enter_context(folder.locked())
        if folder:
            options.opened(folder)
        evaluator = open_evaluator(experiment, pool, folder, stack) if pool else None
        return _carry_out(command, Job(experiment, plan, options.progress, folder, evaluator), identity, earlier)


def execute(command: str, experiment: Experiment, options: Options) -> Result:
    """Run a command. Bad input is refused before there is a run folder."""
    if options.out is not None:
        require_unused(options.out)
    return _start(command, experiment, options, None)


def resume(path: Path, changes: dict[str, Any], options: Options) -> Result:
    """Carry on a run, from its checkpoint and its journal."""
    folder = RunFolder.open(path)
    with folder.locked():
        summary = folder.summary()
        if summary.get("command") not in COMMANDS:
            raise InputError(f"{path}: summary.json names no command that this gidf has. Upgrade gidf.")
        before, experiment = (
            load_run(folder, change)
            for change in ({"folder": changes["folder"]} if "folder" in changes else {}, changes)
        )
        for key in ("optimizer.generations", "optimizer.budget", "validation.samples"):
            if (experiment.value(key) or 0) < (before.value(key) or 0):
                raise experiment.fault(f"{key} can only grow, and it is {before.value(key):,} now.")
        if summary.get("status") == "done" and not changes:
            identical = experiment.identity([]).items() <= summary.get("identity", {}).items()
            if identical:
                return Result({}, summary, path)
        for draft in path.glob(".*.tmp"):
            draft.unlink()
        return _start(summary["command"], experiment, options, folder)
