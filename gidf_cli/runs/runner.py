"""A run's life: its plan, its workers, its folder, and what is written however it ends."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

import scipy.linalg  # noqa: F401  (its BLAS must be loaded by the time that threads are limited)
from threadpoolctl import threadpool_limits

from gidf_cli.assess.verdict import RUN
from gidf_cli.base import limits
from gidf_cli.base.arrays import Table
from gidf_cli.base.errors import Faults, InputError, RunError, Stopped
from gidf_cli.base.files import write_text
from gidf_cli.base.remarks import Progress, no_progress
from gidf_cli.base.results import Findings
from gidf_cli.base.system import quoted
from gidf_cli.execution.evaluator import Evaluator
from gidf_cli.experiment.experiment import FORMULAS, Experiment
from gidf_cli.models.model import Failures
from gidf_cli.models.model import Result as Outcome
from gidf_cli.models.unlaunched import Awaiting
from gidf_cli.readers.toml import read_toml
from gidf_cli.runs.aftermath import warn_of_early_ends, warn_of_kills, warn_of_losses
from gidf_cli.runs.batches import LEAST_FOR_TRIAL
from gidf_cli.runs.checkpoint import JOURNAL_LINES, CheckpointFile
from gidf_cli.runs.evaluations import Reused, evaluations_table, read_reused
from gidf_cli.runs.folder import RunFolder, json_ready, require_unused
from gidf_cli.runs.journal import Journal
from gidf_cli.runs.migrations import as_it_began
from gidf_cli.runs.pending import Pending, corrected
from gidf_cli.runs.repeating import NoiseCheck
from gidf_cli.runs.sources import load_run
from gidf_cli.runs.study import Plan, Run, Study
from gidf_cli.runs.summary import Heading, name_of, summary_of
from gidf_cli.runs.watching import Watch, best_so_far
from gidf_cli.runs.workers import open_evaluator, open_pool
from gidf_cli.search.methods import METHODS
from gidf_cli.uncertainty.description import estimated_tables, law_table

_ANALYSIS_BUDGET = "analyze.budget"
_CAN_ONLY_GROW = ("optimizer.generations", "optimizer.budget", "validation.samples", _ANALYSIS_BUDGET)


@dataclass
class Result:
    """Tables by name, each a dict of NumPy columns, and the summary as summary.json holds it."""

    tables: dict[str, Table]
    summary: dict[str, Any]
    folder: Path | None


@dataclass(frozen=True)
class Options:
    """How a study is run. None of this changes its tables."""

    out: Path | None = None
    save: bool = True
    workers: int | None = None
    progress: Progress = no_progress
    opened: Callable[[RunFolder], None] = lambda folder: None
    """Told the run folder as soon as there is one."""
    glance: Callable[[dict[str, Any]], None] = lambda summary: None
    """Told the summary now and then while the study runs."""


def make_plan(study: Study, experiment: Experiment) -> Plan:
    plan, faults = study.plan(experiment), Faults(experiment.source)
    if plan.uses_model and not experiment.model.is_launched and not plan.serves_unlaunched:
        faults.add("[model]: this command must run the model, which gidf cannot start. Use optimize or analyze.")
    with faults.at(""):
        limits.require_memory(plan.memory, "Lower the samples, the population or the levels.")
    faults.raise_any()
    return plan


def _explained(failure: BaseException) -> BaseException:
    if isinstance(failure, MemoryError):
        return RunError("The run could not go on: out of memory. Lower the samples or the population.")
    if isinstance(failure, OSError):
        return RunError(f"The run could not go on: {failure}. Free some space or mend the cause.")
    return failure


@dataclass(frozen=True)
class _Launch:
    study: Study
    plan: Plan
    experiment: Experiment
    heading: Heading
    options: Options
    reused: Reused
    watch: Watch
    pending: Pending | None

    def _count_repeats(self, check: NoiseCheck) -> None:
        spent, count = check.evaluator.spent, check.spent
        if self.plan.budget and spent[self.plan.budget[0]] - check.evaluator.discount + count <= self.plan.budget[1]:
            spent[self.plan.budget[0]] += count

    def _paid(self, run: Run, repeats: list[tuple[bytes, Outcome, float]]) -> dict[str, Table]:
        evaluator = run.given_evaluator
        if evaluator is None or not isinstance(journal := evaluator.ledger, Journal):
            return {}
        if journal.reused:
            use = f" {evaluator.reuses:,} answered a request for just those variables." if evaluator.reuses else ""
            run.remarks.note(f"{len(journal.reused):,} evaluations were read for reuse.{use}")
        if journal.unkept:
            run.remarks.note(
                f"evaluations.csv leaves out {journal.unkept:,} evaluations, each of which took under a millisecond."
            )
        if not (evaluations := journal.evaluations()):
            return {}
        results = [result for _, result, _ in evaluations]
        warn_of_kills(results, run.remarks)
        warn_of_early_ends(results, run.remarks)
        with suppress(RunError):  # a formula that does not fit the outputs has stopped the run already
            return {
                "evaluations": evaluations_table(evaluator.model, evaluations + repeats, list(evaluator.outputs_asked))
            }
        return {"evaluations": evaluations_table(evaluator.model, evaluations + repeats, [])}

    def _look(
        self,
        run: Run,
        kept: list[Callable[[], Findings]],
        folder: RunFolder | None,
        began: float,
        progress: dict[str, Any],
    ) -> None:
        """Tells the terminal and the folder what has been found so far."""
        findings, evaluator = kept[-1](), run.given_evaluator
        tables, summary = findings.tables(), summary_of(self.heading, run, findings, folder)
        runs = evaluator.count if evaluator else 0
        if evaluator and evaluator.model.cost == "costly" and isinstance(evaluator.ledger, Journal):
            runs, summary["failures"] = evaluator.ledger.counts()
        summary |= {"progress": progress | {"runs": runs}, "best": best_so_far(tables, summary)}
        summary["seconds"] = round(self.heading.seconds + time.monotonic() - began, 3)
        self.options.glance(summary)
        if folder:
            folder.write(tables, summary)

    def carry_out(self, folder: RunFolder | None, evaluator: Evaluator | None, earlier: dict[str, Any]) -> Result:
        """However the study ends, its tables so far and then its summary go to the folder.

        `earlier` is the summary from before a resume.
        """
        began, failure = time.monotonic(), None
        kept: list[Callable[[], Findings]] = [Findings]
        is_frugal = evaluator and not self.experiment.checks_noise and self.plan.evaluations < LEAST_FOR_TRIAL
        is_capped = self.plan.is_capped or is_frugal
        remarks, cap = deepcopy(self.experiment.remarks), self.plan.evaluations if is_capped else math.inf
        has_room = self.plan.reserves_trial or not is_capped
        check = NoiseCheck(self.experiment, evaluator, remarks, cap, [], has_room) if evaluator else None
        journal = evaluator.ledger if evaluator and isinstance(evaluator.ledger, Journal) else Journal()
        had_faults = bool(journal.to_retry)
        checkpoints = CheckpointFile(folder.checkpoint, lambda: journal.lines) if folder else None
        run = Run(self.experiment, remarks, self.watch, checkpoints, kept.append, evaluator, check)
        remarks.add(self.reused.remarks)
        try:
            if folder and checkpoints:
                warn_of_losses(journal, max(earlier.get(JOURNAL_LINES, 0), checkpoints.saved_journal_lines()), remarks)
                write_text(folder.experiment, self.experiment.toml())
                folder.write_summary(summary_of(self.heading, run, Findings(), folder))
                folder.remove_results(earlier.get("tables", []))
            self.watch.look = partial(self._look, run, kept, folder, began)
            with threadpool_limits(1):  # a sum split among threads would depend on their number
                found = self.study.run(run, self.plan)
                kept.append(lambda: found)
                if check:
                    check.make()
                    self._count_repeats(check)
        except (Exception, KeyboardInterrupt) as error:
            failure = error
        self.watch.look, findings = None, kept[-1]()
        if evaluator:
            evaluator.close()
            if had_faults and journal.evaluations() and not journal.has_failures:  # the checkpoint still counts them
                evaluator.failures, evaluator.far_failures = Failures(), Failures()
            if evaluator.model.arguments.fidelity and failure is None and "fidelity" not in findings.tables():
                remarks.note("Every evaluation was of the last fidelity. Only a fit learns from the coarser ones.")
        repeats = check.evaluations if check else []
        tables = findings.tables() | self._paid(run, repeats)
        if evaluator and (laws := law_table(self.experiment.inputs)):
            tables |= {"laws": laws} | estimated_tables(
                self.experiment.inputs, self.experiment.value("validation.confidence")
            )
        summary = summary_of(self.heading, run, findings, folder)
        summary |= {"repeats": check.spent if check else 0, JOURNAL_LINES: journal.lines, "tables": list(tables)}
        if folder and (verdict := summary.get("verdict")):
            verdict["sentence"] = verdict["sentence"].replace(f"resume {RUN} ", f"resume {quoted(str(folder.path))} ")
        summary |= {"status": "done", "seconds": round(self.heading.seconds + time.monotonic() - began, 3)}
        if failure is not None:
            stopped = isinstance(failure, Stopped | KeyboardInterrupt)
            summary |= {"status": "stopped" if stopped else "failed", "error": str(failure) or type(failure).__name__}
            summary["best"] = best_so_far(tables, summary)
        try:
            if self.pending and isinstance(failure, Awaiting):
                ids = self.pending.write(failure.rows)
                told = f"Make the {len(ids):,} run(s) in {self.pending.path}, and fill in what they give."
                failure.args = (f"{told} So far {journal.counts()[0]:,} have been taken.",)
                summary |= {"status": "waiting", "error": str(failure), "pending": ids}
            elif self.pending and failure is None:
                self.pending.put_away()
            if folder:
                folder.remove_results([])  # a report of the study in progress
                folder.write(tables, summary)
        except OSError as error:
            failure = failure or error
        if failure is not None:
            raise _explained(failure)
        return Result(tables, json_ready(summary), folder.path if folder else None)


def _start(
    command: str,
    study: Study,
    experiment: Experiment,
    options: Options,
    resumed: RunFolder | None = None,
    begun: Experiment | None = None,
) -> Result:
    """`begun` is the experiment but for a budget that has grown and is part of its identity."""
    plan = make_plan(study, experiment)
    reused = read_reused(experiment) if plan.uses_model else Reused()
    identity, earlier = experiment.identity(plan.files + reused.files), resumed.summary() if resumed else {}
    compared = begun.identity(plan.files + reused.files) if begun else identity
    changed = [key for key, value in earlier.get("identity", {}).items() if compared.get(key) != value]
    if resumed and changed == [FORMULAS]:
        resumed.checkpoint.unlink(missing_ok=True)
        experiment.remarks.note(
            "A formula changed, so the study began again. The evaluations that it had paid for stand."
        )
    elif changed:
        raise experiment.fault(
            f"{', '.join(changed)} changed since this run began, so old and new results would not belong "
            "together. Restore it, or start a new run."
        )
    heading, watch = Heading.of(command, experiment, identity, earlier), Watch(options.progress)
    pending = None
    with ExitStack() as stack:
        pool = (
            stack.enter_context(open_pool(experiment, options.workers, options.progress)) if plan.uses_model else None
        )
        folder = resumed
        if folder is None and options.save:
            folder = RunFolder.create(options.out, f"{name_of(experiment)}_{command}")
            experiment.remarks.warnings += stack.enter_context(folder.locked())
        if folder:
            options.opened(folder)
        evaluator = open_evaluator(experiment, pool, folder, watch, stack) if pool else None
        if evaluator:
            evaluator.ledger.reused = reused.results
        if evaluator and not evaluator.model.is_launched and not evaluator.model.is_table:
            if folder is None:
                raise experiment.fault(
                    "[model] manual: such a study waits in its run folder. Give out, or use api.Manual."
                )
            pending = Pending(folder, experiment, cast(Journal, evaluator.ledger))
            pending.read()
        launch = _Launch(study, plan, experiment, heading, options, reused, watch, pending)
        return launch.carry_out(folder, evaluator, earlier)


def execute(command: str, study: Study, experiment: Experiment, options: Options) -> Result:
    """Run a study. Bad input is refused before there is a run folder."""
    if options.out is not None:
        require_unused(options.out)
    return _start(command, study, experiment, options)


def _extended(before: Experiment, experiment: Experiment) -> Experiment:
    """`experiment` with a record of the budget that it had before, if that has grown."""
    for key in _CAN_ONLY_GROW:
        if (experiment.value(key) or 0) < (before.value(key) or 0):
            raise experiment.fault(f"{key} can only grow, and it is {before.value(key):,} now.")
    old = before.settings.optimizer
    if old.earlier_budgets != experiment.settings.optimizer.earlier_budgets:
        raise experiment.fault("optimizer.earlier_budgets is this run's own record. Leave it as it is.")
    if (
        experiment.settings.optimizer.budget == old.budget
        or METHODS[before.value("optimizer.method")].extends_as_if_asked
    ):
        return experiment
    return experiment.changed({"optimizer.earlier_budgets": [*(old.earlier_budgets or []), old.budget]})


def resume(path: Path, studies: Mapping[str, Callable[[], Study]], changes: dict[str, Any], options: Options) -> Result:
    """Carry on a run, from its checkpoint and its journal."""
    folder = RunFolder.open(path)
    with folder.locked() as warnings:
        summary = folder.summary()
        if (command := summary.get("command", "")) not in studies:
            raise InputError(f"{path}: summary.json names no command that this gidf has. Upgrade gidf.")
        before = load_run(folder, {key: value for key, value in changes.items() if key == "folder"})
        experiment = _extended(before, load_run(folder, as_it_began(summary, read_toml(folder.experiment)) | changes))
        identity, recorded = experiment.identity([]), summary.get("identity", {})
        unchanged = all(recorded.get(key, value) == value for key, value in identity.items())
        has_news = changes or not unchanged or corrected(folder)
        if summary.get("status") == "done" and not has_news and not Journal(folder.journal).to_retry:
            return Result({}, summary, path)
        for draft in path.glob(".*.tmp"):
            draft.unlink()
        experiment.remarks.warnings += warnings
        begun = (
            experiment.changed({_ANALYSIS_BUDGET: before.value(_ANALYSIS_BUDGET)})
            if _ANALYSIS_BUDGET in changes
            else None
        )
        return _start(command, studies[command](), experiment, options, folder, begun)
