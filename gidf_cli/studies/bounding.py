"""Belief and plausibility of one series at one design, by the method that the experiment names."""

import math
from functools import cached_property

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import RunError
from gidf_cli.evidence.certified import Certifier
from gidf_cli.evidence.curves import Bracket, Evidence
from gidf_cli.evidence.optimized import optimized
from gidf_cli.evidence.sampled import sampled
from gidf_cli.formula.graph import Node, const, substitute
from gidf_cli.formula.tape import Tape
from gidf_cli.models.formulas import FormulaModel
from gidf_cli.models.query import Query
from gidf_cli.stats.statistic import Statistic
from gidf_cli.studies.job import Job


class Bounding:
    def __init__(self, job: Job, series: Node, design: Array, method: str) -> None:
        self.job, self.design, self.method, self.query = job, design, method, Query.of([series])
        self.settings, self.inputs = job.experiment.settings.belief, job.experiment.inputs

    @cached_property
    def draws(self) -> Array:
        """Of the probabilistic inputs. Each needs samples of its own, so "sampled" takes fewer."""
        count = self.job.experiment.value("belief.draws") if self.inputs.has_chance else 1
        if self.method == "sampled":
            count = min(count, math.isqrt(self.job.experiment.value("belief.samples")))
        return self.inputs.draw(count, self.job.rng("belief draws"))

    def level_error(self) -> float:
        """Hoeffding's bound on what drawing the probabilistic inputs adds to the error of a mass."""
        risk = 1 - self.job.experiment.settings.validation.confidence
        return math.sqrt(math.log(2 / risk) / (2 * len(self.draws))) if self.inputs.has_chance else 0.0

    def _outcome(self, points: Array) -> Array:
        designs = np.broadcast_to(self.design, (len(points), len(self.design)))
        return self.job.evaluator.rows(self.query, designs, points)[0]

    def _undefined(self, point: Array) -> None:
        raise RunError(
            f"The formula has no finite value at\n{self.job.experiment.model.where(self.design, point)}\n"
            'Narrow the focal elements, or use method = "optimized" in [belief] with on_failure = "worst".'
        )

    @cached_property
    def _formula(self) -> Node:
        model = self.job.experiment.model
        assert isinstance(model, FormulaModel)
        return substitute(model.inline(self.query), "design", lambda i: const(self.design[i]))[0]

    @cached_property
    def tolerance(self) -> float:
        """As set, or else the power of ten below a millionth of the spread of a few outcomes."""
        if self.settings.tolerance:
            return self.settings.tolerance
        values = Tape.of([self._formula]).run((256,), input=self.inputs.draw(256, self.job.rng("belief scale")).T)[0]
        values = values[np.isfinite(values)]
        scale = max(np.ptp(values), 1e-6 * np.abs(values).max()) if len(values) else 0.0
        return float(f"1e{math.floor(math.log10(scale)) - 6}") if 1e-290 < scale < math.inf else 1e-6

    @cached_property
    def _certifier(self) -> Certifier:
        return Certifier(self._formula, self.inputs, self.draws, self.tolerance, self.settings.work, self._undefined)

    @cached_property
    def evidence(self) -> Evidence:
        if self.method == "certified":
            return self._certifier.evidence()
        estimator, key = (sampled, "belief.samples") if self.method == "sampled" else (optimized, "belief.budget")
        return estimator(self._outcome, self.inputs, self.draws, self.job.experiment.value(key), self.job.rng("belief"))

    def statistic(self, statistic: Statistic) -> tuple[float, float, float]:
        """(safe side, least, greatest). Only the curve that the statistic needs is certified."""
        source = self._certifier if self.method == "certified" else self.evidence
        bracket: Bracket = source.maxima if "belief" in statistic.kind else source.minima
        return bracket.statistic(statistic, self.level_error())
