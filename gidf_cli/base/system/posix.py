"""Linux and macOS."""

import errno
import fcntl
import os
import shlex
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2, signal.SIGALRM)
CAN_FORK = sys.platform == "linux"
"""macOS' own libraries, which Matplotlib loads, do not survive a fork."""
APART: dict[str, Any] = {"start_new_session": True}
"""Arguments of `Popen` for a child that the terminal's Ctrl-C does not reach."""

_LOAD_FILE = Path("/proc/loadavg")
_FEW_PROCESSES = 200  # numbers that are quicker to try one by one than to list every process
_GUARD = 'while read -r line; do held=$line; done; for g in $held; do kill -s KILL -- "-$g"; pkill -KILL -s "$g"; done'


class _Guard:
    """A shell that reads a list of process groups from a pipe, and ends them when this process dies and closes it."""

    def __init__(self) -> None:
        self._lock, self._groups = threading.Lock(), set[int]()
        self._shell: subprocess.Popen[bytes] | None = None

    def update(self, started: Sequence[int] = (), ended: Sequence[int] = ()) -> None:
        with self._lock, suppress(OSError):
            self._groups = self._groups.union(started).difference(ended)
            if self._shell is None:
                quiet = subprocess.DEVNULL
                self._shell = subprocess.Popen(
                    ["/bin/sh", "-c", _GUARD], stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, cwd="/", **APART
                )
            assert self._shell.stdin is not None
            os.write(self._shell.stdin.fileno(), f"{' '.join(map(str, self._groups))}\n".encode())


_guard = _Guard()


def _started_since(leader: int) -> Sequence[int]:
    """Linux numbers its processes in turn, so after a short run only a few numbers need a look."""
    import psutil

    with suppress(OSError, ValueError):
        latest = int(_LOAD_FILE.read_text().split()[-1])
        if 0 <= latest - leader < _FEW_PROCESSES:
            return range(leader + 1, latest + 1)
    return psutil.pids()


class ProcessTree:
    """A child with all that it starts. None outlives this process, even if that is killed outright.

    `mark` is a variable of the environment, by which descendants that leave the child's session are still known.
    """

    def __init__(
        self,
        command: Sequence[str],
        environment: Mapping[str, str],
        mark: tuple[str, str] | None = None,
        handles: Sequence[int] = (),
        **streams: Any,
    ) -> None:
        _guard.update()  # the shell must be there before the group is
        self._mark = mark
        marked = {**environment, **dict([mark] if mark else [])}
        self.process = subprocess.Popen(command, env=marked, pass_fds=handles, **APART, **streams)
        _guard.update(started=[self.process.pid])

    def descendants(self) -> dict[int, float]:
        """Those that live, each with the processor seconds that it has used."""
        import psutil

        found, leader = {}, self.process.pid
        for pid in _started_since(leader):
            with suppress(OSError, psutil.Error):
                is_in_session, process = os.getsid(pid) == leader, psutil.Process(pid)
                if pid in (0, leader) or process.status() == psutil.STATUS_ZOMBIE:
                    continue
                if is_in_session or (self._mark and process.environ().get(self._mark[0]) == self._mark[1]):
                    found[pid] = sum(process.cpu_times()[:4])
        return found

    def end(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self.process.pid, signal.SIGKILL)
        for pid in self.descendants() if self._mark else ():
            with suppress(ProcessLookupError, PermissionError):
                os.kill(pid, signal.SIGKILL)
        _guard.update(ended=[self.process.pid])


def cause_of_death(status: int) -> str | None:
    """What ended a process, if it did not exit by itself."""
    return f"signal {-status}" if status < 0 else None


def inherited(handle: int, writable: bool) -> "Connection":
    """A pipe's end that the parent passed in `handles`. It goes no further."""
    from multiprocessing.connection import Connection

    os.set_inheritable(handle, False)
    return Connection(handle, writable=writable)


def _handle_stop_signals(handler: Any) -> None:
    for number in _WORKERS_SIGNALS:
        signal.signal(number, handler)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _WORKERS_SIGNALS)


_WORKERS_SIGNALS = [number for number in STOP_SIGNALS if number != signal.SIGALRM]  # a model may set an alarm


def become_worker() -> None:
    """A scheduler signals every process of a job. The parent alone decides what that means."""
    _handle_stop_signals(lambda *_: None)
    # multiprocessing ends its children by SIGTERM, which may come before a new child has had time to heed it.
    os.register_at_fork(
        before=lambda: signal.pthread_sigmask(signal.SIG_BLOCK, _WORKERS_SIGNALS),
        after_in_parent=lambda: signal.pthread_sigmask(signal.SIG_UNBLOCK, _WORKERS_SIGNALS),
        after_in_child=lambda: _handle_stop_signals(signal.SIG_DFL),
    )


def end_worker() -> None:
    """Ends this process, which leads a `ProcessTree`, and its helpers."""
    os.killpg(0, signal.SIGKILL)


def lock(file: IO[Any]) -> bool:
    """False if another process holds the file. An `OSError` means that its file system has no locks."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in (errno.EAGAIN, errno.EACCES):
            raise
        return False
    return True


def replace_file(draft: Path, path: Path) -> None:
    """The folder is synced too, or a lost machine could come back with the old name."""
    draft.replace(path)
    with suppress(OSError):  # some network file systems cannot sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def total_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def is_script_for_shell(executable: str) -> bool:
    """Whether the system hands this program's arguments to a shell, which would read them as code."""
    return False


def quoted(word: str) -> str:
    """As the user's shell needs it."""
    return shlex.quote(word)
