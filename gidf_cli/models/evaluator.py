"""The one door to a model: it cuts requests into tasks, and counts evaluations and failures.

How a request is cut never changes its result. A formula's value for a design does not depend on its
neighbours, and a Python function sees batches whose size does not depend on the number of workers.
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array, slices
from gidf_cli.models.model import Failures, Model
from gidf_cli.models.pointwise import Ledger, Pointwise, all_failed, trial_first
from gidf_cli.models.pool import Died, Pool, Task, ThreadPool
from gidf_cli.models.query import Query
from gidf_cli.models.shared import Sample, Shared, digest

_FORMULA_ROWS = (200_000, 50_000_000)  # a task is worth a thread, yet short enough to interrupt
_BATCHES_A_PIECE = 4  # of a large sample
_HELD_VALUES = 4_000_000
_Job = tuple[tuple[slice, ...], tuple[Any, ...]]


def _timed(method: str, model: Model, *args: Any) -> tuple[Array, Failures, float]:
    start = time.perf_counter()
    found, failures = getattr(model, method)(*args)
    return found, failures, time.perf_counter() - start


def _halves(method: str, place: tuple[slice, ...], args: tuple[Any, ...]) -> list[_Job]:
    """A job as two, down to one design or a few rows: each death costs the start of a worker."""
    query, designs, sample = args
    if len(designs) <= (64 if method == "rows" else 1):
        return [(place, args)]
    axis, found = int(method != "statistics"), list[_Job]()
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
    def __init__(self, model: Model, pool: Pool, ledger: Ledger) -> None:
        self.model, self.pool, self.ledger = model, pool, ledger
        self.count = 0
        """Evaluations asked for, those that the journal answered included."""
        self.failures = Failures()
        self.watch: Callable[[int], None] = lambda count: None
        """Told the count as it grows, within a request too."""
        self._pointwise = Pointwise(model, pool, ledger)

    def statistics(self, query: Query, designs: Array, sample: Sample) -> Array:
        """Statistics as (designs, statistics)."""
        found = np.empty((len(designs), len(query.statistics)))
        if not query.statistics:
            self.count += len(designs) * len(sample)
        elif self.model.cost == "costly" or self._splits_sample(len(designs), len(sample)):
            for some, values in self.blocks(query, designs, sample):
                found[some] = query.reduce(values, sample)
        else:
            parts = self._design_parts(len(designs), len(sample))
            self._fill(found, "statistics", [((some,), (query, designs[some], sample)) for some in parts])
        return found

    def blocks(self, query: Query, designs: Array, sample: Sample) -> Iterator[tuple[slice, Array]]:
        """`values` for a few designs at a time, in bounded memory."""
        held = _HELD_VALUES // (20 if self.model.cost == "costly" else max(1, query.width))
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
        if self.model.cost == "formula" and size > 1_000_000:  # the hoisted terms would outgrow the sample
            for part in slices(size, 1_000_000):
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
        return values

    def rows(self, query: Query, designs: Array, points: Array) -> Array:
        """Series as (series, rows), for each design with its own point."""
        if self.model.cost == "costly":
            self._pointwise.proven |= self.count > self.failures.count
            failed = Failures()
            outputs = self._pointwise.outputs(
                query.outputs, np.hstack([designs, points]), failed, lambda done: self.watch(self.count + done)
            )
            values = self.model.series(query, outputs, designs, points, failed, failed.count)
            self.count += len(designs)
            self.failures.add(failed)
            return values
        values = np.empty((query.width, len(designs)))
        parts = slices(len(designs), self.model.batch_rows)
        self._fill(values, "rows", [((slice(None), p), (query, designs[p], points[p])) for p in parts])
        return values

    @property
    def _piece_rows(self) -> int:
        return _BATCHES_A_PIECE * self.model.batch_rows

    def _splits_sample(self, designs: int, samples: int) -> bool:
        """Whether a few designs on a large sample are better shared out by sample."""
        return self.model.cost == "vectorized" and designs < 4 and samples > self._piece_rows

    def _design_parts(self, designs: int, samples: int) -> list[slice]:
        if self.model.cost == "formula":
            rows = np.clip(designs * samples / self.pool.workers, *_FORMULA_ROWS)
            return list(slices(designs, 4 * int(np.ceil(rows / samples / 4))))
        batch = max(1, self.model.batch_rows // samples)
        # As a request grows, so do the count of its tasks, for balance, and their size, for fewer round trips.
        return list(slices(designs, batch * max(1, math.isqrt(designs // batch) // 2)))

    def _fill(self, out: Array, method: str, jobs: Sequence[_Job], deaths: int = -1) -> None:
        """Run `model.method(*args)` for each (place, args), and put the results in their places in `out`.

        A job that kills its worker is halved, and then retried: `deaths` counts those retries, from 0.
        """
        sizes = [len(args[1]) * (1 if method == "rows" else len(args[2])) for _, args in jobs]
        failed, keys, again = dict[int, Failures](), dict[int, bytes](), dict[int, tuple[list[_Job], int]]()
        order, trial = trial_first(len(jobs))

        def tasks() -> Iterator[Task]:
            for i in order:
                place, args = jobs[i]
                if self.model.cost != "formula":
                    keys[i] = digest(method, *(arg.key if isinstance(arg, Shared) else arg for arg in args)).encode()
                    if (known := self.ledger.recall(keys[i])) is not None:
                        out[place], failed[i] = known[0].reshape(out[place].shape), Failures(*known[1:])
                        continue
                yield Task(_timed, (method, self.model, *args), i)

        source, done = tasks(), 0
        pool = Pool() if len(jobs) == 1 and isinstance(self.pool, ThreadPool) else self.pool
        proven = self.count > self.failures.count or self.model.cost == "formula"
        for task, result in pool.run(lambda: next(source, None)):
            i = task.tag
            if isinstance(result, Died):
                interrupt.check()
                if len(halves := _halves(method, *jobs[i])) > 1 or max(deaths, 0) < getattr(self.model, "retries", 0):
                    again[i] = halves, max(deaths, 0) + (len(halves) == 1)
                    continue
                result = self._after_death(result, method, sizes[i], *jobs[i][1])
            out[jobs[i][0]], failed[i], seconds = result
            done += sizes[i]
            self.watch(self.count + done)
            proven = proven or any(failed[j].count < sizes[j] for j in order[:trial] if j in failed)
            if i in keys and (proven or failed[i].count < sizes[i]):
                self.ledger.record(keys[i], (result[0], failed[i].count, failed[i].first), seconds)
            if not proven and all(j in failed for j in order[:trial]) and deaths < 0:
                raise all_failed(sum(sizes[j] for j in order[:trial]), failed[0].first)
        for i in sorted(failed):
            self.count += sizes[i]
            self.failures.add(failed[i])
        for i in sorted(again):
            self._fill(out, method, *again[i])

    def _after_death(
        self, death: Died, method: str, size: int, query: Query, designs: Array, sample: Any
    ) -> tuple[Array, Failures, float]:
        """Every evaluation of a batch that killed its worker has failed."""
        failures = Failures()
        point = sample[0] if method == "rows" else sample.points[0]
        where = self.model.where(designs[0], point)
        self.model.fail(f"The worker died {death.how} in a batch of {size:,} that began at\n{where}", failures, size)
        lost = np.full((query.width, len(designs), size // len(designs)), np.nan)
        shaped: dict[str, Callable[[], Array]] = {
            "rows": lambda: lost[:, :, 0],
            "values": lambda: lost,
            "statistics": lambda: query.reduce(lost, sample),
        }
        return shaped[method](), failures, np.inf
