"""What a run tells its user beside its tables."""

from collections.abc import Callable
from dataclasses import dataclass, field

Progress = Callable[[str, float, float], None]
"""Told the phase, the work done and the work in all."""

ASSUMPTION, BASIS, ADVICE = "assumption", "basis", "advice"
"""What a note is about: what was assumed, why the result can be believed, or what drives it and would improve it."""


def no_progress(phase: str, done: float, total: float) -> None:
    pass


@dataclass
class Remarks:
    """Sentences, each kept once. They are only ever added, so a run that fails keeps those so far."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    topics: dict[str, str] = field(default_factory=dict)
    """By note."""

    def note(self, text: str, topic: str = BASIS) -> None:
        if text not in self.notes:
            self.notes.append(text)
            self.topics[text] = topic

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def add(self, other: "Remarks") -> None:
        for text in other.notes:
            self.note(text, other.topics[text])
        for text in other.warnings:
            self.warn(text)
