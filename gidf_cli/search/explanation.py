"""What an optimum owes to its constraints: which of them bind, and what relaxing each would save."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from gidf_cli.base.arrays import Array, Table, from_rows
from gidf_cli.base.remarks import ADVICE, Remarks
from gidf_cli.base.results import Findings, table
from gidf_cli.base.text import listed, rounded
from gidf_cli.problem.criteria import Criteria, Criterion
from gidf_cli.problem.working import allowed_risk
from gidf_cli.search.local.solve import Solution
from gidf_cli.search.tuning import FEASIBLE

_RELAXED_RISK = 2  # times
_RELAXED_SHARE = 0.01  # of any other bound


@dataclass(frozen=True, eq=False)
class Explanation:
    """Each has an entry for each constraint."""

    binds: Array
    """The share of the front on which it binds."""
    prices: Array
    """What the objective gains for each unit by which the bound is relaxed: its Lagrange multiplier. NaN if unknown."""
    shortfalls: Array
    """If nothing is feasible, by how much the best design misses it. For a chance constraint, in its margin."""

    def if_feasible(self, is_feasible: bool) -> "Explanation":
        """A fresh sample may show that a constraint which the search took for missed is met. It binds, then."""
        if not is_feasible:
            return self
        missed = self.shortfalls > 0
        return Explanation(np.where(missed, 1, self.binds), np.where(missed, np.nan, self.prices), 0 * self.shortfalls)


def explanation_of(solution: Solution) -> Explanation:
    """A chance constraint's multiplier is turned from its margin to its risk by the density at the limit state."""
    iterate = solution.iterate
    criteria = iterate.program.formulation.criteria
    count, binds = len(criteria.constraints), iterate.binds
    prices = iterate.multipliers[:count].copy() if len(iterate.program.scales.free) else np.full(count, np.nan)
    for k, constraint in enumerate(criteria.constraints):
        if risk := allowed_risk(criteria, constraint):
            prices[k] *= iterate.spreads[1 + k] * np.sqrt(2 * np.pi) * np.exp(ndtri(risk) ** 2 / 2)
    rows = solution.rows[1:] - iterate.program.back_offs
    shortfalls = np.where(iterate.program.is_equality, np.abs(rows), rows)
    shortfalls = shortfalls * (shortfalls > FEASIBLE * iterate.units * (len(iterate.program.scales.free) > 0))
    return Explanation(binds[:count].astype(float), prices, np.abs(shortfalls[:count]) * (solution.violation > 0))


@dataclass(frozen=True, kw_only=True, eq=False)
class Explained(Findings):
    constraints_table: Table = table("constraints")


def _relaxed(criteria: Criteria, constraint: Criterion, price: float) -> tuple[float, float]:
    """A looser bound, and what it would save to first order. A risk's worth is nearly linear in its logarithm."""
    bound = constraint.bound or 0.0
    if criteria.is_chance(constraint):
        tail = bound if constraint.sign > 0 else 1 - bound
        looser = min(_RELAXED_RISK * tail, 1)
        return (looser if constraint.sign > 0 else 1 - looser), price * tail * np.log(looser / tail) if tail else np.nan
    step = _RELAXED_SHARE * abs(bound) or _RELAXED_SHARE
    return bound + constraint.sign * np.sign(price or 1) * step, abs(price) * step


def _slack(criteria: Criteria, names: list[str]) -> str:
    """A step of a discrete variable can leave room under a constraint that has nevertheless decided that step."""
    told = "The design has room to spare in " + listed([f'"{own}"' for own in names], 12)
    if discrete := [v.name for v in criteria.layout.variables if v.integer or v.choices or v.labels]:
        return (
            f"{told}. Such a constraint may still have ruled out a better {listed(discrete)}: to see what it costs, "
            "run again without it."
        )
    return f"{told}, so a looser bound there would gain nothing."


def explained(remarks: Remarks, criteria: Criteria, best: float, found: Explanation) -> Explained:
    """`best` is the first objective at the optimum."""
    rows, objective = [], criteria.objectives[0]
    for constraint, binds, price, shortfall in zip(criteria.constraints, found.binds, found.prices, found.shortfalls):
        relaxed, saving = _relaxed(criteria, constraint, price)
        rows.append((constraint.name, constraint.bound, binds, price, relaxed, saving, shortfall))
        limits = f'The constraint "{constraint.name}" limits the design'
        if shortfall:
            unit = constraint.margin_symbol or "in the units of its comparison" * criteria.is_chance(constraint)
            remarks.warn(
                f'No design was found that meets "{constraint.name}". The nearest misses "{constraint.text}" by '
                f"{f'{shortfall:.3g} {unit}'.strip()}. Loosen it, or widen the design's bounds."
            )
        elif binds and not found.shortfalls.any() and np.isfinite(saving):
            share = f" ({saving / abs(best):.2%})" if best else ""
            change = f"from {rounded(constraint.bound or 0, 6)} to {constraint.with_unit(rounded(relaxed, 6))}"
            change = change if constraint.bound else f"by {constraint.with_unit(rounded(abs(relaxed), 6))}"
            remarks.note(
                f"{limits}: loosening it {change} would improve {objective.name} by about "
                f"{objective.with_unit(f'{saving:.3g}')}{share}.",
                ADVICE,
            )
        elif binds and not found.shortfalls.any():
            where = f"s on about {binds:.0%} of the front" if len(criteria.objectives) > 1 else ""
            remarks.note(f"{limits}{where}.", ADVICE)
    idle = [c.name for c, binds in zip(criteria.constraints, found.binds) if not binds and not c.equality]
    if idle and not found.shortfalls.any():
        remarks.note(_slack(criteria, idle), ADVICE)
    names = ["name", "bound", "binds", "price", "relaxed_bound", "saving", "shortfall"]
    return Explained(constraints_table=from_rows(names, rows))
