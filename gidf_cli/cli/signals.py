"""Signals and the time limit, turned into a request to stop where stopping is safe."""

import os
import signal
import time
from typing import Any

from gidf_cli.base import interrupt
from gidf_cli.base.errors import InputError
from gidf_cli.base.system import STOP_SIGNALS
from gidf_cli.readers.durations import seconds_in

_STARTED = time.monotonic()


def duration(text: str) -> float:
    if not 0 < (seconds := seconds_in(text) or 0) < 1e8:
        raise InputError(f'--max-time: "{text}" is not a length of time. Write it as 90, 45m, 2h, 1:30:00 or 2-12.')
    return seconds


def _stop(number: int, frame: Any) -> None:
    if number == signal.SIGINT and interrupt.requested():  # asked twice: the journal and the checkpoint stand
        os._exit(128 + number)
    interrupt.request(f"Stopped by {signal.Signals(number).name}.", number)


def listen(max_time: str | None) -> None:
    seconds = None if max_time is None else duration(max_time)
    for number in STOP_SIGNALS:
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:  # nohup stands
            signal.signal(number, _stop)
    if seconds:
        interrupt.request_at(_STARTED + seconds)
