"""What no interval from the laws as they stand can know: that the model is noisy, a law wrong, or a table too short."""

from dataclasses import replace

import numpy as np

from gidf_cli.assess.assessment import Assessment
from gidf_cli.assess.setting import Setting
from gidf_cli.assess.tails.estimator import KRIGING
from gidf_cli.base.text import listed
from gidf_cli.formula.graph import leaves
from gidf_cli.problem.criteria import MET, UNDECIDED, Criteria, Criterion
from gidf_cli.uncertainty.law import ROWS_BEYOND, Law


def _inputs_of(setting: Setting, criteria: Criteria, criterion: Criterion) -> set[int]:
    """The components that may bear on it. Those of a black box all may."""
    query = criteria.only([criterion]).query
    formulas = setting.model.as_formulas(query) if query.outputs else query.series.nodes()
    return set(range(setting.inputs.size) if formulas is None else leaves(formulas, "input"))


def _beyond_the_rows(setting: Setting, criteria: Criteria, found: Assessment) -> tuple[Assessment, str]:
    """Resampling never passes the measured values, and n of them leave a chance of up to 1 - alpha^(1/n) beyond.

    So where a tail holds too few rows, a probability may be greater by that much, and anything else has no bound.
    """
    inputs, low, high, reason = setting.inputs, found.low.copy(), found.high.copy(), ""
    rows = {
        i: law.observations
        for i, law in enumerate(inputs.laws)
        if isinstance(law, Law) and law.low < law.high and law.observations < np.inf
    }
    for column, criterion in enumerate(criteria.all if rows else ()):
        if not (used := rows.keys() & _inputs_of(setting, criteria, criterion)):
            continue
        fewest, levels, values = (
            min(sorted(used), key=rows.__getitem__),
            criteria.levels_of(criterion),
            found.scores[:, column],
        )
        if criteria.is_chance(criterion):
            share = values if criterion.bound is None else np.full(len(values), criterion.bound)
            unseen = (1 - ((1 - setting.confidence) / 2) ** (1 / rows[fewest])) * (
                np.minimum(share, 1 - share) * rows[fewest] < ROWS_BEYOND
            )
            low[:, column] -= np.minimum(unseen * (share > 0.5), low[:, column])
            high[:, column] += np.minimum(unseen * (share <= 0.5), 1 - high[:, column])
        else:
            is_sole = criteria.sole_statistic(criterion) is not None
            for level in (own for own in levels if min(own, 1 - own) * rows[fewest] < ROWS_BEYOND):
                low[:, column] -= np.inf if level < 0.5 or not is_sole else 0
                high[:, column] += np.inf if level >= 0.5 or not is_sole else 0
        is_wider = (low != found.low)[:, column].any() or (high != found.high)[:, column].any()
        if is_wider and criterion.bound is not None and not reason:
            reason = (
                f"{criterion.name} is about a tail that the {rows[fewest]:,.0f} values of "
                f"{inputs.layout.columns[fewest]} do not reach. Add dist to fit a law to them, or measure more."
            )
    return replace(found, low=low, high=high), reason


def _objection(setting: Setting, found: Assessment) -> str:
    estimates = setting.inputs.doubt.estimates if setting.inputs.doubt else ()
    noise = setting.objection(bool(np.isin(found.methods, [KRIGING, "surrogate"]).any())) if setting.objection else ""
    rejected = [own.name for own in estimates if own.is_rejected]
    return noise or (f"the data reject the law of {listed(rejected)}. See the warning." if rejected else "")


def vetted(setting: Setting, criteria: Criteria, found: Assessment) -> Assessment:
    with np.errstate(invalid="ignore"):
        found, reason = _beyond_the_rows(setting, criteria, found)
    if criteria.constraints and (objection := _objection(setting, found)):
        return replace(found, verdicts=np.full(len(found.verdicts), UNDECIDED), withheld=objection)
    is_lost = (found.verdicts == MET) & ~criteria.decisions(found.low, found.high)[0].all(axis=1)
    return replace(found, verdicts=np.where(is_lost, UNDECIDED, found.verdicts), beyond_data=reason)
