"""Running a program to its true end: its children included, within its time, and with nothing left behind."""

import subprocess
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from gidf_cli.base.system import ProcessTree, cause_of_death
from gidf_cli.models.readout import Unreadable

IDLE_SECONDS = 10
"""A child that uses no processor and writes nothing for this long is a helper that would never end.

Before a timeout it is half of what is left, at most.
"""
_IDLE_AFTER_FLAG = 1.0  # seconds, once `wait_for` says that the work is done
_MARK = "GIDF_ATTEMPT"
_POLLING = (0.002, 0.5)  # seconds: at first, and at most
_running: set[ProcessTree] = set()


def end_programs() -> None:
    """End every program that this process is running."""
    for tree in list(_running):
        tree.end()


def _written(folder: Path) -> list[tuple[int, int]]:
    found = []
    for path in folder.rglob("*"):
        with suppress(OSError):
            found.append(((status := path.stat()).st_size, status.st_mtime_ns))
    return found


def _wait_for_work(tree: ProcessTree, folder: Path, flag: str | None, deadline: float) -> bool:
    """Until the flag is there and no child works. Returns whether idle children were given up with no flag to go by."""
    pause, seen, since = _POLLING[0], None, time.monotonic()
    patience = IDLE_SECONDS if flag is None else _IDLE_AFTER_FLAG
    while (is_flagged := flag is None or (folder / flag).exists()) is False or (children := tree.descendants()):
        if time.monotonic() > deadline:
            raise TimeoutError("its children were still running" if is_flagged else f"there was no {flag} yet")
        if is_flagged and (now := (children, _written(folder))) != seen:
            seen, since = now, time.monotonic()
        elif is_flagged and time.monotonic() - since > min(patience, (deadline - since) / 2):
            return flag is None
        time.sleep(pause)
        pause = min(1.3 * pause, _POLLING[1])
    return False


def run_program(
    command: Sequence[str],
    folder: Path,
    environment: Mapping[str, str],
    timeout: float | None,
    ok_status: Sequence[int],
    flag: str | None,
) -> bool:
    """Returns whether it left idle children, which were ended. Raises `Unreadable` if it failed."""
    with (folder / "stdout").open("wb") as out, (folder / "stderr").open("wb") as err:
        tree = ProcessTree(
            command,
            {**environment, "PWD": str(folder)},
            (_MARK, str(folder)),
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
        )
    _running.add(tree)
    deadline, timed_out = time.monotonic() + (timeout or float("inf")), threading.Event()

    def time_out() -> None:
        timed_out.set()
        tree.end()

    timer = threading.Timer(timeout or 0, time_out)
    timer.daemon = True
    if timeout:  # wait(timeout=...) polls, which would add milliseconds to each run
        timer.start()
    try:
        status = tree.process.wait()
        timer.cancel()
        if timed_out.is_set():
            raise Unreadable(f"it ran past the timeout of {timeout:g} s")
        if cause := cause_of_death(status):
            raise Unreadable(f"{cause} ended it")
        if status not in ok_status:
            raise Unreadable(
                f"it ended with status {status} (if that means success, set ok_status = "
                f"{sorted({*ok_status, status})} in [model])"
            )
        return _wait_for_work(tree, folder, flag, deadline)
    except TimeoutError as error:
        raise Unreadable(f"at the timeout of {timeout:g} s {error}") from None
    finally:
        timer.cancel()
        tree.end()
        _running.discard(tree)
