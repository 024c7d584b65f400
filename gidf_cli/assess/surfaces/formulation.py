"""The user's criteria, rewritten to be followed on the model or on a fit of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from gidf_cli.assess.surfaces.predictor import FAILURE, Grid, Predictor
from gidf_cli.assess.surfaces.surface import Quantity
from gidf_cli.base.arrays import Array
from gidf_cli.base.seeds import stream
from gidf_cli.formula.graph import Node, apply, leaf, substitute
from gidf_cli.problem.criteria import Criteria
from gidf_cli.problem.margins import margin
from gidf_cli.problem.working import on_margins
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.samplers import sobol

_SPREAD_POINTS = 128  # a spread only sets a scale


@dataclass(frozen=True, eq=False)
class Formulation:
    """`design` is the best so far. `turn` keeps this round's random numbers apart from the others'."""

    source: Predictor
    criteria: Criteria
    inputs: Inputs
    design: Array
    confidence: float
    seed: int
    turn: int

    @property
    def deviates(self) -> float:
        """k: the half-width of an interval, in deviations of the source's error. The model itself has none."""
        return 0.0

    @property
    def lean(self) -> float:
        """The one-sided confidence of each end of an interval, if the laws are in doubt. Otherwise 0."""
        return (1 + self.confidence) / 2 if self.inputs.doubt else 0.0

    def rng(self, purpose: str, *index: int) -> np.random.Generator:
        return stream(self.seed, f"learning {purpose}", self.turn, *index)

    def _values(self, node: Node) -> Array:
        deviates = ndtri(sobol(_SPREAD_POINTS, len(self.inputs.varying) + 1, stream(self.seed, "spreads")))
        grid = Grid(self.design[None], deviates, self.inputs.from_normal(deviates[:, :-1]))
        return self.source.on_grid(self.source.series(node), grid, False).shifted()

    def _in_spreads(self, gap: Node) -> Node:
        values = self._values(gap)
        finite = values[np.isfinite(values)]
        spread = float(np.subtract(*np.quantile(finite, [0.84, 0.16]))) / 2 if len(finite) else 0.0
        return gap / (max(spread, 1e-3 * float(np.abs(finite).max(initial=0))) or 1.0)

    def _margin(self, event: Node) -> Node:
        """Several comparisons are each put in units of their spread, or that in the smallest units would hide the
        rest.
        """
        is_single = event.op in ("lt", "le")
        return margin(event) if is_single else margin(event, self._in_spreads)

    @cached_property
    def with_failures(self) -> Criteria:
        """A failed run joins each event on its bad side. Unless failures are tolerated, that is the rarer side."""
        criteria, series = self.criteria, self.criteria.query.series.nodes()
        if not self.source.knows_failures:
            return criteria
        fails = apply("lt", 0, leaf("output", FAILURE))

        def rewritten(index: int) -> Node:
            statistic = criteria.query.statistics[index]
            if statistic.arguments != "event":
                return leaf("statistic", statistic)
            event = series[statistic.series]
            holds = statistic.worst >= 0 if criteria.tolerates_failures else self._values(event).mean() <= 0.5
            series.append(apply("or", event, fails) if holds else apply("and", event, apply("eq", fails, 0)))
            return leaf("statistic", replace(statistic, series=len(series) - 1))

        groups = [
            [replace(c, node=substitute([c.node], "statistic", rewritten)[0]) for c in group]
            for group in (criteria.objectives, criteria.constraints)
        ]
        return Criteria.numbered(groups, series, criteria.layout, criteria.tolerates_failures)

    @cached_property
    def working(self) -> Criteria:
        """Chance constraints as quantiles of margins. The user's own constraints are `observed`."""
        return replace(on_margins(self.with_failures, margin=self._margin), tolerates_failures=True)

    @cached_property
    def stated(self) -> Criteria:
        """The user's objectives and constraints, with each event as its margin."""
        return self.working.only(self.working.objectives, self.working.observed)

    def quantities(self, criteria: Criteria) -> list[Quantity]:
        """One for each statistic."""
        series = list(map(self.source.series, criteria.query.series.nodes()))
        return [Quantity(self.source, self.inputs, series[own.series], own) for own in criteria.query.statistics]
