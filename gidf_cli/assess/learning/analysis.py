"""The learning loop at one design, and the analysis that it gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from gidf_cli.assess.analysis import Analysis, Tail, candidates_for_tails
from gidf_cli.assess.assessment import Assessment
from gidf_cli.assess.learning import TOLERANCE
from gidf_cli.assess.learning.efforts import final_brackets
from gidf_cli.assess.learning.fixed import FixedDesign
from gidf_cli.assess.learning.indices import fitted_indices
from gidf_cli.assess.learning.knowledge import Knowledge
from gidf_cli.assess.learning.lesson import Lesson, Solver
from gidf_cli.assess.learning.loop import Learner
from gidf_cli.assess.learning.offered import fidelity_table
from gidf_cli.assess.learning.record import Record
from gidf_cli.assess.learning.reporting import assessment_of, remark_on_fit, why_it_stopped
from gidf_cli.assess.learning.surrogate import MOST_ROWS
from gidf_cli.assess.learning.tabled import learner_for
from gidf_cli.assess.learning.vouching import Vouching
from gidf_cli.assess.portraits import tail_of
from gidf_cli.assess.setting import Setting
from gidf_cli.assess.splitting import splits_of
from gidf_cli.assess.surfaces.bracket import scores_of
from gidf_cli.assess.tails.estimator import KRIGING
from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Array
from gidf_cli.problem.criteria import Criteria

_FAILURES = 1000  # points in a tail, for its indices


def learner_at(
    setting: Setting,
    criteria: Criteria,
    design: Array,
    budget: int,
    tolerance: float = TOLERANCE,
    explained: tuple[str, ...] = (),
    parallel: int | None = None,
) -> Learner:
    """The setting's source must be the model itself."""
    outputs = tuple(dict.fromkeys(criteria.query.outputs + explained))
    criteria = criteria.with_certain_inlined(setting.model.certain_formulas(criteria.query, setting.inputs))
    goal, most = FixedDesign(design, tolerance, explained), min(budget, MOST_ROWS)
    solver, (model, inputs) = cast(Solver, setting.source), (setting.model, setting.inputs)
    lesson = Lesson(
        model,
        inputs,
        criteria,
        outputs,
        goal,
        most,
        setting.confidence,
        setting.seed,
        parallel,
        bool(candidates_for_tails(set(), criteria)),
        solver.count,
    )
    return learner_for(lesson, solver)


@dataclass(frozen=True, eq=False)
class Learnt:
    learner: Learner
    record: Record

    @classmethod
    def by(cls, learner: Learner, record: Record, save: Callable[[Record], None] = lambda record: None) -> "Learnt":
        while not learner.has_ended(record):
            save(record := learner.step(record)[0])
            interrupt.check()
        return cls(learner, record)

    @property
    def knowledge(self) -> Knowledge:
        return self.learner.fitter.knowledge(self.record)

    @cached_property
    def vouching(self) -> Vouching:
        return self.learner.vouching(self.record, self.learner.outlook(self.record))

    def assessment(self, budget: int) -> Assessment:
        """`budget` is the user's, for the advice on raising it."""
        knowledge, vouching = self.knowledge, self.vouching
        scores = scores_of(knowledge.stated, knowledge.design, final_brackets(knowledge), vouching.unseen_risk)
        found = assessment_of(knowledge, vouching, knowledge.design[None], scores[:, None], KRIGING, budget)
        return replace(found, splits=splits_of(knowledge.stated, knowledge.design, final_brackets(knowledge)))

    def _tail(self, setting: Setting, index: int, has_indices: bool) -> Tail:
        bracket = final_brackets(self.knowledge)[index]
        reach = self.knowledge.deviates * bracket.ends[0].coherence
        return tail_of(setting, self.knowledge, index, bracket.middle, reach, _FAILURES if has_indices else None)

    def analysis(self, setting: Setting, budget: int, explained: tuple[str, ...] | None) -> Analysis:
        knowledge, record = self.knowledge, self.record
        quality, trial = self.learner.quality(record, knowledge.design[None])
        remark_on_fit(
            setting.remarks,
            knowledge,
            record,
            quality,
            len(self.learner.fitter.reused[0]),
            self.vouching.outlook.risk is not None,
        )
        setting.remarks.note(why_it_stopped(record, "an output's spread"))
        if record.ending == "budget" and record.budget == MOST_ROWS:
            setting.remarks.note(f"A fit takes no more than {MOST_ROWS:,} runs, so the rest of the budget was left.")
        tails = [
            self._tail(setting, i, explained is not None) for i in candidates_for_tails(set(), knowledge.with_failures)
        ]
        indices = fitted_indices(knowledge, knowledge.design, explained) if explained else []
        suggested = self.learner.suggested(record, self.vouching, setting.remarks)
        levels = fidelity_table(setting.remarks, knowledge.surrogate, len(self.learner.fitter.reused[0]))
        return Analysis(self.assessment(budget), tails, dict(zip(explained or (), indices)), levels, suggested, trial)


def learnt_criterion(setting: Setting, criteria: Criteria, design: Array, budget: int) -> tuple[Array | None, int]:
    """The value of a lone criterion and the ends of its interval, if runs have vouched for them; and the runs spent."""
    learner = learner_at(setting, criteria, design, budget)
    learnt = Learnt.by(learner, learner.start(design[None]))
    found = learnt.assessment(budget)
    is_earned = not learnt.vouching.owed
    return np.ravel([found.scores, found.low, found.high]) if is_earned else None, learner.spent(learnt.record)
