"""Which part of a sample decides a statistic."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.models.criteria import margin
from gidf_cli.models.query import Query
from gidf_cli.stats.statistic import rank


@dataclass(frozen=True)
class Guides:
    """Each series of `query` has a guide that orders its samples: itself, or for an event its margin."""

    query: Query

    @cached_property
    def events(self) -> set[int]:
        return {statistic.series for statistic in self.query.statistics if statistic.kind == "prob"}

    @cached_property
    def alone(self) -> Query:
        return Query.of(
            [margin(node) if i in self.events else node for i, node in enumerate(self.query.series.nodes())]
        )

    def decisive(self, series: int, guide: Array) -> tuple[list[int], bool]:
        """The ranks of the guide that matter most, and whether all the others matter too."""
        ranks, everywhere, last = set[int](), False, len(guide) - 1
        for statistic in self.query.statistics:
            if statistic.series != series:
                continue
            if statistic.kind == "prob":
                ranks.add(min(int(np.count_nonzero(guide < 0)), last))
            elif statistic.kind in ("q", "cvar"):
                ranks |= {rank(statistic.level, len(guide)), *[last] * (statistic.kind == "cvar")}
            else:
                ranks, everywhere = ranks | {0, last}, True
        return (sorted(ranks), everywhere) if len(ranks) <= 8 else ([0, last], True)
