"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from gidf_cli.base.pace import Pace, length_of_time
from gidf_cli.base.text import printable
from gidf_cli.report import glance
from gidf_cli.report.labels import Summary

_SILENCE = 15.0  # seconds, at first, after which a log is told that work goes on
_PAUSES = (5.0, 300.0)  # seconds between a log's lines: at first, and at most


class Show:
    """It shows nothing. A call with no total gives a state in place of a phase, such as the count of jobs."""

    def __init__(self) -> None:
        self.pace, self.summary = Pace(), Summary()

    def __call__(self, phase: str, done: float, total: float) -> None:
        pass

    def glance(self, summary: Summary) -> None:
        self.summary = summary

    def lines(self, phase: str, done: float, total: float, now: float) -> list[str]:
        left = glance.time_left(phase, self.pace.seconds_left(phase, done, total, now))
        runs = f". {glance.runs_of(self.summary)}." if self.summary else ""
        best = printable(glance.best_of(self.summary))
        return [f"{phase}: {done / total:.0%}{left}{runs}", *[f"  {best}"] * bool(best)]


class _Log(Show):
    def __init__(self) -> None:
        super().__init__()
        self.state = ""
        self.pause, self.last = _PAUSES[0], time.monotonic()
        self.start = self.spoke = self.last

    def _say(self, line: str, now: float) -> None:
        self.spoke = now
        with suppress(OSError):  # a closed log must not cost the run
            print(line, file=sys.stderr, flush=True)  # noqa: T201

    def break_silences(self, ended: threading.Event) -> None:
        """For work that has no count to show, or whose next step is long in coming. The silences may double."""
        allowed = _SILENCE
        while not ended.wait(allowed / 10):
            if (now := time.monotonic()) - self.spoke > max(allowed, 2 * self.pause):
                self._say(f"still at work after {length_of_time(now - self.start)}", now)
                allowed = min(2 * allowed, 2 * _PAUSES[1])

    def __call__(self, phase: str, done: float, total: float) -> None:
        now = time.monotonic()
        if not total:
            if phase != self.state:
                self._say(phase, now)
            self.state = phase
        elif phase not in self.pace.began:
            self.pace.seconds_left(phase, done, total, now)
            self._say(f"{phase}: started", now)
        elif now - self.last > self.pause and total >= done > self.pace.began[phase][1]:
            self._say("\n".join(self.lines(phase, done, total, now)), now)
            self.pause, self.last = min(2 * self.pause, _PAUSES[1]), now


class _Bar(Show):
    def __init__(self) -> None:
        super().__init__()
        self.state, self.latest = "", ("", 0.0, 0.0, 0.0)

    def __call__(self, phase: str, done: float, total: float) -> None:
        if total:
            self.latest = phase, min(done, total), total, time.monotonic()
            self.pace.seconds_left(*self.latest)
        else:
            self.state = phase

    def __rich__(self) -> RenderableType:
        _, done, total, _ = latest = self.latest
        lines = [*(self.lines(*latest) if total else ["working"]), *[self.state] * bool(self.state)]
        return Group(*map(Text, lines), ProgressBar(total or None, done, width=40))


@contextmanager
def progress(quiet: bool) -> Iterator[Show]:
    if quiet:
        yield Show()
    elif sys.stderr.isatty():
        with Live(bar := _Bar(), console=Console(stderr=True), transient=True, refresh_per_second=4):
            yield bar
    else:
        log, ended = _Log(), threading.Event()
        threading.Thread(target=log.break_silences, args=[ended], daemon=True).start()
        try:
            yield log
        finally:
            ended.set()
