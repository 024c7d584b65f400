"""Verdicts and doubts in words."""

from dataclasses import dataclass

import numpy as np

from gidf_cli.assess.assessment import OVER_LAWS, Assessment, Basis
from gidf_cli.assess.buying import what_data_would_decide
from gidf_cli.assess.tails.estimator import BOUND, ORDINARY_BUDGET, SAMPLING
from gidf_cli.base.arrays import Array
from gidf_cli.base.remarks import Remarks
from gidf_cli.base.text import listed, plain, rounded
from gidf_cli.problem.criteria import BROKEN, MET, UNDECIDED, Criteria
from gidf_cli.stats.intervals import FEW, samples_beyond, samples_for

RUN = "RUN"
"""Stands for the run folder in a sentence, until that is known."""
_BEYOND_REACH = 1e10  # evaluations


@dataclass(frozen=True)
class Verdict:
    """Of several designs: the best that any has, how many have each, and a sentence that says it."""

    best: str
    met: int
    undecided: int
    broken: int
    sentence: str


def best_verdict(verdicts: Array) -> str:
    return next((verdict for verdict in (MET, UNDECIDED) if (verdicts == verdict).any()), BROKEN)


def _against_bound(criteria: Criteria, found: Assessment, row: int, column: int) -> str:
    criterion, low, high = criteria.all[column], found.low[row, column], found.high[row, column]
    interval = "" if np.isnan(low) or low == high else f" [{rounded(low, 3)}, {rounded(high, 3)}]"
    side = "exactly" if criterion.equality else "at most" if criterion.sign > 0 else "at least"
    value, bound = rounded(found.scores[row, column], 4), rounded(criterion.bound or 0, 6)
    return (
        f'"{criterion.name}" is {criterion.with_unit(value + interval)} and must be {side} {criterion.with_unit(bound)}'
    )


def _what_a_fit_lacks(criteria: Criteria, found: Assessment, basis: Basis, row: int) -> str:
    cautious = np.where(criteria.signs > 0, found.high, found.low)[row : row + 1]
    excess = np.nan_to_num(criteria.excess(cautious)[0], nan=np.inf)
    rests_on_fit = [bool(own.statistics) for own in criteria.constraints]
    column = len(criteria.objectives) + int(np.where(rests_on_fit, excess, -np.inf).argmax())
    told = f"{_against_bound(criteria, found, row, column)}."
    if not basis.is_earned:
        told += f" {basis.sentence}"
    if not basis.runs_to_decide:
        return told
    budget = basis.budget + basis.runs_to_decide
    return f"{told} About {basis.runs_to_decide:,} more runs should decide it: gidf resume {RUN} --budget {budget}"


def _what_would_decide(criteria: Criteria, found: Assessment, key: str) -> str:
    rows = np.flatnonzero(found.verdicts == UNDECIDED)
    if found.beyond_data:
        return found.beyond_data
    for k in np.flatnonzero(~criteria.decisions(found.low, found.high)[0][rows[0]]).tolist():
        column = len(criteria.objectives) + k
        if column in found.splits and (told := what_data_would_decide(criteria.all[column], found.splits[column])):
            return f"{_against_bound(criteria, found, rows[0], column)}. {told}"
    if found.basis is not None and np.isfinite(found.scores[rows[0]]).all():
        return _what_a_fit_lacks(criteria, found, found.basis, rows[0])
    row = rows[found.needed[rows].max(axis=1).argmin()]
    column = int(found.needed[row].argmax())
    if not (needed := found.needed[row, column]):
        if not np.isfinite(found.scores[row]).all():
            return "Too many evaluations fail there for the objectives to have a value."
        open_ones = np.flatnonzero(~criteria.decisions(found.low, found.high)[0][row])
        column = len(criteria.objectives) + int(open_ones[0])
        if found.methods[row, column] == OVER_LAWS and column not in found.splits:
            state = _against_bound(criteria, found, row, column)
            return f"{state}. gidf analyze on that design says whether runs or data would decide."
        cure = "[belief] work or draws" if found.methods[row, column] in ("certified", "optimized") else key
        return f"{_against_bound(criteria, found, row, column)}. Raise {cure} to narrow that."
    state = _against_bound(criteria, found, row, column)
    levels = criteria.levels_of(criteria.all[column])
    is_plain_tail = found.methods[row, column] == SAMPLING and bool(levels)
    if is_plain_tail and np.inf > needed > 10 * ORDINARY_BUDGET > found.sizes[row, column]:
        return (
            f"{state}. Plain sampling would take about {needed:.1g} evaluations to decide it, and the tail estimator "
            f"{ORDINARY_BUDGET:,}, or a few hundred with a fit. Allow that with [validation] budget, or run "
            f"gidf analyze."
        )
    if needed > _BEYOND_REACH:
        return f"{state}. No sample of a practical size can decide that: give the design some margin."
    return (
        f"{state}. About {float(f'{needed:.2g}'):,.0f} samples would decide it: raise {key}, "
        "or give the design some margin."
    )


def _what_blocks(criteria: Criteria, found: Assessment) -> str:
    row = int(criteria.violation(found.scores).argmin())
    blocking = np.flatnonzero(found.decisions(criteria)[1][row]) + len(criteria.objectives)
    return "; ".join(_against_bound(criteria, found, row, column) for column in blocking[:4])


def verdict_of(
    criteria: Criteria, found: Assessment, confidence: float, key: str = "[validation] samples or budget"
) -> Verdict | None:
    """None without constraints, where there is nothing to judge."""
    if not criteria.constraints:
        return None
    total = len(found.verdicts)
    met, undecided, broken = (int((found.verdicts == verdict).sum()) for verdict in (MET, UNDECIDED, BROKEN))
    sure = f"with {100 * confidence:g}% confidence"
    if found.withheld:
        sentence = found.withheld
    elif found.basis is None and not found.samples:
        sentence = "the constraints were not checked on the model. Run gidf analyze or gidf reeval on this run."
    elif met == total:
        sentence = f"{'the design meets' if total == 1 else f'all {total} designs meet'} every constraint, {sure}."
    elif broken == total:
        which = "the design is not safe:" if total == 1 else "no design is safe. At the nearest,"
        sentence = f"{which} {_what_blocks(criteria, found)}."
    elif total == 1:
        sentence = _what_would_decide(criteria, found, key)
    else:
        sentence = f"{met} of {total} designs meet every constraint, {sure}; {undecided} undecided, {broken} broken."
        if undecided:
            sentence += f" Nearest to a decision, {_what_would_decide(criteria, found, key)}"
    best = best_verdict(found.verdicts)
    if found.basis and found.basis.is_earned and undecided < total:
        sentence += f" {found.basis.sentence}"
    return Verdict(best, met, undecided, broken, f"Verdict: {best.upper()}: {sentence}")


def warn_of_thin_tails(remarks: Remarks, levels: list[float], count: int, which: str, key: str) -> None:
    """Say which levels have too few of `count` samples beyond them."""
    if thin := [level for level in levels if samples_beyond(level, count) < FEW]:
        setting = key.removeprefix("[").replace("] ", ".")
        remarks.warn(
            f"The {which} sample of {count:,} has too few samples beyond the level{'s' if len(thin) > 1 else ''} "
            f"{listed(list(map(plain, thin)))}: {min(samples_beyond(s, count) for s in thin):.3g}, where {FEW} are "
            f"wanted. So {'better designs may exist' if which == 'search' else 'those values are rough'}. "
            f"To mend that, run again with --set {setting}={max(map(samples_for, thin))}"
        )


def warn_of_intervals(remarks: Remarks, criteria: Criteria, found: Assessment, key: str) -> None:
    """Say where the sample could not tell. `key` is the setting that sizes it."""
    unbounded = np.isinf(np.vstack([found.low, found.high])).any(axis=0)
    if names := [criterion.name for criterion, is_open in zip(criteria.all, unbounded) if is_open]:
        remarks.warn(
            f"The interval of {listed(names)} is open-ended (inf in the table): the sample cannot bound that level. "
            f"Raise {key}, or ask for a level nearer the middle."
        )
    if names := [c.name for c, methods in zip(criteria.objectives, found.methods.T) if (methods == BOUND).any()]:
        remarks.warn(
            f"For {listed(names)} there is only a bound, not an estimate: too few evaluations reached that tail. "
            "Raise the budget of [validation] or [analyze]."
        )
    on_first_sample = (found.methods == SAMPLING) & (found.sizes == found.samples)
    on_first_sample[:, criteria.constraint_columns] &= (found.verdicts == UNDECIDED)[:, None]
    thin = {s for c, rests in zip(criteria.all, on_first_sample.any(axis=0)) if rests for s in criteria.levels_of(c)}
    warn_of_thin_tails(remarks, sorted(thin), found.samples, "fresh", key)
