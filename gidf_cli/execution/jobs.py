"""A batch scheduler's jobs, each of which runs Dask workers: submitted, watched, replaced and cancelled.

dask-jobqueue writes the scripts and knows the commands. It does not look at a job again once it is submitted.
"""

import math
import re
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gidf_cli.base.errors import InputError, RunError
from gidf_cli.execution.remote import JOB_END
from gidf_cli.readers.durations import seconds_in

JOBQUEUES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}
_STATUS_SECONDS = (2.0, 60.0)  # between questions to the batch scheduler: at first, and at most
_COMMAND_SECONDS = 30
_GRACE_SECONDS = 3.0  # for a worker that Dask restarts within its job
_MOST_STILLBORN = 3  # jobs in a row that end before a worker connects, beyond one for each job asked for
_LOG_LINES = 15
_STATUS = {  # the command, what it prints for a job that has ended, and its complaint about one that it has forgotten
    "slurm": (
        "squeue -h -t all -o %T -j",
        {"COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "NODE_FAIL", "OUT_OF_MEMORY", "BOOT_FAIL", "DEADLINE"},
        ("invalid job id",),
    ),
    "pbs": ("qstat", {"C", "F"}, ("unknown job", "job has finished")),
    "sge": ("qstat -j", set(), ("do not exist",)),
    "lsf": ("bjobs -noheader -o stat", {"DONE", "EXIT"}, ("is not found",)),
}
_NEVER_STARTS = {  # in the status of a job in SGE's state Eqw, and of one that PBS holds
    "sge": re.compile(r"(?m)^error reason.*"),
    "pbs": re.compile(r"(?m)^.*\sH\s+\S+\s*$"),
}
_SHARED_MEMORY = ("smp", "shared", "sharedmem", "threaded", "threads", "openmp", "omp")
"""What sites call the parallel environment that gives a job several slots of one node. SGE has no name of its own."""


def _ask(command: list[str]) -> "subprocess.CompletedProcess[str] | None":
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=_COMMAND_SECONDS)
    except (OSError, subprocess.TimeoutExpired):
        return None


def _import_jobqueue() -> Any:
    """Importing it replaces the handler of Ctrl-C with one that exits as if all were well."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)
    return dask_jobqueue


def _setting(options: dict[str, Any], kind: str, key: str) -> Any:
    """The experiment's own, or else the site's."""
    import dask

    return options.get(key, dask.config.get(f"jobqueue.{options.get('config_name', kind)}.{key}", None))


def wall_seconds(kind: str, walltime: object) -> float | None:
    """Slurm reads a bare number as minutes, and LSF reads [hours:]minutes."""
    text = str(walltime or "")
    in_minutes = (kind == "slurm" and text.isdecimal()) or (kind == "lsf" and text.count(":") < 2)
    return (seconds_in(text) or 0) * (60 if in_minutes else 1) or None


def _sge_directives(options: dict[str, Any]) -> list[str]:
    """The user's, after the shell, the slots and the memory, which dask-jobqueue leaves out. Memory is for a slot."""
    from dask.utils import parse_bytes

    own = list(_setting(options, "sge", "job_extra_directives") or _setting(options, "sge", "job_extra") or [])
    said = " ".join([*own, _setting(options, "sge", "resource_spec") or ""])
    cores, memory = (_setting(options, "sge", key) for key in ("cores", "memory"))
    added = ["-S /bin/bash"] * ("-S" not in said.split() and "bash" in _setting(options, "sge", "shebang"))
    if isinstance(cores, int) and cores > 1 and "-pe" not in said.split():
        told = _ask(["qconf", "-spl"])
        offered = told.stdout.split() if told and not told.returncode else _SHARED_MEMORY
        if not (names := [name for name in _SHARED_MEMORY if name in offered]):
            raise InputError(
                f"[execution.jobqueue] cores: name the parallel environment for {cores} slots of one node, as in "
                f'job_extra_directives = ["-pe NAME {cores}"]. This site has: {", ".join(offered)}.'
            )
        added.append(f"-pe {names[0]} {cores}")
    if memory and isinstance(cores, int) and cores > 0 and "mem" not in said.replace("sharedmem", ""):
        added.append(f"-l mem_free={math.ceil(parse_bytes(memory) / cores / 2**20)}M")
    return added + own


def _for_the_scheduler(kind: str, options: dict[str, Any]) -> dict[str, Any]:
    if kind == "sge":
        return options | {"job_extra_directives": _sge_directives(options)}
    if kind == "lsf" and (seconds := wall_seconds(kind, _setting(options, kind, "walltime"))):
        return options | {"walltime": "{}:{:02}".format(*divmod(math.ceil(seconds / 60), 60))}
    return options


def jobqueue_cluster(settings: dict[str, Any], folder: str, cpus: int = 1) -> Any:
    """A cluster with no jobs yet. It speaks TLS and has no dashboard unless `settings` say otherwise."""
    import dask

    jobqueue, kind = _import_jobqueue(), settings["kind"]
    options = {key: value for key, value in settings.items() if key not in ("kind", "jobs")}
    scheduler, site = (
        options.pop("scheduler_options", {}),
        _setting({}, options.get("config_name", kind), "worker_extra_args") or [],
    )
    scheduler = (_setting({}, kind, "scheduler_options") or {}) | scheduler
    is_quiet = "dashboard_address" not in scheduler
    if is_quiet:  # Dask opens an HTTP port even so: keep it on loopback, with nothing behind it
        scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"} | scheduler
    options = {"security": True, "shared_temp_directory": folder, **options}
    options["security"] = options["security"] or None
    extra = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"] if is_quiet else []
    if isinstance(cores := _setting(options, kind, "cores"), int) and "processes" not in options:
        if cores < cpus:
            raise InputError(
                f"[execution.jobqueue] cores: one evaluation takes {cpus} CPUs, and a job has {cores}. Raise it."
            )
        options["processes"] = cores // cpus
        extra += ["--nthreads", "1"]  # one evaluation at a time, however many cores that has
    own = options.get("worker_extra_args", [])
    options["worker_extra_args"] = [*extra, *site, *own] if own != site else [*extra, *site]
    config: dict[str, Any] = {"distributed.scheduler.http.routes": []} if is_quiet else {}
    try:
        with dask.config.set(config):
            return getattr(jobqueue, JOBQUEUES[kind])(scheduler_options=scheduler, **_for_the_scheduler(kind, options))
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"[execution.jobqueue]: dask-jobqueue refuses these settings: {error}") from None


@dataclass
class _Batch:
    job: Any
    log: Path
    seen: float | None = None
    """When it last had a worker."""
    hindrance: str = ""
    """What the batch scheduler said of it, if it would never start."""


class Jobs:
    """Keeps `settings["jobs"]` jobs in the queue. `folder` holds their keys and logs, on a disk that they share."""

    def __init__(self, settings: dict[str, Any], folder: Path, cpus: int) -> None:
        self.kind, self.count, self.folder = settings["kind"], settings["jobs"], folder
        self.cluster = jobqueue_cluster(settings, str(folder), cpus)
        self.walltime = wall_seconds(self.kind, _setting(settings, self.kind, "walltime"))
        self._batches: dict[str, _Batch] = {}
        self._submitted = self._stillborn = 0
        self._pause, self._asked = _STATUS_SECONDS[0], time.monotonic()

    def new_job(self, name: str) -> Any:
        """dask-jobqueue joins its arguments with spaces, so every path is quoted here."""
        options = dict(self.cluster.new_spec["options"])
        if security := options.pop("security", None):
            keys = security.get_tls_config_for_role("worker")
            files = {
                f"--tls-{key.replace('_', '-')}": str(Path(path).absolute())
                for key, path in keys.items()
                if key != "ciphers"
            }
            options["worker_extra_args"] = [
                *options["worker_extra_args"],
                *(shlex.quote(word) for pair in files.items() for word in pair),
            ]
        prologue = [f"cd {shlex.quote(str(Path.cwd()))}"]
        if "bash" in _setting(options, self.kind, "shebang"):
            prologue.append(f"exec > >(tee {shlex.quote(str(self.folder / name))}.log) 2>&1")
            prologue += [f"export {JOB_END}=$(( $(date +%s) + {self.walltime:.0f} ))"] if self.walltime else []
        options["job_script_prologue"] = prologue + list(
            _setting(options, self.kind, "job_script_prologue") or _setting(options, self.kind, "env_extra") or []
        )
        options["python"] = _setting(options, self.kind, "python") or shlex.quote(sys.executable)
        job = self.cluster.job_cls(self.cluster.scheduler_address, name=name, **options)
        if getattr(job, "use_stdin", False):  # dask-jobqueue's own redirection throws bsub's complaint away
            job.use_stdin, job.submit_command = False, shlex.join(["sh", "-c", f'{job.submit_command} < "$0"'])
        return job

    def _submit(self) -> None:
        self._submitted += 1

        async def start(name: str) -> None:
            job = self.new_job(name)
            await job.start()
            self._batches[name] = _Batch(job, self.folder / f"{name}.log")

        try:
            self.cluster.sync(start, f"gidf{self._submitted}")
        except (OSError, RuntimeError, ValueError) as error:
            raise RunError(f"The cluster could not be reached or started: {error}") from None
        self._pause = _STATUS_SECONDS[0]

    def _is_lost(self, batch: _Batch) -> bool:
        """Whether a job has ended or will never start. False if the batch scheduler cannot say."""
        command, endings, complaints = _STATUS[self.kind]
        if (told := _ask([*command.split(), batch.job.job_id])) is None:
            return False
        if self.kind in _NEVER_STARTS and (stuck := _NEVER_STARTS[self.kind].search(told.stdout)):
            batch.hindrance = " ".join(stuck[0].split())
            return True
        is_forgotten = any(words in (told.stdout + told.stderr).lower() for words in complaints)
        return (
            is_forgotten
            or bool(endings & set(told.stdout.split()))
            or (told.returncode == 0 and not told.stdout.strip())
        )

    def _cancel(self, name: str) -> None:
        self.cluster.sync(self._batches.pop(name).job.close)

    def _bury(self, name: str) -> None:
        """A job that ended before any of its workers connected."""
        batch, self._stillborn = self._batches[name], self._stillborn + 1
        self._cancel(name)
        if self._stillborn >= self.count + _MOST_STILLBORN - 1:
            lines = batch.log.read_text(errors="replace").splitlines()[-_LOG_LINES:] if batch.log.is_file() else []
            log = (
                "Its log ends:" + "".join(f"\n  | {line}" for line in lines)
                if lines
                else f"It was held or in error: {batch.hindrance}"
                if batch.hindrance
                else f"It left no log in {self.folder}. Do the nodes share that folder?"
            )
            raise RunError(
                f"{self._stillborn} jobs in a row ended before a worker started. Check [execution.jobqueue]. "
                f"The last was job {batch.job.job_id}. {log}"
            )

    def tend(self, workers: Iterable[str]) -> tuple[int, int]:
        """Given the names of the workers that are connected. Returns how many jobs are running, and how many wait."""
        now, working = time.monotonic(), {name.partition("-")[0] for name in workers}
        is_due = now - self._asked > self._pause
        if is_due:
            self._asked, self._pause = now, min(1.3 * self._pause, _STATUS_SECONDS[1])
        for name, batch in list(self._batches.items()):
            if name in working:
                self._stillborn = 0 if batch.seen is None else self._stillborn
                batch.seen = now
            elif batch.seen is not None and now - batch.seen > _GRACE_SECONDS:
                self._cancel(name)
            elif batch.seen is None and is_due and self._is_lost(batch):
                self._bury(name)
        while len(self._batches) < self.count:
            self._submit()
        running = len(working & set(self._batches))
        return running, len(self._batches) - running

    @property
    def workers(self) -> int:
        """When every job runs."""
        job = next(iter(self._batches.values())).job if self._batches else None
        return self.count * (job.worker_processes if job else 1)

    def close(self) -> None:
        for name in list(self._batches):
            with suppress(Exception):
                self._cancel(name)
        for name, file in vars(self.cluster).items():  # the garbage collector would find these files' folder gone
            if name in ("_job_ca_file", "_job_cert", "_job_key"):
                file.close()
        self.cluster.close()
