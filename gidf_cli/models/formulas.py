"""A model given as formulas. NumPy defines its values; a kernel supplies those that it can vouch for."""

import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from gidf_cli.base.arrays import Array, slices
from gidf_cli.formula.graph import Node, substitute
from gidf_cli.formula.split import split_angles
from gidf_cli.formula.tape import Tape
from gidf_cli.models.model import Cost, Failures, Model
from gidf_cli.models.query import Query
from gidf_cli.models.shared import Sample
from gidf_cli.stats.statistic import rank

if TYPE_CHECKING:
    from gidf_cli.formula.kernel import Kernel

_MOST_RANKS = 12  # beyond this, one sort by NumPy beats a selection for each
_PIECE_BYTES = 200_000  # of a sample's terms, to stay in a core's own cache
_TAIL = 0.02
_lock = threading.Lock()


@dataclass(frozen=True)
class FormulaModel(Model):
    names: tuple[str, ...]
    tape: Tape

    @property
    def cost(self) -> Cost:
        return "formula"

    @property
    def output_names(self) -> tuple[str, ...]:
        return self.names

    def nodes(self) -> dict[str, Node]:
        return dict(zip(self.names, self.tape.nodes()))

    def inline(self, query: Query) -> list[Node]:
        """The query's series as formulas of the design and the inputs alone."""
        return substitute(query.series.nodes(), "output", self.nodes().__getitem__)

    def outputs(self, names: tuple[str, ...], designs: Array, points: Array, failures: Failures) -> dict[str, Array]:
        values = self.tape.run((len(designs),), design=designs.T.copy(), input=points.T.copy())
        return {name: values[self.names.index(name)] for name in names}

    def _compiled(self, query: Query, sample: Sample) -> "tuple[Kernel, Array] | None":
        """The fastest kernel that can serve this sample, with the sample's terms."""
        with _lock:
            if (key := (self.key, query.key)) not in sample.prepared:
                kernels = (_kernel(self, query, split) for split in (True, False))
                usable = ((k, tiles) for k in kernels if (tiles := k.tiles(sample.points)) is not None)
                sample.prepared[key] = next(usable, None)
            compiled: tuple[Kernel, Array] | None = sample.prepared[key]
        return compiled

    def values(self, query: Query, designs: Array, sample: Sample) -> tuple[Array, Failures]:
        from gidf_cli.models.fused import run_block

        if (compiled := self._compiled(query, sample)) is None:
            return super().values(query, designs, sample)
        kernel, tiles = compiled
        terms, unsafe = kernel.terms(designs)
        block, doubts = kernel.room(tiles), np.zeros(len(terms), np.int64)
        values, failures = np.empty((query.width, len(designs), len(sample))), Failures()
        for some in slices(len(designs), len(block)):
            run_block(kernel.address, terms[some.start :], tiles, block, doubts[some.start :])
            values[:, some] = block[: some.stop - some.start, :, : len(sample)].swapaxes(0, 1)
        if (redo := unsafe | (doubts[: len(designs)] != 0)).any():
            values[:, redo], failures = super().values(query, designs[redo], sample)
        return values, failures

    def statistics(self, query: Query, designs: Array, sample: Sample) -> tuple[Array, Failures]:
        from gidf_cli.models.fused import FORMS, reduce_designs, reduce_tails

        wanted = query.statistics
        found, failures = np.empty((len(designs), len(wanted))), Failures()
        if (compiled := self._compiled(query, sample)) is None:
            return super().statistics(query, designs, sample)
        if any(s.kind not in FORMS for s in wanted) or sum(s.kind == "q" for s in wanted) > _MOST_RANKS:
            for some in slices(len(designs), max(4, 200_000 // len(sample))):
                values, failed = self.values(query, designs[some], sample)
                found[some] = query.reduce(values, sample)
                failures.add(failed)
            return found, failures
        kernel, tiles = compiled
        terms, unsafe = kernel.terms(designs)
        plan = np.array([(s.series, FORMS[s.kind], rank(s.level, len(sample))) for s in wanted]).T
        order = np.lexsort(plan[::-1])
        tails = np.array([float(1 - wanted[i].level) for i in order])
        arguments = kernel.address, terms, tiles, len(sample), plan[:, order].copy()
        if tiles.nbytes > 2 * _PIECE_BYTES and all(
            s.kind == "q" and min(s.level, 1 - s.level) <= _TAIL for s in wanted
        ):
            reduced, doubts = reduce_tails(*arguments, kernel.room(tiles[: 1 + _PIECE_BYTES // tiles[0].nbytes]))
        else:
            reduced, doubts = reduce_designs(*arguments, tails, kernel.room(tiles))
        found[:, order] = reduced[: len(designs)]
        if (redo := unsafe | (doubts[: len(designs)] != 0)).any():
            found[redo], failures = super().statistics(query, designs[redo], sample)
        return found, failures


@lru_cache(maxsize=32)
def _kernel(model: FormulaModel, query: Query, split: bool) -> "Kernel":
    from gidf_cli.formula.kernel import Kernel  # LLVM is slow to import, and a bad file never needs it

    outputs = {name: node for name, node in model.nodes().items() if name in query.outputs}
    guards: dict[Node, float] = {}
    if split:
        for name, node in outputs.items():
            rewritten = split_angles(node)
            outputs[name] = rewritten.node
            guards |= {guard: min(limit, guards.get(guard, limit)) for guard, limit in rewritten.guards.items()}
    return Kernel(substitute(query.series.nodes(), "output", outputs.__getitem__), list(outputs.values()), guards)
