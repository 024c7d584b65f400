"""`gidf analyze`: any statistics of one design, far tails included, and the inputs that drive them."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from gidf_cli.assess.analysis import LEAST_A_PART, Analysis, Analyst, candidates_for_tails
from gidf_cli.assess.assessment import Assessment
from gidf_cli.assess.buying import Purchases, purchases
from gidf_cli.assess.curves import ecdf_steps
from gidf_cli.assess.front import Goals
from gidf_cli.assess.learning import TOLERANCE
from gidf_cli.assess.portraits import Portraits, curve_table, event_curves, is_portrayed, portraits_of
from gidf_cli.assess.room import margins_table
from gidf_cli.assess.tails.portrait import (
    plain_curve,
)
from gidf_cli.assess.verdict import Verdict, verdict_of, warn_of_intervals
from gidf_cli.assess.vetting import vetted
from gidf_cli.base.arrays import Table
from gidf_cli.base.remarks import ADVICE
from gidf_cli.base.results import Findings, part, table
from gidf_cli.base.text import listed
from gidf_cli.experiment.experiment import Experiment
from gidf_cli.problem.criteria import BROKEN, MET, UNDECIDED, Criteria
from gidf_cli.runs.batches import LEAST_FOR_TRIAL, TRIAL_ROWS
from gidf_cli.runs.repeating import REPEATS
from gidf_cli.runs.study import Plan, Run, sample_bytes
from gidf_cli.search.checkpoint import Checkpoint, Plain, as_plain, as_typed

_MOST_ELEMENTS = 12  # of vector outputs that get indices: one picture's worth
_SUMMARY = ("mean({})", "std({})", "q({}, 0.05)", "median({})", "q({}, 0.95)")
_LEAST_BESIDE_REUSE = 5  # new evaluations for each tail, to measure how far its fit misses
_CURVE_STRIDE = 8  # of an ECDF's thousandths: a curve on a logarithmic scale needs few of them


@dataclass(frozen=True, kw_only=True, eq=False)
class Analysed(Findings):
    goals: Goals = part()
    at: dict[str, object]
    verdict: Verdict | None
    analysis: Table = table()
    portraits: Portraits = part()
    margins: Table | None = table()
    fidelity: Table | None = table()
    suggested: Table | None = table()
    fit: Table | None = table()
    purchases: Purchases | None = part()


def _summary_of(experiment: Experiment, outputs: tuple[str, ...]) -> Criteria:
    report = experiment.changed({"analyze.report": [text.format(name) for name in outputs for text in _SUMMARY]}).report
    assert report is not None
    return report


def _asked(experiment: Experiment) -> Criteria | None:
    """None if only an evaluation can tell what the outputs are."""
    if criteria := experiment.report or experiment.given_criteria:
        return criteria
    return _summary_of(experiment, names) if (names := experiment.model.output_names) else None


def _require_budget(experiment: Experiment, criteria: Criteria | None) -> None:
    tails = 0
    if criteria is not None and not experiment.inputs.is_certain:
        tails = len(
            candidates_for_tails(set(experiment.model.certain_formulas(criteria.query, experiment.inputs)), criteria)
        )
    least = 2 if experiment.inputs.is_certain else LEAST_A_PART * (tails + 1)
    if tails and (spec := experiment.settings.model) and spec.reuse:
        least = _LEAST_BESIDE_REUSE * (tails + 1)
    if experiment.value("analyze.budget") < least:
        raise experiment.fault(f"[analyze] budget: these statistics need at least {least:,} evaluations. Raise it.")


def plan(experiment: Experiment) -> Plan[Criteria | None]:
    experiment.design()
    criteria, budget = _asked(experiment), experiment.value("analyze.budget")
    if criteria is not None and criteria.has_evidence and experiment.model.cost != "formula":
        raise experiment.fault(
            "[analyze]: belief and plausibility of a black box need a search that no budget here can promise. "
            "Use gidf belief for them, and list the rest in report."
        )
    _require_budget(experiment, criteria)
    what = listed([criterion.name for criterion in criteria.all]) if criteria else "a summary of each output"
    extra = ", and their sensitivity" if experiment.value("analyze.sensitivity") else ""
    memory = sample_bytes(experiment, budget, criteria.query.width if criteria else 1)
    is_table = experiment.model.is_table
    return Plan(
        [f"Analysis: {what}{extra}, {'from the table' if is_table else f'within {budget:,} evaluations'}"],
        0 if is_table else min(budget, experiment.inputs.useful(budget) + REPEATS),
        criteria,
        memory,
        is_capped=True,
        budget=("validation", budget),
        reserves_trial=experiment.model.cost == "vectorized" and budget >= LEAST_FOR_TRIAL,
        serves_unlaunched=True,
    )


def _explained(run: Run, criteria: Criteria) -> tuple[str, ...] | None:
    """The outputs that get indices: those in the report, and every other one that the model declares."""
    experiment = run.experiment
    if not experiment.value("analyze.sensitivity"):
        return None
    if experiment.inputs.is_certain:
        run.remarks.warn("No input is uncertain, so there is no sensitivity.")
        return None
    declared = list(experiment.model.output_names or ())
    if len(elements := [name for name in declared if "[" in name]) > _MOST_ELEMENTS:
        run.remarks.note(f"The {len(elements):,} elements of vectors get no indices. Give one a formula of its own.")
        declared = [name for name in declared if "[" not in name]
    return tuple(dict.fromkeys([*criteria.query.outputs, *declared]))


def _analysis_table(criteria: Criteria, analysis: Analysis) -> Table:
    found = analysis.assessment
    rows = {"name": np.array([criterion.name for criterion in criteria.all]), "value": found.scores[0]}
    rows |= {"lo": found.low[0], "hi": found.high[0], "method": found.methods[0]}
    if not criteria.constraints:
        return rows
    met, broken = (own[0] for own in found.decisions(criteria))
    bounds = [np.nan if criterion.bound is None else criterion.bound for criterion in criteria.all]
    verdicts = [*[""] * len(criteria.objectives), *np.where(met, MET, np.where(broken, BROKEN, UNDECIDED))]
    return rows | {"bound": np.array(bounds), "verdict": np.array(verdicts)}


def _output_curves(found: Assessment, confidence: float) -> list[Table]:
    parts, size = [], int(found.samples or found.sizes.max())
    for output, curve in found.curves.items():
        steps = ecdf_steps(size)
        shown = np.isfinite(curve[0]) & ((np.arange(len(steps)) % _CURVE_STRIDE == 0) | (steps > 0.99 * size))
        if shown.any() and np.ptp(curve[0, shown]) > 0:
            rows = plain_curve(curve[0, shown], size - steps[shown], size, confidence)
            parts.append(curve_table(output, output, True, rows))
    return parts


def _remark(run: Run, criteria: Criteria, analysis: Analysis) -> None:
    found = analysis.assessment
    warn_of_intervals(run.remarks, criteria, found, "[analyze] budget")
    if run.experiment.inputs.doubt:
        run.remarks.note(
            "The intervals cover what the data leave open. The curves and any indices are those of the laws that fit "
            "best."
        )
    if run.experiment.value("analyze.sensitivity") and run.experiment.inputs.cholesky is not None:
        run.remarks.note(
            "The inputs are correlated, so these are Kucherenko's indices: first includes what an input tells of "
            "the others, total only what is its own, and first may exceed total.",
            ADVICE,
        )


def _from_a_fit(run: Run, analyst: Analyst, repeats: bool) -> Analysis:
    """It carries on from the run's checkpoint, or else takes over the runs in its journal."""
    from gidf_cli.assess.learning.analysis import Learnt, learner_at  # SciPy's optimisers are slow to import
    from gidf_cli.assess.learning.record import Record

    evaluator, experiment = run.evaluator, run.experiment
    saved, budget = run.checkpoints.load() if run.checkpoints else None, experiment.value("analyze.budget")
    budgets = sorted({*(saved.history.tolist() if saved else []), budget})
    left = (
        analyst.left + analyst.for_doubt - repeats * (len(budgets) - 1)
    )  # each earlier budget repeated an evaluation too
    tolerance = experiment.value("optimizer.tolerance")
    learner = learner_at(
        run.setting,
        analyst.criteria,
        analyst.design,
        left,
        TOLERANCE if tolerance is None else tolerance,
        analyst.explained or (),
        None if experiment.model.is_launched else experiment.settings.optimizer.parallel,
    )

    def save(record: Record) -> None:
        if run.checkpoints:
            state, failures = cast(Plain, as_plain(record)), (evaluator.failures, evaluator.far_failures)
            run.checkpoints.save(
                Checkpoint(state, np.array(budgets), None, evaluator.count, *failures, 1, 0, evaluator.discount)
            )

    if saved:
        evaluator.discount = saved.discount
        evaluator.count, evaluator.failures, evaluator.far_failures = (
            saved.evaluations,
            saved.failures,
            saved.far_failures,
        )
    record = as_typed(Record, saved.state) if saved else learner.adopting(learner.start(analyst.design[None]))
    return Learnt.by(learner, record, save).analysis(run.setting, budget, analyst.explained)


def run(run: Run, plan: Plan[Criteria | None]) -> Analysed:
    experiment, inputs, design = run.experiment, run.experiment.inputs, run.experiment.design()
    criteria, budget = plan.prepared, experiment.value("analyze.budget")
    with run.evaluator.counting("validation", "analysis", plan.evaluations):
        if criteria is None:
            criteria = _summary_of(experiment, run.evaluator.output_names(design, inputs.medians()))
        to_repeat = experiment.checks_noise and (experiment.model.cost == "costly" or run.evaluator.ledger.reused)
        left, explained = budget - run.evaluator.count - bool(to_repeat), _explained(run, criteria)
        run.setting.mention_focal_elements()
        reserve = TRIAL_ROWS * plan.reserves_trial
        analyst = Analyst(run.setting, criteria, design, left - reserve, explained)
        if analyst.needs_a_fit:  # whose rows go to the model one at a time
            analyst.left += reserve
            analysis = _from_a_fit(run, analyst, bool(to_repeat))
        else:
            analysis = analyst.analysis()
        setting, portrayed = run.setting, list(filter(is_portrayed, analysis.tails))
        curves = _output_curves(analysis.assessment, setting.confidence)
        portraits = portraits_of(setting, design, analysis.tails, portrayed, analysis.indices, curves)
    analysis = replace(analysis, assessment=(found := vetted(setting, criteria, analysis.assessment)))
    _remark(run, criteria, analysis)
    events = analysis.common | event_curves(analysis.tails, setting.confidence)
    return Analysed(
        goals=Goals.of(criteria),
        at=experiment.space.layout.values(design),
        verdict=verdict_of(criteria, replace(found, samples=1), setting.confidence, "--budget"),
        analysis=_analysis_table(criteria, analysis),
        portraits=portraits,
        margins=margins_table(criteria, design[None], np.array([1]), found, events),
        fidelity=analysis.fidelity,
        suggested=analysis.suggested,
        fit=analysis.trial,
        purchases=purchases(run.remarks, criteria, found.splits),
    )
