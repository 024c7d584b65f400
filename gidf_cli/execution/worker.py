"""A worker process: `python -m gidf_cli.execution.worker SOCKET LIFELINE`, with the ends of two pipes."""

import sys
import threading
import traceback
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from gidf_cli.base import system
from gidf_cli.base.errors import GidfError, RunError
from gidf_cli.models.launch import end_programs


def _follow_parent(lifeline: Connection) -> None:
    """The lifeline closes when the parent stops or is killed. Take the programs and helpers down too."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    end_programs()
    system.end_worker()


def serve(connection: Connection) -> None:
    held: dict[str, Any] = {}
    while True:
        function, args, keys, fresh, stale = connection.recv()
        held = {key: value for key, value in held.items() if key not in stale} | fresh
        result: Any
        try:
            result = function(*(arg if key is None else held[key] for arg, key in zip(args, keys)))
        except GidfError as error:
            result = error
        except Exception:
            result = RunError(f"A worker failed:\n{traceback.format_exc()}")
        sys.stdout.flush()
        connection.send(result)


if __name__ == "__main__":
    system.become_worker()
    socket, lifeline = map(int, sys.argv[1:3])
    watcher = threading.Thread(target=_follow_parent, args=[system.inherited(lifeline, writable=False)], daemon=True)
    watcher.start()
    try:
        serve(system.inherited(socket, writable=True))
    except (EOFError, OSError):
        watcher.join()
