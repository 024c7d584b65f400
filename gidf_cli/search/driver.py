"""The one driver of every optimizer. It owns the budget, checkpoints and progress."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Generic, cast

import numpy as np

from gidf_cli.assess.setting import Setting
from gidf_cli.base import interrupt
from gidf_cli.base.arrays import Table
from gidf_cli.base.results import Findings, table
from gidf_cli.execution.budget import Budget
from gidf_cli.execution.evaluator import Evaluator
from gidf_cli.search.checkpoint import Checkpoint, Checkpoints, Plain, as_plain, as_typed
from gidf_cli.search.history import History, archive_table
from gidf_cli.search.interface import Ending, Optimizer, Problem, Result, S

_CHECKPOINT_SECONDS = 2.0
_CHECKPOINT_SPACING = 50  # times as long as saving took, so that it costs 2% of the search at most


@dataclass(frozen=True, kw_only=True, eq=False)
class SearchRecord(Findings):
    """It is kept however the search ends."""

    ended: Ending | None
    archive: Table = table()
    history: Table = table()


class Driver(Generic[S]):
    """Spends each of `budgets` in turn. They are several if the run was extended, so that it can be repeated."""

    def __init__(
        self,
        problem: Problem,
        make: Callable[[Problem], Optimizer[S]],
        budgets: Sequence[int],
        setting: Setting,
        evaluator: Evaluator,
        checkpoints: Checkpoints | None,
    ) -> None:
        self.problem, self.make, self.budgets = problem, make, budgets
        self.setting, self.evaluator, self.checkpoints = setting, evaluator, checkpoints
        self.history = History(problem.criteria, [])
        self.ending: Ending | None = None
        self._begin_leg(0)
        self.state = self.optimizer.start()
        self._latest: Checkpoint | None = None

    def _begin_leg(self, leg: int) -> None:
        self.leg, self.budget = leg, Budget(self.budgets[leg], self.evaluator, leg)
        self.optimizer = self.make(replace(self.problem, budget=self.budget))

    def _restore(self, saved: Checkpoint) -> None:
        self.evaluator.failures, self.evaluator.far_failures = replace(saved.failures), replace(saved.far_failures)
        self.evaluator.discount = saved.discount
        self.history = History(self.problem.criteria, saved.history.tolist(), saved.frame)
        self._begin_leg(min(saved.leg, len(self.budgets) - 1))
        if saved.version == self.state.version:
            self.state = as_typed(type(self.state), saved.state)
            return
        self.state = self.optimizer.carry_on(as_typed(self.optimizer.earlier_state, saved.state))
        self.setting.remarks.note(
            "This run was begun by an earlier release, whose search kept another state. It has carried on from that "
            "search's archive and from its journal, so its tables differ from those of a new run."
        )

    def _accept(self, state: S) -> None:
        evaluator, self.state = self.evaluator, state
        self.history.record(state, evaluator.count)
        failures = replace(evaluator.failures), replace(evaluator.far_failures)
        self._latest = Checkpoint(
            {}, np.empty(0), self.history.frame, evaluator.count, *failures, state.version, self.leg, evaluator.discount
        )

    def _save(self) -> None:
        if self.checkpoints is not None and self._latest is not None:
            state = cast(Plain, as_plain(self.state))
            self.checkpoints.save(replace(self._latest, state=state, history=np.array(self.history.rows)))

    def _search(self) -> None:
        due = time.monotonic() + _CHECKPOINT_SECONDS
        while self.ending is None:
            found = self.optimizer.step(self.state)
            if not isinstance(found, Ending):
                self._accept(found)
            elif self.leg + 1 < len(self.budgets):
                self._begin_leg(self.leg + 1)
            else:
                self.ending = found
                return
            interrupt.check()
            if (now := time.monotonic()) > due or self.optimizer.saves_every_step:
                self._save()
                due = time.monotonic() + max(_CHECKPOINT_SECONDS, _CHECKPOINT_SPACING * (time.monotonic() - now))

    def run(self) -> Result:
        saved = self.checkpoints.load() if self.checkpoints is not None else None
        with self.evaluator.counting("search", "search", self.budgets[-1], saved.evaluations if saved else 0):
            if saved is not None:
                self._restore(saved)
            try:
                self._search()
            except BaseException:
                with suppress(OSError):
                    self._save()
                raise
            self._save()
        result = self.optimizer.result(self.state)
        self.state = replace(self.state, archive=result.archive)
        return result

    def record(self) -> SearchRecord:
        archive = archive_table(self.problem.space, self.problem.criteria, self.state.archive.front)
        return SearchRecord(ended=self.ending, archive=archive, history=self.history.table())
