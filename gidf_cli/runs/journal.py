"""The journal of finished evaluations: one JSON line each, written at once and never rewritten."""

import base64
import json
import math
import os
import re
import time
import zlib
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.models.machine import deserves_another_try
from gidf_cli.models.model import Result

_WHOLE = re.compile(rb'"crc": \d+}')
_ALWAYS = 200_000  # entries; after these, work is kept only if it cost more than keeping it does
_WORTH_SECONDS = 0.001
_BATCH_SECONDS = 0.02
_BYTES_A_SECOND = 200_000
_ROUND_OFF = 1e-9
"""Numbers this close, as a share of their column's size, are one number as two processors compute it.

That leaves a search seven digits to lose, and lies far below the step of any difference.
"""


def _encode(key: bytes, result: Any) -> dict[str, Any]:
    if isinstance(result, tuple):
        values = base64.b64encode(result[0].astype("<f8").tobytes()).decode()
        return {"batch": key.decode(), "values": values, "failures": result[1:]}
    return {"inputs": np.frombuffer(key).tolist(), "failure" if isinstance(result, str) else "outputs": result}


def _decode(entry: dict[str, Any]) -> tuple[bytes, Any]:
    if "batch" in entry:
        return entry["batch"].encode(), (np.frombuffer(base64.b64decode(entry["values"]), "<f8"), *entry["failures"])
    return np.array(entry["inputs"], dtype=float).tobytes(), entry.get("outputs", entry.get("failure"))


def _checksum(entry: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(entry).encode())


class Journal:
    """A result is one evaluation's outputs, the story of its failure, or a batch's (array, failures, story).

    Without a path the journal lives in memory. Work is known by the exact bytes of its inputs. Another processor rounds
    those differently, so work from before a resume is also known by its place in the run: see `recall_twin`.
    """

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._known: dict[bytes, Any] = {}
        self._paid: dict[bytes, tuple[int, float]] = {}
        self.reused: dict[bytes, Result] = {}
        self.unkept = 0
        """Single evaluations that were too many and too quick to keep."""
        self._earlier: dict[int | str, list[tuple[Array, bytes]]] = defaultdict(list)
        """From before a resume, by place in the run: the inputs or a batch's sketch of them, and the key."""
        self._file: BinaryIO | None = None
        self._synced = 0.0
        self.lines = self.damaged = 0
        """Of the file: those that are sound, and those that are whole but fail their checksum."""
        self.to_retry: set[bytes] = set()
        """Failures from before a resume that the machine caused. They are listed, but answer no request."""
        if path is not None and path.exists():
            with path.open("rb") as lines:
                for line in lines:
                    self._read(line)
        rows = [np.frombuffer(key) for key in self._paid]
        self._sizes = np.abs(rows).max(axis=0) if len({len(row) for row in rows}) == 1 else 0.0

    def _read(self, line: bytes) -> None:
        """A line that a kill tore is no damage: its work was still in flight."""
        with suppress(ValueError, KeyError, TypeError, AttributeError):
            entry = json.loads(line)
            if entry.pop("crc") == _checksum(entry):
                self._take_in(entry)
                self.lines += 1
                return
        self.damaged += bool(_WHOLE.search(line[-40:]))

    def _take_in(self, entry: dict[str, Any]) -> None:
        key, result = _decode(entry)
        self._known[key] = result
        self.to_retry.discard(key)
        if deserves_another_try(entry.get("failure") or entry.get("failures", (0, ""))[1]):
            self.to_retry.add(key)
        if "inputs" in entry:
            self._paid[key] = entry.get("order", len(self._paid)), entry.get("seconds", math.nan)
            self._earlier[self._paid[key][0]].append((np.frombuffer(key), key))
        elif "place" in entry:
            self._earlier[entry["place"]].append((np.array(entry["sketch"]), key))

    def recall(self, key: bytes) -> Any:
        return None if key in self.to_retry else self._known.get(key, self.reused.get(key))

    def recall_twin(self, place: int | str, inputs: Array) -> Any:
        """The result that had this place in the run before a resume, if its inputs differ by round-off alone."""
        sizes = np.maximum(np.abs(inputs), self._sizes if isinstance(place, int) else 0.0)
        for earlier, key in self._earlier.get(place, ()):
            if earlier.shape == inputs.shape and (np.abs(earlier - inputs) <= _ROUND_OFF * sizes).all():
                if key in self.to_retry:
                    return None
                if isinstance(place, int):  # the run may ask for this row again, at another place
                    self._known[inputs.tobytes()] = self._known[key]
                return self._known[key]
        return None

    def evaluations(self) -> list[tuple[bytes, Result, float]]:
        in_order = sorted(self._paid, key=lambda key: (self._paid[key][0], key))
        return [(key, self._known[key], self._paid[key][1]) for key in in_order]

    def counts(self) -> tuple[int, int]:
        """Of single evaluations, and of those that failed. Another thread may be recording."""
        paid = list(self._paid)
        return len(paid), sum(isinstance(self._known.get(key), str) for key in paid)

    def at_order(self, order: int) -> dict[bytes, Result]:
        return {key: self._known[key] for key, (own, _) in self._paid.items() if own == order}

    @property
    def has_failures(self) -> bool:
        return any(isinstance(result, str) for own in (self._known, self.reused) for result in own.values())

    def record(self, key: bytes, result: Result, seconds: float, order: int) -> None:
        if len(self._known) > _ALWAYS and seconds < _WORTH_SECONDS:
            self.unkept += 1
            return
        self._paid[key] = order, seconds
        self._keep(key, result, {"order": order} | ({"seconds": seconds} if math.isfinite(seconds) else {}))

    def record_batch(self, key: bytes, result: tuple[Any, ...], seconds: float, place: str, sketch: Array) -> None:
        if seconds >= max(_BATCH_SECONDS, result[0].nbytes / _BYTES_A_SECOND):
            self._keep(key, result, {"place": place, "sketch": sketch.tolist()})

    def _keep(self, key: bytes, result: Any, details: dict[str, Any]) -> None:
        self._known[key] = result
        self.to_retry.discard(key)
        if self._path is not None:
            entry = _encode(key, result) | details
            self._append(self._path, json.dumps(entry | {"crc": _checksum(entry)}).encode() + b"\n")
            self.lines += 1

    def _append(self, path: Path, line: bytes) -> None:
        if self._file is None:
            self._file = path.open("a+b", buffering=0)
            if self._file.seek(0, os.SEEK_END):
                self._file.seek(-1, os.SEEK_END)
                line = line if self._file.read(1) == b"\n" else b"\n" + line
        while line:
            line = line[self._file.write(line) :]
        if time.monotonic() - self._synced > 1:  # a write survives a kill; this is for a lost machine
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
            self._file = None
