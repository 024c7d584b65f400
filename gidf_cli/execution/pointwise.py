"""Costly models: each evaluation is looked up in the journal, and written there as soon as it is done."""

import math
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import RunError
from gidf_cli.execution.pool import Died, Pool, Task
from gidf_cli.models.model import EXPLANATION, WARNING, Failures, Model, Result
from gidf_cli.models.unlaunched import Awaiting

_TASK_SECONDS = 0.01  # quicker evaluations travel in groups of about this length
_OVERRUN = 3  # a group that takes this many times as long hands the rest of its rows back
_FIRST = 12  # if a trial of this many all fail, the model is broken
_SIGNAL_SECONDS = 0.2  # a signal that ended a program may be the scheduler's, and on its way to this process too


class Ledger(Protocol):
    """Where finished work is kept. One evaluation's key is the bytes of its row of arguments."""

    reused: dict[bytes, Result]
    """Evaluations that other runs have paid for."""

    def recall(self, key: bytes) -> Any: ...

    def recall_twin(self, place: int | str, inputs: Array) -> Any:
        """What the run had at an `order`, or at a batch's `place`, before it moved to another processor."""

    def record(self, key: bytes, result: Result, seconds: float, order: int) -> None:
        """`order` is its place among the evaluations that the run asked for."""

    def record_batch(self, key: bytes, result: tuple[Any, ...], seconds: float, place: str, sketch: Array) -> None:
        """`sketch` stands for the batch's inputs, which are too many to keep."""

    def evaluations(self) -> list[tuple[bytes, Result, float]]:
        """This run's own single evaluations in their order, each with its seconds."""


def trial_first(count: int) -> tuple[list[int], int]:
    """An order for `count` pieces of work, and the size of the trial that heads it, which is spread over them all."""
    trial = dict.fromkeys(np.linspace(0, count - 1, min(count, _FIRST)).round().astype(int).tolist())
    return [*trial, *(i for i in range(count) if i not in trial)], len(trial)


def all_failed(count: int, story: str) -> RunError:
    return RunError(f"The first {count:,} evaluation(s) all failed, so the run stops. The first of them:\n{story}")


def call_each(model: Model, names: tuple[str, ...], rows: Array) -> list[tuple[Result, float]]:
    """Results with their seconds. It returns early on a failure, or if the calls turn out slow."""
    results: list[tuple[Result, float]] = []
    began = time.perf_counter()
    for row in rows:
        start = time.perf_counter()
        result = model.call(names, row)
        if isinstance(result, dict) and (bad := [name for name in names if not np.isfinite(result[name]).all()]):
            value = next(own for own in np.ravel(result[bad[0]]) if not math.isfinite(own))
            result = f"The output {bad[0]} is {value} at\n{model.arguments.where(row)}"
        results.append((result, time.perf_counter() - start))
        stops_the_run = isinstance(result, str) and model.on_failure == "stop"
        if stops_the_run or time.perf_counter() - began > _OVERRUN * _TASK_SECONDS:
            break
    return results


@dataclass(slots=True)
class _Job:
    asked: tuple[Model, tuple[str, ...]]
    key: bytes
    order: int
    deaths: int = 0


class Pointwise:
    """A queue of evaluations. Those that were begun ahead keep the workers busy while the search thinks."""

    def __init__(self, pool: Pool, ledger: Ledger) -> None:
        self.pool, self.ledger = pool, ledger
        self.proven = False
        """Whether any evaluation has succeeded."""
        self.texts = defaultdict[str, dict[str, None]](dict)
        """What evaluations had to tell the user, by kind."""
        self.reuses = 0
        self._waiting, self._alone = deque[_Job](), deque[_Job]()
        self._open: set[bytes] = set()
        self._results: dict[bytes, Result] = {}
        self._flying, self._seconds = 0, math.inf
        self._trial: list[bytes] = []
        self._held: list[tuple[bytes, Result, float, int]] = []
        """Failures from before any success. A broken model's failures must not outlive its repair."""
        self._feeder: threading.Thread | None = None
        self._is_wanted, self._error = threading.Event(), list[BaseException]()

    def _enqueue(self, model: Model, names: tuple[str, ...], keys: list[bytes], order: int) -> None:
        """Equal rows are evaluated once."""
        asked, jobs = (model, model.derived.sources(names)), []
        for i, key in enumerate(keys):
            if key in self._open or key in self._results:
                continue
            if (known := self.ledger.recall(key)) is None:
                known = self.ledger.recall_twin(order + i, np.frombuffer(key))
            if isinstance(known, str) or (known is not None and model.derived.answers(names, known)):
                self._results[key], self.proven = known, True
                self.reuses += known is self.ledger.reused.get(key)
            else:
                self._open.add(key)
                jobs.append(_Job(asked, key, order + i))
        if jobs and not model.is_launched:
            self._open.clear()
            raise Awaiting({job.order: np.frombuffer(job.key) for job in jobs})
        places, size = trial_first(len(jobs)) if not self.proven else (range(len(jobs)), 0)
        self._waiting.extend(jobs[i] for i in places)
        self._trial = self._trial or [jobs[i].key for i in places[:size]]

    def _next_task(self) -> Task | None:
        if not (source := self._alone or self._waiting):
            return None
        is_grouped = self.proven and not self._alone  # a broken model gets no more than its trial
        size = min(_TASK_SECONDS / self._seconds, len(source) / self.pool.capacity) if is_grouped else 1
        jobs = [source.popleft()]
        while source and len(jobs) + 1 <= size and source[0].asked is jobs[0].asked:
            jobs.append(source.popleft())
        rows = np.frombuffer(b"".join(job.key for job in jobs)).reshape(len(jobs), len(jobs[0].key) // 8)
        return Task(call_each, (*jobs[0].asked, rows), jobs)

    def _after_death(self, death: Died, jobs: list[_Job]) -> list[tuple[Result, float]]:
        """A failure, if the row at fault is known and has had its retries. Otherwise the rows go again, one by one."""
        model = jobs[0].asked[0]
        if len(jobs) == 1:
            jobs[0].deaths += 1
        if len(jobs) > 1 or jobs[0].deaths <= getattr(model, "retries", 0):
            self._alone.extend(jobs)
            return []
        return [
            (f"{model.death_of_worker(death.how)} at\n{model.arguments.where(np.frombuffer(jobs[0].key))}", math.nan)
        ]

    def _take(self, jobs: list[_Job], done: list[tuple[Result, float]] | Died) -> None:
        if isinstance(done, Died):
            done = self._after_death(done, jobs)
        else:
            self._waiting.extendleft(reversed(jobs[len(done) :]))
            self._seconds = max(1e-7, sum(seconds for _, seconds in done) / len(done))
        for job, (result, seconds) in zip(jobs, done):
            if isinstance(result, str):
                if "signal" in result.partition("\n")[0]:
                    time.sleep(_SIGNAL_SECONDS)
                interrupt.check()
                job.asked[0].fail(result, Failures())
                self._held.append((job.key, result, seconds, job.order))
            else:
                for kind in result.keys() & {WARNING, EXPLANATION}:
                    self.texts[kind][str(result.pop(kind))] = None
                self.ledger.record(job.key, result, seconds, job.order)
                self.proven |= job.key in self._trial  # which others finish first depends on the workers
            self._results[job.key] = result
            self._open.discard(job.key)
        while self.proven and self._held:
            self.ledger.record(*self._held.pop())
        if not self.proven and self._trial and not self._open.intersection(self._trial):
            raise all_failed(len(self._trial), str(self._results[self._trial[0]]))

    def _turn(self) -> None:
        """Feeds the workers, and takes what has finished."""
        interrupt.check()
        while self._flying < self.pool.capacity and (task := self._next_task()) is not None:
            self.pool.submit(task)
            self._flying += 1
        finished = self.pool.collect()
        self._flying -= len(finished)
        for task, done in sorted(finished, key=lambda pair: isinstance(pair[1], BaseException)):
            if isinstance(done, BaseException):
                interrupt.check()
                raise done
            self._take(task.tag, done)

    def _feed(self) -> None:
        try:
            while self._open and not self._is_wanted.is_set():
                self._turn()
        except Exception as error:
            self._error.append(error)

    def halt(self) -> None:
        """Stops the thread that feeds the workers."""
        self._is_wanted.set()
        if self._feeder is not None:
            self._feeder.join()
        self._feeder = None
        self._is_wanted.clear()

    @contextmanager
    def _in_hand(self) -> Iterator[None]:
        self.halt()
        if self._error:
            raise self._error.pop()
        yield
        if self._open and self.pool.runs_by_itself:
            self._feeder = threading.Thread(target=self._feed, daemon=True)
            self._feeder.start()

    def begin(self, model: Model, names: tuple[str, ...], rows: Array, order: int) -> None:
        """Starts evaluations that `results` will be asked for later."""
        with self._in_hand():
            self._enqueue(model, names, [row.tobytes() for row in rows], order)

    def results(
        self, model: Model, names: tuple[str, ...], rows: Array, order: int, watch: Callable[[int], None]
    ) -> list[Result]:
        """For rows of arguments, the first of which has the place `order` in the run."""
        keys = [row.tobytes() for row in rows]
        with self._in_hand():
            self._enqueue(model, names, keys, order)
            missing = deque(keys)
            while missing or not (self.proven or not self._trial):
                if missing and missing[0] not in self._open:
                    missing.popleft()
                else:
                    self._turn()
                    watch(max(len(keys) - len(self._open), len(keys) - len(missing)))
            found = [self._results[key] for key in keys]
            for key in keys:
                self._results.pop(key, None)
        return found
