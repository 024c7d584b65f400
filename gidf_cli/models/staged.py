"""What programs and FMUs share: each attempt at an evaluation is staged in a folder of its own."""

from dataclasses import dataclass
from pathlib import Path

from gidf_cli.models.model import Cost, Model


@dataclass(frozen=True, kw_only=True)
class StagedModel(Model):
    timeout: float | None
    retries: int
    sources: tuple[Path, ...]
    attempts: str = ""
    """Where attempt folders are made."""
    explains: bool = False
    """Whether a result tells what went in, and where each output was read."""

    @property
    def cost(self) -> Cost:
        return "costly"

    @property
    def files(self) -> list[Path]:
        return list(self.sources)
