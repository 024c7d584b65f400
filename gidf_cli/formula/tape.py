"""A graph laid flat: it can be compared, sent to a worker, and run with any arithmetic."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gidf_cli.formula.graph import Node, apply, leaf, walk
from gidf_cli.formula.operations import OPERATIONS


@dataclass(frozen=True)
class Tape:
    """Steps of (operation, indices of its arguments, a leaf's value), and the steps that are results."""

    steps: tuple[tuple[str, tuple[int, ...], Any], ...]
    results: tuple[int, ...]

    @classmethod
    def of(cls, roots: Sequence[Node]) -> "Tape":
        index = {node: i for i, node in enumerate(walk(roots))}
        steps = tuple((node.op, tuple(index[arg] for arg in node.args), node.value) for node in index)
        return cls(steps, tuple(index[root] for root in roots))

    @cached_property
    def _last_use(self) -> dict[int, int]:
        last = {arg: i for i, (_, args, _) in enumerate(self.steps) for arg in args}
        return last | dict.fromkeys(self.results, -1)

    def fold(self, load: Callable[[str, Any], Any], operate: Callable[..., Any]) -> list[Any]:
        """The results, with leaves from `load(kind, value)` and the rest from `operate(op, *arguments)`."""
        held: dict[int, Any] = {}
        last_use = self._last_use
        with np.errstate(all="ignore"):
            for i, (op, args, value) in enumerate(self.steps):
                held[i] = operate(op, *(held[arg] for arg in args)) if args else load(op, value)
                for arg in args:
                    if last_use[arg] == i:
                        held.pop(arg, None)
        return [held[i] for i in self.results]

    def nodes(self) -> list[Node]:
        return self.fold(leaf, apply)

    def run(self, shape: tuple[int, ...], **leaves: Mapping[Any, Any] | Any) -> np.ndarray:
        """The results by NumPy, as (results, *shape). `design=x` gives the leaf ("design", i) the value x[i]."""

        def load(kind: str, value: Any) -> Any:
            return np.float64(value) if kind == "const" else value if kind == "column" else leaves[kind][value]

        found = self.fold(load, lambda op, *args: OPERATIONS[op](*args))
        out = np.empty((len(found), *shape))
        for i, result in enumerate(found):
            out[i] = result
        return out
