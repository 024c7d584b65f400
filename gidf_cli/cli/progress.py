"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TextColumn, TimeRemainingColumn

_SILENCE = 15.0  # seconds, at first, after which a log is told that work goes on
Show = Callable[[str, float, float], None]


def length_of_time(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.3g} s"


class _Lines:
    """The pause between lines grows from 5 seconds to 5 minutes."""

    def __init__(self) -> None:
        self.began: dict[str, tuple[float, float]] = {}
        self.state = ""
        self.pause, self.last = 5.0, time.monotonic()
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
                allowed = min(2 * allowed, 600)

    def __call__(self, phase: str, done: float, total: float) -> None:
        now, line = time.monotonic(), ""
        if not total:  # a state, such as the count of jobs, which is told when it changes
            line, self.state = "" if phase == self.state else phase, phase
        elif phase not in self.began:
            self.began[phase], line = (now, done), f"{phase}: started"
        elif now - self.last > self.pause and total >= done > self.began[phase][1]:
            seconds, gained = now - self.began[phase][0], done - self.began[phase][1]
            line = f"{phase}: {done / total:.0%}"
            if gained >= 0.01 * total or seconds >= 60:  # before that, one compilation can look like hours
                word = "up to" if phase == "search" else "about"  # a search may end before its budget does
                line += f", {word} {length_of_time((total - done) * seconds / gained)} left"
            self.pause, self.last = min(2 * self.pause, 300), now
        if line:
            self._say(line, now)


@contextmanager
def progress(quiet: bool) -> Iterator[Show]:
    if quiet:
        yield lambda *_: None
        return
    if not sys.stderr.isatty():
        lines, ended = _Lines(), threading.Event()
        threading.Thread(target=lines.break_silences, args=[ended], daemon=True).start()
        try:
            yield lines
        finally:
            ended.set()
        return
    columns = TextColumn("{task.description:<10}"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    tasks: dict[str, TaskID] = {}
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        pulse = bar.add_task("working", total=None)  # until there is something to count

        def show(phase: str, done: float, total: float) -> None:
            bar.update(pulse, visible=False)
            if not total:
                if "" not in tasks:
                    tasks[""] = bar.add_task(phase, total=None)
                bar.update(tasks[""], description=phase)
                return
            if phase not in tasks:
                tasks[phase] = bar.add_task(phase, total=total, completed=int(done))
            bar.update(tasks[phase], completed=done, total=total)

        yield show
