"""Worker processes on this machine.

The standard pools will not do: one dead worker breaks them for good, a running task cannot be
ended, and their workers outlive a parent that is killed.
"""

import os
import subprocess
import sys
from contextlib import suppress
from multiprocessing.connection import Pipe, wait
from typing import Any

from gidf_cli.base import limits
from gidf_cli.base.keys import Keyed
from gidf_cli.base.system import ProcessTree, cause_of_death
from gidf_cli.execution.pool import PATIENCE, Died, Pool, Task

_HELD = 6
# glibc hands arrays of a batch's size back to the system, and each batch would fault them in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(32 << 20), "MALLOC_TRIM_THRESHOLD_": str(128 << 20)}


class _Worker:
    def __init__(self, environment: dict[str, str]) -> None:
        self.connection, theirs = Pipe()
        watched, self.lifeline = Pipe(duplex=False)
        handles = [theirs.fileno(), watched.fileno()]
        self.tree = ProcessTree(
            [sys.executable, "-P", "-m", "gidf_cli.execution.worker", *map(str, handles)],
            environment,
            handles=handles,
            stdin=subprocess.DEVNULL,
            stdout=2,  # what a model prints must not mix with --json
        )
        self.process = self.tree.process
        theirs.close()
        watched.close()
        self.held: dict[str, None] = {}
        self.task: Task | None = None

    def send(self, task: Task) -> None:
        self.task = task
        shared = {arg.key: arg for arg in task.args if isinstance(arg, Keyed)}
        fresh = {key: arg for key, arg in shared.items() if key not in self.held}
        by_age = [key for key in self.held if key not in shared] + list(shared)
        self.held = dict.fromkeys(by_age[-_HELD:])
        keys = [arg.key if isinstance(arg, Keyed) else None for arg in task.args]
        args = [None if key else arg for arg, key in zip(task.args, keys)]
        with suppress(OSError):  # `collect` finds that it is dead
            self.connection.send((task.function, args, keys, fresh, by_age[:-_HELD]))

    def end(self) -> int:
        self.lifeline.close()
        self.connection.close()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(1)
        self.tree.end()
        return self.process.wait()


class ProcessPool(Pool):
    """Workers start when there is work for them. `threads` limits their BLAS and OpenMP."""

    runs_by_itself = True

    def __init__(self, workers: int, threads: int | None) -> None:
        self.workers = workers
        self._environment = dict(os.environ)
        if threads:
            self._environment = _KEEP_MEMORY | self._environment | dict.fromkeys(limits.THREAD_VARIABLES, str(threads))
        self._started: list[_Worker] = []

    @property
    def is_busy(self) -> bool:
        return any(worker.task for worker in self._started)

    def start_all(self) -> None:
        self._started += [_Worker(self._environment) for _ in range(self.workers - len(self._started))]

    def submit(self, task: Task) -> None:
        if all(worker.task for worker in self._started):
            self.start_all()
        next(worker for worker in self._started if worker.task is None).send(task)

    def collect(self) -> list[tuple[Task, Any]]:
        ready = wait([worker.connection for worker in self._started if worker.task], PATIENCE)
        done = []
        for worker in list(self._started):
            if worker.task is None or (worker.connection not in ready and worker.process.poll() is None):
                continue
            try:
                result = worker.connection.recv() if worker.connection.poll() else Died("")
            except (EOFError, OSError):
                result = Died("")
            if isinstance(result, Died):
                self._started.remove(worker)
                status = worker.end()
                result = Died(f"by {cause}" if (cause := cause_of_death(status)) else f"with status {status}")
            done.append((worker.task, result))
            worker.task = None
        return done

    def close(self) -> None:
        while self._started:
            self._started.pop().end()
