"""What more test results would be worth, in a table and in words."""

import math
from dataclasses import dataclass

import numpy as np

from gidf_cli.assess.splitting import GROWTH, Split
from gidf_cli.base.arrays import Array, Table, from_rows
from gidf_cli.base.remarks import ADVICE, Remarks
from gidf_cli.base.results import Findings, table
from gidf_cli.base.text import listed, rounded
from gidf_cli.problem.criteria import Criteria, Criterion

_WORTH_MENTION = 0.05  # of an interval's width
_WORTH_SAVING = 5e-4  # of the objective
_LEAST_GROWTH, _HOPELESS = 1.5, 1000  # times as many values: the least that is advised, and the most


@dataclass(frozen=True, kw_only=True, eq=False)
class Purchases(Findings):
    doubt: Table = table()


def more_of(split: Split) -> Array:
    return np.rint((GROWTH - 1) * split.observations).astype(int)


def what_data_would_decide(constraint: Criterion, split: Split) -> str:
    """Empty if it is more runs that would. An interval's reach falls about as 1 / sqrt(values)."""
    gap = constraint.sign * float(split.scale.of(constraint.bound or 0.0) - split.scale.of(split.steps[0]))
    if gap > split.widths[0]:
        return ""
    most = int(split.owed.argmax())
    told = "More runs would not decide it: the data leave it open, most of all the "
    told += f"{split.observations[most]:,.0f} values of {split.names[most]}."
    if not gap > split.widths[0] / math.sqrt(_HOPELESS):
        return f"{told} Even the laws that fit best leave no room, so give the design some margin."
    times = float(f"{max(_LEAST_GROWTH, (split.widths[0] / gap) ** 2):.2g}")
    return f"{told} About {times:g} times as many data would, if they agreed with these. So would more margin."


def _savings(constraint: Criterion, split: Split, price: float) -> Array:
    """To first order, by the constraint's Lagrange multiplier."""
    if not split.scale.is_probability:
        return abs(price) * split.gains
    return price * split.gains * np.exp(-(split.scale.of(constraint.bound or 0.0) ** 2) / 2) / math.sqrt(2 * math.pi)


def _remark_on_width(remarks: Remarks, criterion: Criterion, split: Split, has_price: bool) -> None:
    words = {"(fit)": "the fit", "(sampling)": "sampling"} | {name: f"the data of {name}" for name in split.names}
    shares = sorted(split.shares.items(), key=lambda pair: -pair[1])
    sources = [f"{share:.0%} from {words[name]}" for name, share in shares if share >= _WORTH_MENTION]
    told = f"The width of the interval of {criterion.name} comes {listed(sources or ['from many sets of data'])}."
    if not has_price and split.gains[most := int(split.gains.argmax())] > _WORTH_MENTION * split.widths.sum():
        ends = split.steps[1], split.with_more[most]
        digits = next((own for own in range(3, 15) if rounded(ends[0], own - 1) != rounded(ends[1], own - 1)), 3)
        told += (
            f" {more_of(split)[most]:,} more values of {split.names[most]} would bring its "
            f"{'upper' if criterion.sign > 0 else 'lower'} end from {rounded(ends[0], digits)} to about "
            f"{criterion.with_unit(rounded(ends[1], digits))}."
        )
    remarks.note(told, ADVICE)


def purchases(
    remarks: Remarks, criteria: Criteria, splits: dict[int, Split], prices: Array | None = None, best: float = 0.0
) -> Purchases | None:
    """`prices` are the constraints' at an optimum, whose objective is `best`."""
    rows, savings, first = [], [], len(criteria.objectives)
    for column, split in splits.items():
        criterion = criteria.all[column]
        price = np.nan if prices is None or column < first else float(prices[column - first])
        savings.append(_savings(criterion, split, price))
        by_part = [*zip(split.observations, more_of(split), split.with_more, savings[-1]), *[(np.nan,) * 4] * 2]
        rows += [(criterion.name, *share, *map(float, own)) for share, own in zip(split.shares.items(), by_part)]
        if price != 0 and (column >= first or not criteria.constraints):
            _remark_on_width(remarks, criterion, split, price > 0)
    if not rows:
        return None
    for name, more, saving in zip(split.names, more_of(split), np.nansum(savings, axis=0)):
        if saving > _WORTH_SAVING * abs(best):
            share = f" ({saving / abs(best):.1%})" if best else ""
            remarks.note(
                f"{more:,} more values of {name} would improve {criteria.objectives[0].name} by about "
                f"{criteria.objectives[0].with_unit(f'{saving:.2g}')}{share}.",
                ADVICE,
            )
    return Purchases(
        doubt=from_rows(["name", "source", "share", "observations", "more", "end_with_more", "saving"], rows)
    )
