"""A request to stop, made by a signal handler and honoured wherever stopping is safe."""

from gidf_cli.base.errors import Stopped

_requests: list[Stopped] = []


def request(reason: str, signal_number: int) -> None:
    _requests.append(Stopped(reason, signal_number))


def check() -> None:
    """Raise `Stopped` if a stop has been asked for. Every long loop calls this."""
    if _requests:
        raise _requests[0]


def requested() -> bool:
    return bool(_requests)


def clear() -> None:
    _requests.clear()
