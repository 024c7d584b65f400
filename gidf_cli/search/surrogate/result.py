"""Designs that rest on a fit: their intervals and verdicts, the fit's quality, and what the constraints cost."""

from dataclasses import dataclass, replace

import numpy as np

from gidf_cli.assess.assessment import Assessment
from gidf_cli.assess.learning.loop import Learner
from gidf_cli.assess.learning.offered import fidelity_table
from gidf_cli.assess.learning.record import Record
from gidf_cli.assess.learning.reporting import FitQuality, assessment_of, remark_on_fit
from gidf_cli.assess.learning.vouching import Vouching
from gidf_cli.assess.setting import Setting
from gidf_cli.assess.splitting import splits_of
from gidf_cli.assess.surfaces.formulation import Formulation
from gidf_cli.base.arrays import Array, Table
from gidf_cli.base.results import Findings, part, table
from gidf_cli.search.archive import Scored
from gidf_cli.search.explanation import explained, explanation_of
from gidf_cli.search.interface import Result
from gidf_cli.search.surrogate.designing import Judged
from gidf_cli.search.surrogate.optimum import Optimum


@dataclass(frozen=True, kw_only=True, eq=False)
class FitFindings(Findings):
    fit: FitQuality
    trial: Table | None = table("fit")
    fidelity: Table | None = table()
    suggested: Table | None = table()
    binding: Findings | None = part()


@dataclass(frozen=True, eq=False)
class FittedResult(Result):
    learner: Learner
    record: Record
    vouching: Vouching
    judged: list[Judged]
    """One for each design of the archive."""
    budget: int

    rests_on_fit = True

    @property
    def heeds_doubt(self) -> bool:
        return True

    def formulation(self) -> Formulation:
        return self.learner.fitter.knowledge(self.record)

    def _picked(self, front: Scored) -> tuple[Array, Array]:
        """Those designs, and their scores as (3, designs, criteria)."""
        rows = [int((self.archive.front.unit == unit).all(axis=1).argmax()) for unit in front.unit]
        return np.array([self.judged[row].design for row in rows]), np.stack(
            [self.judged[row].scores for row in rows], 1
        )

    def findings(self, setting: Setting, front: Scored, is_feasible: bool) -> FitFindings:
        knowledge, designs, binding = self.learner.fitter.knowledge(self.record), self._picked(front)[0], None
        quality, trial = self.learner.quality(self.record, designs)
        remark_on_fit(setting.remarks, knowledge, self.record, quality, len(self.learner.fitter.reused[0]))
        criteria, solution = knowledge.criteria, self.judged[0].solution
        if solution and criteria.constraints and len(criteria.objectives) == 1:
            found = explanation_of(solution).if_feasible(is_feasible)
            binding = explained(setting.remarks, criteria, float(front.scores[0, 0]), found)
        if isinstance(goal := self.learner.goal, Optimum) and goal.descends:
            setting.remarks.note(
                "The budget is too small to survey so many variables, so the search followed the gradients from its "
                "start. Another optimum may lie elsewhere: to look for one, set [optimizer] start."
            )
        levels = fidelity_table(setting.remarks, knowledge.surrogate, len(self.learner.fitter.reused[0]))
        suggested = self.learner.suggested(self.record, self.vouching, setting.remarks)
        return FitFindings(fit=quality, trial=trial, fidelity=levels, suggested=suggested, binding=binding)

    def unvalidated(self, setting: Setting, front: Scored) -> Assessment:
        knowledge = self.learner.fitter.knowledge(self.record)
        if knowledge.criteria.has_evidence:
            setting.remarks.warn(
                "Belief and plausibility rest on the surrogate, with no interval. To check them on the model, "
                "set [validation] samples."
            )
            return Assessment.unchecked(front.scores, "surrogate")
        found = assessment_of(knowledge, self.vouching, *self._picked(front), "surrogate", self.budget)
        lone, *others = self.judged
        return found if others else replace(found, splits=splits_of(knowledge.stated, lone.design, lone.brackets))
