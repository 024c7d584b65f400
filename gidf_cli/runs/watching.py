"""A running study's state, for its terminal and, through its folder, for `gidf status` and `gidf plot`."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gidf_cli.base.arrays import Table
from gidf_cli.base.pace import Pace
from gidf_cli.base.remarks import Progress

_LEAST_PAUSE = 1.0  # seconds
_SPACING = 50  # times as long as the last look took, so that looking costs 2% of the study at most
Summary = dict[str, Any]


def best_so_far(tables: dict[str, Table], summary: Summary) -> dict[str, Any] | None:
    """The archive's best in the first objective, as the search sees it."""
    if not (archive := tables.get("archive")) or not len(archive["id"]):
        return None
    first, names = summary["objectives"][0], [own["name"] for own in summary["objectives"]]
    row = int(np.argmin(archive[first["name"]] * (1 if first["sense"] == "min" else -1)))
    objectives, design = ({name: archive[name][row].item() for name in own} for own in (names, summary["design"]))
    return {"objectives": objectives, "design": design, "feasible": archive["feasible"][row], "of": len(archive["id"])}


@dataclass(eq=False)
class Watch:
    """A `Progress` that now and then also takes a look at the whole study."""

    progress: Progress
    look: Callable[[dict[str, Any]], None] | None = None
    """Told the counts and the time left."""
    _pace: Pace = field(default_factory=Pace)
    _due: float = field(default_factory=lambda: time.monotonic() + _LEAST_PAUSE)

    def __call__(self, phase: str, done: float, total: float) -> None:
        if total and self.look:
            left = self._pace.seconds_left(phase, done, total, now := time.monotonic())
            if now > self._due:
                with suppress(OSError):  # the study itself will meet a full disk, and say so
                    self.look({"phase": phase, "done": done, "total": total, "seconds_left": left})
                self._due = time.monotonic() + max(_LEAST_PAUSE, _SPACING * (time.monotonic() - now))
        self.progress(phase, done, total)
