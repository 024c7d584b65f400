"""One statistic of one design as a limit state: a function of standard normal deviates that is low in the tail."""

from dataclasses import replace

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.formula.graph import Node, leaf
from gidf_cli.formula.tape import Tape
from gidf_cli.problem.margins import margin
from gidf_cli.problem.query import Query
from gidf_cli.problem.source import Source
from gidf_cli.stats.statistic import Statistic
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.sample import Sample

FARTHEST = 10.0  # deviates; a law is never asked for a value of probability below 1e-23
_TINY = 1e-300


class LimitState:
    """For an event the margin is negative just where its rarer side holds. For a quantile or a CVaR it is the
    series, negated if the tail is the upper one.

    A failed evaluation is -inf, so in the tail, unless the experiment counts failures the other way.
    """

    def __init__(
        self, source: Source, inputs: Inputs, design: Array, series: Node, statistic: Statistic, tolerant: bool
    ) -> None:
        self.source, self.inputs, self.design, self.statistic = source, inputs, design, statistic
        self.dimensions = len(inputs.varying)
        self.spent, self._series = 0, series
        self._tolerant, self.is_event = tolerant, statistic.arguments == "event"
        level = statistic.tail_level
        self.tail = None if level is None else float(min(level, 1 - level))
        """The probability beyond a quantile's level. None for an event, whose threshold is 0."""
        self.upper = level is None or 2 * level > 1
        """Whether the tail holds the series' greatest values."""
        gaps: dict[Node, Node] = {}
        if self.is_event:
            self._combined = Tape.of([margin(series, lambda gap: gaps.setdefault(gap, leaf("output", len(gaps))))])
        self._query = Query.of([series, *gaps], exploratory=True)
        self._scales = np.ones((len(gaps), 1))

    def _evaluate(self, query: Query, deviates: Array) -> Array:
        self.spent += len(deviates)
        points = self.inputs.from_normal(deviates.clip(-FARTHEST, FARTHEST))
        return self.source.rows(query, np.broadcast_to(self.design, (len(points), len(self.design))), points)

    def _margins(self, values: Array) -> Array:
        sign = 1 if self.upper else -1
        if self.is_event:
            gap = sign * self._combined.run((values.shape[1],), output=values[1:] / self._scales)[0]
            in_tail = (values[0] != 0) == self.upper  # the event itself settles a tie
            margins = np.where(in_tail, np.minimum(gap, -_TINY), np.maximum(gap, _TINY))
        else:
            margins = -sign * values[0]
        failures_in_tail = not self._tolerant or self.statistic.worst * sign >= 0
        return np.where(np.isnan(values[0]), -np.inf if failures_in_tail else np.inf, margins)

    def first(self, deviates: Array, is_plain: bool = True) -> Array:
        """Margins of the first sample, which shows an event's rarer side and the scale of each comparison in it.

        In a plain sample of the laws a failed evaluation meets `on_failure`, as it does anywhere else.
        """
        values = self._evaluate(replace(self._query, exploratory=not is_plain), deviates)
        sound = ~np.isnan(values[0])
        if self.is_event and sound.any():
            nearest = np.argsort((deviates[sound] ** 2).sum(axis=1))[: None if is_plain else 1]
            self.upper = bool(values[0, sound][nearest].mean() <= 0.5)
            if len(self._scales) > 1:  # else the comparison in the smallest units would hide the others
                spreads = values[1:, sound].std(axis=1, keepdims=True)
                self._scales = np.where(spreads > 0, spreads, 1)
        return self._margins(values)

    def __call__(self, deviates: Array) -> Array:
        return self._margins(self._evaluate(self._query, deviates))

    def at_points(self, sample: Sample) -> Array:
        """Margins of a sample of the laws, which a formula's kernel takes in bulk."""
        self.spent += len(sample)
        return self._margins(
            np.hstack([block for _, block in self.source.blocks(self._query, self.design[None], sample)])[:, 0]
        )

    @property
    def is_comparison(self) -> bool:
        return self.is_event and self._series.op in ("lt", "le")

    def axis(self) -> tuple[str, float, int]:
        """What a margin measures, in the user's terms: a name, and an origin and a sign that give its value."""
        series, sign = self._series, 1 if self.upper else -1
        if not self.is_event:
            return series.value if series.op == "output" else "value", 0.0, -sign
        if self.is_comparison:
            less, more = series.args
            for own, other, side in ((less, more, 1), (more, less, -1)):
                if other.op == "const":
                    return own.value if own.op == "output" else "value", other.value, side * sign
        return "margin", 0.0, 1

    def series_of(self, margins: Array) -> Array:
        """The values that the statistic takes."""
        if self.is_event:
            return ((margins < 0) == self.upper).astype(float)
        return -margins if self.upper else margins
