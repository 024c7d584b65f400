"""Drives an optimizer: its history, its checkpoints, and what is kept when it is cut short."""

import dataclasses
import time
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array, Table
from gidf_cli.evidence.boxes import with_boxes
from gidf_cli.experiment.defaults import torus_width
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.models.model import Failures
from gidf_cli.models.shared import Sample
from gidf_cli.search.archive import Archive, Scored
from gidf_cli.search.pareto import hypervolume
from gidf_cli.search.problem import Optimizer, Problem, State
from gidf_cli.store.checkpoint import load_checkpoint, save_checkpoint
from gidf_cli.studies.job import Job
from gidf_cli.uncertainty.samplers import grid_side

_CHECKPOINT_SECONDS = 2.0


def sample_count(experiment: Experiment) -> int:
    """[sampling] samples, rounded down to a full grid if that is the method."""
    count, size = experiment.value("sampling.samples"), experiment.inputs.size
    return int(grid_side(count, size) ** size if experiment.settings.sampling.method == "grid" and size else count)


def _parts(experiment: Experiment) -> tuple[bool, bool]:
    """Whether the criteria need a sample of the laws, and whether they need one of the focal elements."""
    criteria = experiment.criteria
    return not criteria.has_evidence or any(not s.is_evidence for s in criteria.query.statistics), criteria.has_evidence


def _search_sample(experiment: Experiment, count: int, method: str, rng: np.random.Generator) -> Sample:
    plain, boxes = _parts(experiment)
    points = experiment.inputs.draw(count, rng, method) if plain else np.empty((0, experiment.inputs.size))
    return with_boxes(experiment.inputs, points, count, rng) if boxes else Sample(points)


def generation_cost(experiment: Experiment) -> int:
    """Evaluations in one generation of the GA, at most."""
    plain, boxes = _parts(experiment)
    each = plain * sample_count(experiment) + boxes * experiment.value("sampling.samples")
    return int(experiment.value("optimizer.population") * each)


def search_budget(experiment: Experiment) -> int:
    settings = experiment.settings.optimizer
    if settings.method != "ga":
        return int(experiment.value("optimizer.budget"))
    whole = generation_cost(experiment) * experiment.value("optimizer.generations")
    return int(min(whole, settings.budget or whole))


def _ga(experiment: Experiment, problem: Problem) -> Optimizer:
    from gidf_cli.search.ga import Ga, GaSettings

    sampling = experiment.settings.sampling
    given = experiment.settings.optimizer.model_dump(include={f.name for f in dataclasses.fields(GaSettings)})
    given["grid_width"] = given["grid_width"] or torus_width(given["population"])
    samples = experiment.value("sampling.samples")
    return Ga(GaSettings(**given, samples=samples, sampling=sampling.method, refresh=sampling.refresh), problem)


def _adaptive(experiment: Experiment, problem: Problem) -> Optimizer:
    from gidf_cli.search.adaptive import Adaptive

    return Adaptive(problem)


def _surrogate(experiment: Experiment, problem: Problem) -> Optimizer:
    from gidf_cli.search.surrogate import Surrogate

    return Surrogate(problem)


OPTIMIZERS = {"ga": _ga, "adaptive": _adaptive, "surrogate": _surrogate}


def _restored(value: Any) -> Any:
    """Undo `dataclasses.asdict` for the containers that states hold."""
    for kind in (Archive, Scored):
        if isinstance(value, dict) and list(value) == [field.name for field in dataclasses.fields(kind)]:
            return kind(**{key: _restored(item) for key, item in value.items()})
    return value


class Search:
    def __init__(self, job: Job) -> None:
        experiment = job.experiment
        self.job, self.criteria = job, experiment.criteria
        self.problem = Problem(
            experiment.space,
            experiment.inputs,
            self.criteria,
            job.evaluator,
            partial(_search_sample, experiment),
            experiment.seed,
            search_budget(experiment),
            experiment.value("optimizer.archive_size"),
        )
        self.optimizer = OPTIMIZERS[experiment.settings.optimizer.method](experiment, self.problem)
        self.state: State = self.optimizer.start()
        self._history: list[list[float]] = []
        self._frame: Array | None = None
        self._spent = (0, Failures())

    def _load(self) -> None:
        if self.job.folder is None or (saved := load_checkpoint(self.job.folder.checkpoint)) is None:
            return
        self.state = type(self.state)(**{key: _restored(value) for key, value in saved["state"].items()})
        self._history, self._frame = saved["history"].tolist(), saved["frame"]
        self.job.evaluator.count, self.job.evaluator.failures = saved["evaluations"], Failures(*saved["failures"])
        self._spent = saved["evaluations"], Failures(*saved["failures"])

    def _save(self) -> None:
        if self.job.folder is not None and self._history:
            count, failures = self._spent
            saved = {"state": dataclasses.asdict(self.state), "history": np.array(self._history), "frame": self._frame}  # type: ignore[call-overload]
            save_checkpoint(
                self.job.folder.checkpoint, saved | {"evaluations": count, "failures": [failures.count, failures.first]}
            )

    def _record(self) -> None:
        """A row of history. Hypervolume is scaled by the first feasible front, to the point 1.1 in each objective."""
        scores, evaluator = self.state.archive.front.scores, self.job.evaluator
        costs, violation = self.criteria.costs(scores), self.criteria.violation(scores).min(initial=np.inf)
        volume, best = np.nan, costs.min(axis=0, initial=np.inf)
        if violation == 0 and 1 < costs.shape[1] <= 3:
            if self._frame is None:
                span = costs.max(axis=0) - best
                self._frame = np.array([best, np.where(span > 0, span, np.maximum(np.abs(best), 1e-12))])
            volume = hypervolume((costs - self._frame[0]) / self._frame[1], 1.1)
        best = best * self.criteria.signs[: len(best)]
        self._history.append([self.state.generation, evaluator.count, len(scores), violation, volume, *best])
        self._spent = evaluator.count, dataclasses.replace(evaluator.failures)

    def _tables(self) -> dict[str, Table]:
        front, names = self.state.archive.front, [c.name for c in self.criteria.all]
        front = front[np.lexsort(self.criteria.costs(front.scores).T[::-1])]
        archive = {"id": np.arange(1, len(front) + 1)} | self.criteria.layout.table(
            self.problem.space.from_unit(front.unit)
        )
        archive |= dict(zip(names, front.scores.T)) | {"feasible": self.criteria.violation(front.scores) == 0}
        headers = ["generation", "evaluations", "front_size", "violation", "hypervolume"]
        headers += [f"best_{c.name}" for c in self.criteria.objectives]
        columns = np.array(self._history).reshape(-1, len(headers)).T
        return {
            "archive": archive,
            "history": {h: c.astype(int) if i < 3 else c for i, (h, c) in enumerate(zip(headers, columns))},
        }

    def run(self) -> None:
        job, due = self.job, time.monotonic() + _CHECKPOINT_SECONDS
        self._load()
        job.evaluator.watch = lambda count: job.progress("search", count, self.problem.budget)
        try:
            while (state := self.optimizer.step(self.state)) is not None:
                self.state = state
                self._record()
                interrupt.check()
                if (now := time.monotonic()) > due:
                    self._save()
                    due = time.monotonic() + max(_CHECKPOINT_SECONDS, 50 * (time.monotonic() - now))
        except BaseException:
            with suppress(OSError):
                self._save()
            raise
        else:
            self._save()
        finally:
            job.evaluations["search"] = job.evaluator.count
            job.tables |= self._tables()
