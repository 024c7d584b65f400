"""What the learner has to tell: assessments with their basis, the fit's quality, and why it stopped."""

from dataclasses import dataclass, replace

import numpy as np

from gidf_cli.assess.assessment import Assessment, Basis
from gidf_cli.assess.curves import at_steps, ecdf_steps
from gidf_cli.assess.learning.knowledge import CALIBRATING_RUNS, Knowledge
from gidf_cli.assess.learning.offered import remark_on_gradients
from gidf_cli.assess.learning.record import LEARNING, Record
from gidf_cli.assess.learning.surrogate import MOST_ROWS
from gidf_cli.assess.learning.vouching import Vouching
from gidf_cli.assess.refining import EXACT
from gidf_cli.base.arrays import Array, Table
from gidf_cli.base.remarks import Remarks
from gidf_cli.base.text import listed, rounded
from gidf_cli.fits.output import OutputFit
from gidf_cli.problem.criteria import BROKEN, MET, UNDECIDED
from gidf_cli.problem.query import Query
from gidf_cli.stats.outcomes import Outcomes
from gidf_cli.uncertainty.sample import Sample

POOR = 0.15
"""The fit's error, as a share of the spread of the values at the answer."""
_LEAST_SPREAD = 0.1  # of that over all the runs, for an output that hardly varies at the answer
_RECENT_SHARE = 0.2  # of the runs. Earlier ones were foreseen by a fit that knew much less
_SPREAD_POINTS = 1000
_CURVE_WORK, _CURVE_SAMPLES, _MOST_CURVES = 2e8, (1024, 65_536), 6  # kernel values; samples; outputs
_MORE_RUNS = (0.25, 3.0)  # of the runs so far: the least and the most that is advised


@dataclass(frozen=True)
class OutputQuality:
    kind: str
    cross_validated_rms: dict[str, float | None]
    """Under the names that summaries have always had. No polynomial is fitted, so that one is null."""
    rows: int

    @classmethod
    def of(cls, fit: OutputFit) -> "OutputQuality":
        return cls(fit.form.name, {"Gaussian process": fit.left_out_rms, "polynomial chaos": None}, len(fit.y))


@dataclass(frozen=True)
class FitQuality:
    outputs: dict[str, OutputQuality]
    unseen_evaluations: int
    tail_rms: dict[str, float]
    relative_error: float
    poor: bool


def _runs_to_decide(knowledge: Knowledge, scores: Array, owed: int) -> int:
    """By the rule that a fit's error falls as 1 / runs. `scores` are (3, designs, criteria)."""
    criteria, runs = knowledge.stated, len(knowledge.surrogate.observations.true.rows)
    met, broken = criteria.decisions(*scores[1:])
    if not (is_open := ~(met | broken.any(axis=1, keepdims=True))).any():
        return owed
    value, low, high = (criteria.excess(own)[is_open] for own in scores)
    with np.errstate(all="ignore"):
        shrinking = np.nan_to_num(np.abs(high - low) / 2 / np.abs(value), nan=np.inf).max()
    return int(float(f"{owed + runs * np.clip(shrinking - 1, *_MORE_RUNS):.2g}"))


def _basis(knowledge: Knowledge, vouching: Vouching, scores: Array, budget: int) -> Basis:
    if not vouching.outlook.tests:
        return Basis(True, "No constraint rests on the fit.", budget, 0)
    if knowledge.surrogate.axes.arguments.is_noisy:
        return Basis(
            False, "A fit cannot vouch for the tail of a model's own noise: set [validation] samples.", budget, 0
        )
    runs = _runs_to_decide(knowledge, scores, vouching.owed + vouching.all_tests * bool(vouching.owed))
    runs *= vouching.can_run
    if not vouching.owed:
        return Basis(True, vouching.sentence, budget, runs)
    return Basis(False, vouching.lack, budget, runs)


def assessment_of(
    knowledge: Knowledge, vouching: Vouching, designs: Array, scores: Array, method: str, budget: int
) -> Assessment:
    """`scores` are (3, designs, criteria). The curves come from a plain sample of the fit."""
    criteria, surrogate = knowledge.criteria, knowledge.surrogate
    count = int(np.clip(_CURVE_WORK / (surrogate.terms * len(designs)), *_CURVE_SAMPLES))
    sample = Sample(knowledge.inputs.draw(knowledge.inputs.useful(count), knowledge.rng("curves"), "sobol"))
    outputs, steps = criteria.query.outputs[:_MOST_CURVES], ecdf_steps(len(sample))
    values = np.hstack([block for _, block in surrogate.blocks(Query.of_outputs(outputs), designs, sample)])
    found = Assessment(
        scores[0],
        scores[1],
        scores[2],
        np.tile([method if criterion.statistics else EXACT for criterion in criteria.all], (len(designs), 1)),
        np.empty(0),
        np.full(scores[0].shape, len(sample)),
        np.zeros(scores[0].shape),
        0,
        {name: at_steps(criteria, name, Outcomes(own), steps) for name, own in zip(outputs, values)},
        basis=_basis(knowledge, vouching, scores, budget),
    )
    met, broken = found.decisions(criteria)
    is_met = met.all(axis=1) & np.isfinite(criteria.costs(found.scores)).all(axis=1)
    return replace(found, verdicts=np.where(broken.any(axis=1), BROKEN, np.where(is_met, MET, UNDECIDED)))


def _unseen(knowledge: Knowledge, record: Record, is_near: Array) -> tuple[list[str], Array, Array, Array]:
    """For each of the user's series: its name, and its real and foreseen values at the latest runs, and at all runs."""
    surrogate, stated, runs = knowledge.surrogate, knowledge.stated, record.done
    observed = surrogate.observations.values[len(surrogate.observations.rows) - len(runs) :]
    is_usable = (runs.purposes >= LEARNING) & np.isfinite(record.predicted + observed).all(axis=1)
    is_recent = np.arange(len(runs)) >= len(runs) - _RECENT_SHARE * len(surrogate.observations.rows)
    choices = (is_usable & own for own in (is_near & is_recent, is_recent, is_near, True))  # the latest may be probes
    rows = np.flatnonzero(next(filter(np.any, choices), is_usable))[-CALIBRATING_RUNS:]
    quantities = knowledge.quantities(stated)
    named = {
        quantities[i].series: c.name
        for c in reversed(stated.all)
        for i in c.statistics
        if quantities[i].series.elements
    }
    found = np.empty((2, len(named), len(runs)))
    for k, series in enumerate(named):
        prediction = surrogate.predict(series, runs.designs, runs.points, False)
        for values, own in zip((observed, record.predicted), found):
            own[k] = prediction.given(prediction.means | dict(zip(surrogate.observations.elements, values.T)))
    return list(named.values()), found[0][:, rows], found[1][:, rows], found[0]


def quality_of(knowledge: Knowledge, record: Record, designs: Array, is_near: Array) -> tuple[FitQuality, Table | None]:
    """With the table of the latest runs near the answer, as the model gave them and as the fit had foreseen them."""
    surrogate, observations, rng = knowledge.surrogate, knowledge.surrogate.observations, knowledge.rng("spread")
    names, real, foreseen, everywhere = _unseen(knowledge, record, is_near)
    rms = np.sqrt((np.nan_to_num(real - foreseen).clip(-1e150, 1e150) ** 2).sum(axis=1) / max(real.shape[1], 1))
    points, shares = knowledge.inputs.draw(_SPREAD_POINTS, rng), [0.0]
    series = dict.fromkeys(
        knowledge.quantities(knowledge.stated)[i].series for c in reversed(knowledge.stated.all) for i in c.statistics
    )
    for own, error, seen in zip((own for own in series if own.elements), rms, everywhere):
        values = surrogate.predict(own, designs[rng.integers(len(designs), size=len(points))], points, False).shifted()
        spreads = [
            np.ptp(np.quantile(v[np.isfinite(v)], [0.16, 0.84])) / 2 if np.isfinite(v).any() else 0
            for v in (values, seen)
        ]
        shares.append(
            error / max(spreads[0], _LEAST_SPREAD * spreads[1], 1e-9 * np.abs(np.nan_to_num(values)).max(), 1e-300)
        )
    share = 0.0 if surrogate.axes.arguments.is_noisy else float(max(shares))
    outputs = {observations.name_of(key): OutputQuality.of(surrogate.fits[key]) for key in observations.elements}
    table = {"series": np.repeat(names, real.shape[1]), "model": real.ravel(), "fit": foreseen.ravel()}
    return FitQuality(outputs, real.shape[1], dict(zip(names, rms)), share, share > POOR), table if real.size else None


def remark_on_fit(
    remarks: Remarks, knowledge: Knowledge, record: Record, quality: FitQuality, reused: int, is_rare: bool = True
) -> None:
    """`is_rare` is false if every probability is so large that the runs themselves would have shown more of it."""
    observations = knowledge.surrogate.observations.true
    note = f"Fitted {listed(list(quality.outputs))} to {observations.successes:,} runs"
    reused = int(np.count_nonzero(knowledge.surrogate.observations.levels[:reused] == 0))
    note += f", {reused:,} of them reused." if reused else "."
    if len(observations.rows) > MOST_ROWS:
        note += f" The fit takes {MOST_ROWS:,} of them: the latest, and those nearest the best design."
    if not record.budget:
        note += f" Cross-validated, it misses them by {quality.relative_error:.1%} of their spread (RMS)."
    elif quality.unseen_evaluations and not knowledge.surrogate.axes.arguments.is_noisy:
        note += (
            f" It foresaw {quality.unseen_evaluations} of the latest to within "
            f"{quality.relative_error:.1%} of their spread (RMS). The intervals allow for that error."
        )
    remarks.note(note)
    remark_on_gradients(remarks, knowledge.surrogate)
    if quality.poor:
        remarks.warn(
            f"POOR FIT: the surrogate misses unseen runs by more than {POOR:.0%} of their spread. Its intervals "
            "allow for that, and its values may be far off. Give it more runs, or outputs that are smooth: "
            "each check by itself, and not the worst of them."
        )
    stated = knowledge.stated
    quantities = knowledge.quantities(stated)
    risks = [
        c.name
        for c in stated.objectives
        for i in c.statistics
        if quantities[i].is_probability and quantities[i].series.elements
    ]
    if risks and record.budget and not len(record.probed) and not knowledge.inputs.is_certain and is_rare:
        remarks.warn(
            f"No runs have probed for other ways to fail, so {listed(risks)} may be larger than its interval says. "
            "gidf analyze probes a design, if its budget allows."
        )
    for name, values in observations.penalties.items():
        remarks.warn(
            f"{name} was {listed([rounded(own, 6) for own in np.unique(values)], 3)} in {len(values):,} run(s), far "
            "outside its other values. That is taken for a solver's sign of failure, so those runs count as failed. "
            "If it is one, make the model fail there, with fail_if or an exit status."
        )
    if knowledge.surrogate.knows_failures:
        remarks.warn(
            f"{np.count_nonzero(observations.failed):,} of {len(observations.rows):,} runs failed. Where the "
            f"model fails "
            "is fitted too, and counts as the worst outcome. evaluations.csv says why each failed."
        )


def why_it_stopped(record: Record, of_what: str) -> str:
    if not record.budget:
        return "It made no runs: the table is all that there is."
    tolerance, runs = record.tolerance, len(record.adopted) + len(record.done)
    if record.ending == "converged":
        return f"It stopped after {runs:,} runs, because more could gain less than {100 * tolerance:g}% of {of_what}."
    told = f"It stopped after {runs:,} runs, because the budget was spent."
    if tolerance and 1 < record.gain < 1 / tolerance:
        told += f" More could gain up to {100 * record.gain * tolerance:.2g}% of {of_what}."
    return told
