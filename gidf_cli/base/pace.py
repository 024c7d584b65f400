"""Lengths of time, and how long some work will take."""

from dataclasses import dataclass, field

_TELLING_SHARE, _TELLING_SECONDS = 0.01, 60.0  # before either, one compilation can look like hours


def length_of_time(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.3g} s"


@dataclass
class Pace:
    began: dict[str, tuple[float, float]] = field(default_factory=dict)
    """By phase: when it was first heard of, and the work done by then."""

    def seconds_left(self, phase: str, done: float, total: float, now: float) -> float | None:
        """At the pace so far. None while that cannot be told."""
        start, before = self.began.setdefault(phase, (now, done))
        is_telling = done - before >= _TELLING_SHARE * total or now - start >= _TELLING_SECONDS
        return max(total - done, 0) * (now - start) / (done - before) if is_telling and done > before else None
