"""Windows. `posix.py` says what each name is for.

A process tree is a job object that is closed with its last handle, so it dies with this process however that dies.
The standard library has no job objects, and pywin32 is large for four calls.
"""

import sys

assert sys.platform == "win32"

import ctypes
import errno
import msvcrt
import os
import re
import signal
import subprocess
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from ctypes import wintypes
from multiprocessing.connection import PipeConnection
from pathlib import Path
from typing import IO, Any

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGBREAK)
CAN_FORK = False
APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}

# From winnt.h, winbase.h and ntstatus.h
_CREATE_SUSPENDED = 0x4
_PROCESS_ID_LIST, _EXTENDED_LIMITS = 3, 9
_KILL_ON_JOB_CLOSE = 0x2000
_SET_QUOTA_AND_TERMINATE = 0x0101
_FIRST_ERROR_STATUS, _CONTROL_C_EXIT = 0xC0000000, 0xC000013A
_LAST_ERROR_STATUS = 0xCFFFFFFF  # above this are a program's own negative statuses

_MOST_LISTED = 4096  # processes of one job that are watched for work. All of them are ended
_REPLACING_PAUSES = (0.01, 0.05, 0.2, 1.0)  # seconds: a virus scanner or an indexer holds a new file for a moment

_kernel = ctypes.WinDLL("kernel32", use_last_error=True)
_kernel.CreateJobObjectW.restype = _kernel.OpenProcess.restype = wintypes.HANDLE


class _Limits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION"""

    _fields_ = [
        ("times", ctypes.c_int64 * 2),
        ("flags", wintypes.DWORD),
        ("working_sets", ctypes.c_size_t * 2),
        ("active_processes", wintypes.DWORD),
        ("affinity", ctypes.c_size_t),
        ("classes", wintypes.DWORD * 2),
        ("io_counters", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    ]


class _Members(ctypes.Structure):
    """JOBOBJECT_BASIC_PROCESS_ID_LIST"""

    _fields_ = [("assigned", wintypes.DWORD), ("listed", wintypes.DWORD), ("pids", ctypes.c_size_t * _MOST_LISTED)]


def _checked(result: int | None) -> int:
    if not result:
        raise ctypes.WinError(ctypes.get_last_error())
    return result


class ProcessTree:
    """The child starts suspended, so that it can start nothing before it is in the job. A job needs no `mark`."""

    def __init__(
        self,
        command: Sequence[str],
        environment: Mapping[str, str],
        mark: tuple[str, str] | None = None,
        handles: Sequence[int] = (),
        **streams: Any,
    ) -> None:
        import psutil

        for handle in handles:
            os.set_handle_inheritable(handle, True)
        self.process = subprocess.Popen(
            command,
            env={**environment, **dict([mark] if mark else [])},
            startupinfo=subprocess.STARTUPINFO(lpAttributeList={"handle_list": list(handles)}),
            creationflags=APART["creationflags"] | _CREATE_SUSPENDED,
            **streams,
        )
        self._lock = threading.Lock()
        try:
            self._job: wintypes.HANDLE | None = wintypes.HANDLE(_checked(_kernel.CreateJobObjectW(None, None)))
            limits = _Limits(flags=_KILL_ON_JOB_CLOSE)
            size = ctypes.sizeof(limits)
            _checked(_kernel.SetInformationJobObject(self._job, _EXTENDED_LIMITS, ctypes.byref(limits), size))
            child = wintypes.HANDLE(_checked(_kernel.OpenProcess(_SET_QUOTA_AND_TERMINATE, False, self.process.pid)))
            try:
                _checked(_kernel.AssignProcessToJobObject(self._job, child))
            finally:
                _kernel.CloseHandle(child)
            psutil.Process(self.process.pid).resume()
        except BaseException:
            self.process.kill()
            raise

    def descendants(self) -> dict[int, float]:
        import psutil

        members, found = _Members(), {}
        with self._lock:
            if self._job is not None:
                size = ctypes.sizeof(members)
                _kernel.QueryInformationJobObject(self._job, _PROCESS_ID_LIST, ctypes.byref(members), size, None)
        for pid in set(members.pids[: members.listed]) - {self.process.pid}:
            with suppress(OSError, psutil.Error):
                found[pid] = sum(psutil.Process(pid).cpu_times()[:2])
        return found

    def end(self) -> None:
        with self._lock:
            if self._job is not None:
                _kernel.TerminateJobObject(self._job, 1)
                _kernel.CloseHandle(self._job)
            self._job = None


def cause_of_death(status: int) -> str | None:
    if status == _CONTROL_C_EXIT:
        return "a signal from the console"
    return f"exception 0x{status:X}" if _FIRST_ERROR_STATUS <= status <= _LAST_ERROR_STATUS else None


def inherited(handle: int, writable: bool) -> PipeConnection:
    os.set_handle_inheritable(handle, False)
    return PipeConnection(handle, writable=writable)


def become_worker() -> None:
    for number in STOP_SIGNALS:
        signal.signal(number, lambda *_: None)


def end_worker() -> None:
    """The parent's job object takes the helpers."""
    os._exit(1)


def lock(file: IO[Any]) -> bool:
    try:
        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EDEADLOCK):
            raise
        return False
    return True


def replace_file(draft: Path, path: Path) -> None:
    """A file that another program has open cannot be replaced. A folder cannot be synced, and need not be."""
    for pause in _REPLACING_PAUSES:
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    draft.replace(path)


def total_memory() -> int:
    import psutil

    return int(psutil.virtual_memory().total)


def is_script_for_shell(executable: str) -> bool:
    return Path(executable).suffix.lower() in (".bat", ".cmd")


def quoted(word: str) -> str:
    """Double quotes are the only ones that both cmd and PowerShell take."""
    return word if re.fullmatch(r"[\w.:/\\+-]+", word) else f'"{word}"'
