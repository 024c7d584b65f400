"""What a run tells its user beside its tables."""

from collections.abc import Callable
from dataclasses import dataclass, field

Progress = Callable[[str, float, float], None]
"""Told the phase, the work done and the work in all."""


def no_progress(phase: str, done: float, total: float) -> None:
    pass


@dataclass
class Remarks:
    """Sentences, each kept once. They are only ever added, so a run that fails keeps those so far."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def add(self, other: "Remarks") -> None:
        for text in other.notes:
            self.note(text)
        for text in other.warnings:
            self.warn(text)
