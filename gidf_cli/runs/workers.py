"""The workers that suit an experiment's model, and the evaluator on top of them."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from gidf_cli.base import limits
from gidf_cli.base.errors import Faults, InputError
from gidf_cli.base.remarks import Progress, no_progress
from gidf_cli.execution.evaluator import Evaluator
from gidf_cli.execution.pool import Died, Pool, Task, ThreadPool
from gidf_cli.execution.processes import ProcessPool
from gidf_cli.experiment.defaults import as_data
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.fmu import FmuModel
from gidf_cli.models.python import PythonModel
from gidf_cli.models.staged import StagedModel
from gidf_cli.readers.text import locate
from gidf_cli.runs.folder import RunFolder
from gidf_cli.runs.journal import Journal


def cpus_of_one(experiment: Experiment) -> int:
    """One evaluation's share of the machine."""
    spec = experiment.settings.model
    return (spec and spec.cpus) or (
        experiment.settings.execution.threads if isinstance(experiment.model, PythonModel) else 1
    )


def _new_pool(experiment: Experiment, workers: int, progress: Progress) -> Pool:
    model, execution, cpus = experiment.model, experiment.settings.execution, cpus_of_one(experiment)
    threads = execution.threads if execution.threads > 1 else cpus if isinstance(model, PythonModel) else None
    runs_here = model.cost == "formula" or getattr(model, "function", None) is not None or not model.is_launched
    if execution.backend == "dask":
        from gidf_cli.execution.cluster import DaskPool, Manner

        file = execution.scheduler_file and str(locate(experiment.folder, execution.scheduler_file))
        jobqueue = as_data(execution.jobqueue) if execution.jobqueue else None
        return DaskPool(execution.scheduler, file, jobqueue, Manner(threads, cpus, not runs_here), progress)
    if runs_here:
        return ThreadPool(workers) if workers > 1 and model.cost == "formula" else Pool()
    return ProcessPool(max(1, workers // cpus), threads)


@contextmanager
def open_pool(experiment: Experiment, workers: int | None, progress: Progress = no_progress) -> Iterator[Pool]:
    """Workers that have shown that they can load the model."""
    faults = Faults(experiment.source)
    with faults.at(""):
        pool = _new_pool(experiment, workers or limits.usable_cpus(), progress)
    faults.raise_any()
    with closing(pool):
        if experiment.model.cost != "formula" and (
            isinstance(experiment.model, PythonModel) or isinstance(pool, ProcessPool)
        ):
            tasks = iter([Task(type(experiment.model).prepare, (experiment.model,)) for _ in range(pool.workers)])
            with faults.at("[model] fmu" if isinstance(experiment.model, FmuModel) else "[model] python"):
                for _, result in pool.run(lambda: next(tasks, None)):
                    if isinstance(result, Died):
                        raise InputError(f"loading it killed the worker {result.how}. Try to import it yourself.")
            faults.raise_any()
        yield pool


def open_evaluator(
    experiment: Experiment,
    pool: Pool,
    folder: RunFolder | None,
    progress: Progress,
    stack: ExitStack,
    explains: bool = False,
) -> Evaluator:
    model = experiment.model
    if isinstance(model, StagedModel):
        attempts = folder.attempts.absolute() if folder else Path(tempfile.mkdtemp(prefix="gidf-"))
        model = replace(model, attempts=str(attempts), explains=explains)
        stack.callback(_tidy_attempts, attempts)
        stack.callback(pool.close)
    journal = stack.enter_context(closing(Journal(folder.journal if folder else None)))
    return Evaluator(model, pool, journal, progress)


def _tidy_attempts(attempts: Path) -> None:
    for abandoned in attempts.glob("running-*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    with suppress(OSError):
        attempts.rmdir()
