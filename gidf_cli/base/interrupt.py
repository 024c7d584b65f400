"""A request to stop, made by a signal handler and honoured wherever stopping is safe."""

import time

from gidf_cli.base.errors import Stopped

_TIME_LIMIT_SIGNAL = 14  # SIGALRM's number, which gives the exit status 142 on every system
_requests: list[Stopped] = []
_deadlines: list[float] = []


def request(reason: str, signal_number: int) -> None:
    _requests.append(Stopped(reason, signal_number))


def request_at(deadline: float) -> None:
    """`deadline` is a reading of `time.monotonic`."""
    _deadlines.append(deadline)


def check() -> None:
    """Raise `Stopped` if a stop has been asked for. Every long loop calls this."""
    if _deadlines and not _requests and time.monotonic() > min(_deadlines):
        request("Stopped by the time limit.", _TIME_LIMIT_SIGNAL)
    if _requests:
        raise _requests[0]


def requested() -> bool:
    return bool(_requests)


def clear() -> None:
    _requests.clear()
    _deadlines.clear()
