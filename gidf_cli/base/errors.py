"""The errors that gidf raises on purpose."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class GidfError(Exception):
    """An error whose message is meant for the user."""

    exit_status = 1


class InputError(GidfError):
    """Bad input: one line for each fault."""

    exit_status = 2

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(self.faults)


class RunError(GidfError):
    """The input was sound, but the run could not finish."""


class Stopped(GidfError):
    """A signal or the time limit asked the run to stop."""

    def __init__(self, reason: str, signal_number: int) -> None:
        super().__init__(reason)
        self.exit_status = 128 + signal_number


class Faults:
    """Gathers faults, so that the user hears of all of them at once."""

    def __init__(self, source: str = "") -> None:
        self.prefix = f"{source}: " if source else ""
        self.found: list[str] = []

    def add(self, fault: str) -> None:
        if self.prefix + fault not in self.found:
            self.found.append(self.prefix + fault)

    @contextmanager
    def at(self, place: str) -> Iterator[None]:
        """Record an `InputError` of the block as faults of `place`, and go on."""
        try:
            yield
        except InputError as error:
            for fault in error.faults:
                self.add(f"{place}: {fault}" if place else fault)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*self.found)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest known word or lists a few."""
    by_lower = {name.lower(): name for name in known}
    if close := difflib.get_close_matches(word.lower()[:80], by_lower, n=1, cutoff=0.6):
        return f' Did you mean "{by_lower[close[0]]}"?'
    names = list(by_lower.values())
    return f" Choose from: {', '.join(names[:16])}{', ...' if len(names) > 16 else ''}." if names else ""
