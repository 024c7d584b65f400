"""The one door to a model: it cuts requests into tasks, and counts evaluations and failures.

How a request is cut never changes its result. A formula's value for a design does not depend on its
neighbours, and a Python function sees batches whose size does not depend on the number of workers.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array, slices
from gidf_cli.base.errors import RunError
from gidf_cli.base.keys import digest
from gidf_cli.base.remarks import Progress, no_progress
from gidf_cli.execution.pointwise import Ledger, Pointwise, all_failed, call_each, trial_first
from gidf_cli.execution.pool import Died, Pool, Task, ThreadPool
from gidf_cli.models.model import WARNING, Failures, Model, Result
from gidf_cli.problem.query import Query
from gidf_cli.uncertainty.sample import Sample

_FORMULA_ROWS = (200_000, 50_000_000)  # a task is worth a thread, yet short enough to interrupt
_BATCHES_A_PIECE = 4  # of a large sample
_HELD_VALUES = 4_000_000  # in one block: 32 MB
_COSTLY_ROW_VALUES = 20  # a costly model's row, with its journal key and result, takes the room of this many values
_FORMULA_PIECE = 1_000_000  # samples; the terms hoisted from a larger sample would outgrow it
_LEAST_ROWS_TO_HALVE = 64
_FEW_DESIGNS = 4
Phase = Literal["search", "validation"]
_Batch = tuple[tuple[slice, ...], tuple[Any, ...]]


def _timed(method: str, model: Model, *args: Any) -> tuple[Array, Failures, float]:
    start = time.perf_counter()
    found, failures = getattr(model, method)(*args)
    return found, failures, time.perf_counter() - start


def _halves(method: str, place: tuple[slice, ...], args: tuple[Any, ...]) -> list[_Batch]:
    """A job as two, down to one design or a few rows: each death costs the start of a worker."""
    query, designs, sample = args
    if len(designs) <= (_LEAST_ROWS_TO_HALVE if method == "rows" else 1):
        return [(place, args)]
    axis = 0 if method == "statistics" else 1
    found: list[_Batch] = []
    for half in slices(len(designs), (len(designs) + 1) // 2):
        own = slice(place[axis].start + half.start, place[axis].start + half.stop)
        found.append(
            (
                (*place[:axis], own, *place[axis + 1 :]),
                (query, designs[half], sample[half] if method == "rows" else sample),
            )
        )
    return found


class Evaluator:
    """The `Source` that is the model itself."""

    def __init__(self, model: Model, pool: Pool, ledger: Ledger, progress: Progress = no_progress) -> None:
        self.model, self.pool, self.ledger, self.progress = model, pool, ledger, progress
        self.spent = {"search": 0, "validation": 0}
        self.count = 0
        """Evaluations asked for, those that the journal answered included."""
        self.discount = 0.0
        """By how much those of a coarse fidelity have cost less than as many of the last."""
        self.failures = Failures()
        self.far_failures = Failures()
        """Those of exploratory queries, which would have stopped the run had they been in a plain sample."""
        self.outputs_asked: dict[str, None] = {}
        self.watch: Callable[[int], None] = lambda count: None
        """Told the count as it grows, within a request too."""
        self.before_batch: Callable[[tuple[str, ...], Array], None] = lambda names, design: None
        """Told the outputs and a design of each request that a vectorised function is about to get."""
        self.after_sample: Callable[[Query, Array, Array, Array], None] = lambda query, design, points, values: None
        """Told what such a function gave for one design on a sample, as (series, samples)."""
        self._pointwise = Pointwise(pool, ledger)
        self._tolerant_model = model if model.on_failure == "worst" else replace(model, on_failure="worst")

    @contextmanager
    def counting(self, phase: Phase, label: str, total: int, done: int = 0) -> Iterator[None]:
        """Count the block's evaluations as those of a phase, and show their progress.

        `done` are from before a resume. Without a `total` nothing is shown.
        """
        before = self.count
        self.count += done
        self.watch = lambda count: self.progress(label, count - before - int(self.discount), total) if total else None
        try:
            yield
        finally:
            self.spent[phase] += self.count - before

    @property
    def charged(self) -> int:
        """The count, as a budget takes it."""
        return math.ceil(round(self.count - self.discount, 6))

    def _model_for(self, query: Query) -> Model:
        return self._tolerant_model if query.exploratory else self.model

    def _failures_of(self, query: Query) -> Failures:
        return self.failures if self._model_for(query) is self.model else self.far_failures

    @property
    def _has_succeeded(self) -> bool:
        return self.count > self.failures.count + self.far_failures.count

    def output_names(self, design: Array, point: Array) -> tuple[str, ...]:
        """For a model that does not declare its outputs, from one evaluation."""
        if self.model.is_table:
            known = next(own for own in self.ledger.reused.values() if isinstance(own, dict))
            return tuple(self.model.derived.scalars({name: own for name, own in known.items() if name.isidentifier()}))
        task = iter([Task(type(self.model).names_at, (self.model, design, point))])
        ((_, names),) = self.pool.run(lambda: next(task, None))
        self.count += 1
        if isinstance(names, Died):
            raise RunError(f"{self.model.death_of_worker(names.how)} at\n{self.model.where(design, point)}")
        return tuple(names)

    def statistics(self, query: Query, designs: Array, sample: Sample) -> Array:
        """Statistics as (designs, statistics)."""
        found = np.empty((len(designs), len(query.statistics)))
        if not query.statistics:
            self.count += len(designs) * len(sample)  # so that a budget ends a search that never asks the model
        elif self.model.cost == "costly" or self._splits_sample(len(designs), len(sample)):
            for some, values in self.blocks(query, designs, sample):
                found[some] = query.reduce(values, sample)
        else:
            parts = self._design_parts(len(designs), len(sample))
            self._fill(found, "statistics", [((some,), (query, designs[some], sample)) for some in parts])
        return found

    def blocks(self, query: Query, designs: Array, sample: Sample) -> Iterator[tuple[slice, Array]]:
        """`values` for a few designs at a time, in bounded memory."""
        held = _HELD_VALUES // (_COSTLY_ROW_VALUES if self.model.cost == "costly" else max(1, query.width))
        for some in slices(len(designs), held // len(sample)):
            yield some, self.values(query, designs[some], sample)

    def values(self, query: Query, designs: Array, sample: Sample) -> Array:
        """Series as (series, designs, samples)."""
        count, size = len(designs), len(sample)
        if self.model.cost == "costly":  # designs vary fastest, so that the first evaluations are a fair trial
            rows = self.rows(query, np.tile(designs, (size, 1)), np.repeat(sample.points, count, axis=0))
            return np.ascontiguousarray(rows.reshape(query.width, size, count).swapaxes(1, 2))
        values = np.empty((query.width, count, size))
        pieces = [(slice(0, size), sample)]
        if self.model.cost == "formula" and size > _FORMULA_PIECE:
            for part in slices(size, _FORMULA_PIECE):
                values[:, :, part] = self.values(query, designs, Sample(sample.points[part]))
            return values
        if self._splits_sample(count, size):
            pieces = [(part, Sample(sample.points[part])) for part in slices(size, self._piece_rows)]
        jobs = [
            ((slice(None), some, part), (query, designs[some], piece))
            for part, piece in pieces
            for some in self._design_parts(count, len(piece))
        ]
        self._fill(values, "values", jobs)
        if self.model.cost == "vectorized" and count and not query.exploratory:
            self.after_sample(query, designs[-1], sample.points, values[:, -1])
        return values

    def rows(self, query: Query, designs: Array, points: Array) -> Array:
        """Series as (series, rows), for each design with its own point."""
        if self.model.cost == "costly":
            return self.rows_one_by_one(query, designs, points)
        values = np.empty((query.width, len(designs)))
        parts = slices(len(designs), self.model.batch_rows)
        self._fill(values, "rows", [((slice(None), p), (query, designs[p], points[p])) for p in parts])
        if self.model.cost == "vectorized" and len(designs) and not query.exploratory and (designs == designs[0]).all():
            self.after_sample(query, designs[0], points, values)
        return values

    def rows_one_by_one(self, query: Query, designs: Array, points: Array) -> Array:
        """As `rows`, with each evaluation kept in the journal by itself, whatever it cost."""
        return self._one_by_one(query, designs, points)[0]

    def results(self, query: Query, designs: Array, points: Array) -> list[Result]:
        """The same as the model gave them, before any formula."""
        return self._one_by_one(query, designs, points)[1]

    def recalled(self, names: tuple[str, ...], rows: Array, order: int) -> list[Result]:
        """For rows of arguments that have been counted already. The journal answers, unless it has lost them."""
        self.outputs_asked.update(dict.fromkeys(names))
        return self._pointwise.results(self._tolerant_model, names, rows, order, lambda done: None)

    def _one_by_one(self, query: Query, designs: Array, points: Array) -> tuple[Array, list[Result]]:
        self._pointwise.proven |= self._has_succeeded
        self.outputs_asked.update(dict.fromkeys(query.outputs))
        model, failed, rows = self._model_for(query), Failures(), self.model.arguments.rows(designs, points)
        share = model.arguments.cost(rows) / max(len(rows), 1)
        results = self._pointwise.results(
            model, query.outputs, rows, self.count, lambda done: self.watch(self.count + int(share * done))
        )
        for story in results:
            if isinstance(story, str):
                model.fail(story, failed)
        outputs = model.derived.from_results(query.outputs, results, rows)
        values = model.series(query, outputs, designs, points, failed, failed.count)
        self.count += len(designs)
        self.discount += len(rows) - model.arguments.cost(rows)
        self._failures_of(query).add(failed)
        return values, results

    def begin(self, query: Query, designs: Array, points: Array) -> None:
        """Starts rows that `rows_one_by_one` will be asked for next."""
        self._pointwise.proven |= self._has_succeeded
        self._pointwise.begin(
            self._model_for(query), query.outputs, self.model.arguments.rows(designs, points), self.count
        )

    def known(self, names: tuple[str, ...], own: bool) -> tuple[Array, list[Result]]:
        """The reused evaluations that have these outputs, or the run's `own`: their arguments and their results."""
        listed = {key: result for key, result, _ in self.ledger.evaluations()} if own else self.ledger.reused
        usable = {
            key: result
            for key, result in listed.items()
            if isinstance(result, str) or self.model.derived.answers(names, result)
        }
        rows = np.frombuffer(b"".join(usable)).reshape(len(usable), len(self.model.arguments.layout.columns))
        return rows, list(usable.values())

    def again(self, names: tuple[str, ...], row: Array) -> tuple[Result, float]:
        """One row of arguments and its seconds, whether the journal has it or not."""
        task = iter([Task(call_each, (self._tolerant_model, names, row[None]))])
        ((_, done),) = self.pool.run(lambda: next(task, None))
        return (f"The worker died {done.how}.", math.nan) if isinstance(done, Died) else done[0]

    def warn(self, text: str) -> None:
        self._pointwise.texts[WARNING][text] = None

    def texts(self, kind: str) -> list[str]:
        """What evaluations had to tell the user."""
        return list(self._pointwise.texts[kind])

    @property
    def reuses(self) -> int:
        """How many requests a reused evaluation has answered."""
        return self._pointwise.reuses

    def close(self) -> None:
        self._pointwise.halt()

    @property
    def _piece_rows(self) -> int:
        return _BATCHES_A_PIECE * self.model.batch_rows

    def _splits_sample(self, designs: int, samples: int) -> bool:
        """Whether a few designs on a large sample are better shared out by sample."""
        return self.model.cost == "vectorized" and designs < _FEW_DESIGNS and samples > self._piece_rows

    def _design_parts(self, designs: int, samples: int) -> list[slice]:
        if self.model.cost == "formula":
            rows = np.clip(designs * samples / self.pool.workers, *_FORMULA_ROWS)
            return list(slices(designs, 4 * int(np.ceil(rows / samples / 4))))
        batch = max(1, self.model.batch_rows // samples)
        # As a request grows, so do the count of its tasks, for balance, and their size, for fewer round trips.
        return list(slices(designs, batch * max(1, math.isqrt(designs // batch) // 2)))

    def _fill(self, out: Array, method: str, jobs: Sequence[_Batch], deaths: int = -1) -> None:
        """Run `model.method(*args)` for each (place, args), and put the results in their places in `out`.

        A job that kills its worker is halved, and then retried: `deaths` counts those retries, from 0.
        """
        if not jobs:
            return
        query: Query = jobs[0][1][0]
        model = self._model_for(query)
        if model.cost == "vectorized":
            self.before_batch(query.outputs, jobs[0][1][1][0])
        self.outputs_asked.update(dict.fromkeys(query.outputs))
        sizes = [len(args[1]) * (1 if method == "rows" else len(args[2])) for _, args in jobs]
        failed, again = dict[int, Failures](), dict[int, tuple[list[_Batch], int]]()
        keys = dict[int, tuple[bytes, str, Array]]()
        order, trial = trial_first(len(jobs))

        def tasks() -> Iterator[Task]:
            for i in order:
                place, args = jobs[i]
                if self.model.cost != "formula":
                    keys[i] = self._batch_keys(method, i, *args)
                    if (known := self.ledger.recall(keys[i][0]) or self.ledger.recall_twin(*keys[i][1:])) is not None:
                        out[place], failed[i] = known[0].reshape(out[place].shape), Failures(*known[1:])
                        continue
                yield Task(_timed, (method, model, *args), i)

        source, done = tasks(), 0
        pool = Pool() if len(jobs) == 1 and isinstance(self.pool, ThreadPool) else self.pool
        proven = self._has_succeeded or self.model.cost == "formula"
        for task, result in pool.run(lambda: next(source, None)):
            i = task.tag
            if isinstance(result, Died):
                interrupt.check()
                if len(halves := _halves(method, *jobs[i])) > 1 or max(deaths, 0) < getattr(self.model, "retries", 0):
                    again[i] = halves, max(deaths, 0) if len(halves) > 1 else max(deaths, 0) + 1
                    continue
                result = self._after_death(result, method, sizes[i], *jobs[i][1])
            out[jobs[i][0]], failed[i], seconds = result
            done += sizes[i]
            self.watch(self.count + done)
            proven = proven or any(failed[j].count < sizes[j] for j in order[:trial] if j in failed)
            if i in keys and (proven or failed[i].count < sizes[i]):
                self.ledger.record_batch(
                    keys[i][0], (result[0], failed[i].count, failed[i].first), seconds, *keys[i][1:]
                )
            if not proven and all(j in failed for j in order[:trial]) and deaths < 0:
                raise all_failed(sum(sizes[j] for j in order[:trial]), failed[0].first)
        for i in sorted(failed):
            self.count += sizes[i]
            self._failures_of(query).add(failed[i])
        for i in sorted(again):
            self._fill(out, method, *again[i])

    def _batch_keys(
        self, method: str, job: int, query: Query, designs: Array, sample: Sample | Array
    ) -> tuple[bytes, str, Array]:
        """The digest of a batch, its place in the run, and the mean size of each column of its inputs."""
        exact, whole = (sample.key, sample) if isinstance(sample, Sample) else (sample, Sample(sample))
        formulas = self.model.derived.formulas
        return (
            digest(method, query.journal_key, designs, exact, *formulas).encode(),
            digest(method, query.journal_key, f"{self.count} {job} {len(designs)} {len(whole)}", *formulas),
            np.concatenate([np.abs(designs).mean(axis=0), whole.sizes]),
        )

    def _after_death(
        self, death: Died, method: str, size: int, query: Query, designs: Array, sample: Any
    ) -> tuple[Array, Failures, float]:
        """Every evaluation of a batch that killed its worker has failed."""
        failures = Failures()
        point = sample[0] if method == "rows" else sample.points[0]
        where = self.model.where(designs[0], point)
        self._model_for(query).fail(
            f"{self.model.death_of_worker(death.how)} in a batch of {size:,} that began at\n{where}", failures, size
        )
        lost = np.full((query.width, len(designs), size // len(designs)), np.nan)
        shaped: dict[str, Callable[[], Array]] = {
            "rows": lambda: lost[:, :, 0],
            "values": lambda: lost,
            "statistics": lambda: query.reduce(lost, sample),
        }
        return shaped[method](), failures, np.inf
