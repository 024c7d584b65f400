"""The default search on one cost under chance constraints, for the worst of the seeds, beside pymoo."""

import time

import numpy as np
from scipy import stats
from scipy.special import ndtri

from benchmarks.blackbox import hidden
from benchmarks.design import CASES, HARTMANN_BEST, hartmann, hartmann_quantile, portfolio
from benchmarks.oracle import designs_of
from benchmarks.peers import nsga2
from benchmarks.tools import over_seeds, report, run_parts
from gidf_cli import api

BUDGET = 500_000


def solved(settings, is_black_box=False):
    """The design, its verdict, the search's evaluations and the seconds."""
    began, function = time.perf_counter(), None
    if is_black_box:
        settings, function = hidden(settings | {"optimizer": {"budget": BUDGET}})
    found = api.run(api.from_dict(settings, function), workers=1)
    table = found.tables["pareto"]
    return (
        designs_of(table)[-1],
        table["verdict"][-1],
        found.summary["evaluations"]["search"],
        time.perf_counter() - began,
    )


def trial(name, is_black_box, seed):
    design, verdict, *cost = solved(CASES[name].settings(seed), is_black_box)
    return *CASES[name].judge(design), verdict == "met", *cost


def _told(excess, risk, evaluations, seconds):
    return f"{excess:+.2%} at {risk:.3g} times the risk; {evaluations:,.0f} evaluations, {seconds:.1f} s"


def _constrained(is_black_box, most_excess, most_risk):
    for name in CASES:
        excess, risk, met, evaluations, seconds = np.transpose(over_seeds(trial, name, is_black_box))
        measured = f"{_told(excess.max(), risk.max(), evaluations.max(), np.median(seconds))}; "
        measured += f"{met.sum():.0f} of {len(met)} met"
        is_met = excess.max() <= most_excess and risk.max() <= most_risk and (met.all() or is_black_box)
        report(
            f"{name}, {'black box' if is_black_box else 'formulas'}",
            measured,
            f"{most_excess:.1%}, {most_risk}",
            is_met,
        )


def formulas():
    _constrained(False, 0.002, 1.02)


def black_boxes():
    _constrained(True, 0.005, 1.05)


def pymoo_trial(name):
    """NSGA-II on the margins' quantiles from 1,024 Sobol points, with ten times the black box's budget."""
    case, began = CASES[name], time.perf_counter()
    deviates = ndtri(stats.qmc.Sobol(case.dimensions, seed=1).random(1024))

    def score(design):
        found = case.outputs(design, deviates)
        return np.array(
            [found["cost"][0], *(np.quantile(found[f"g{i + 1}"], 1 - case.risk) for i in range(len(case.limits)))]
        )

    designs = nsga2(score, *np.transpose(case.bounds), 40, 10 * BUDGET // 1024 // 40, 1, len(case.limits), 1)
    seconds = time.perf_counter() - began
    return _told(*case.judge(designs[0]), 10 * BUDGET, seconds) if len(designs) else "no feasible design"


def peers():
    for name, told in zip(CASES, over_seeds(pymoo_trial, seeds=list(CASES))):
        report(f"{name}, pymoo", told)


def portfolio_trial(assets, on_simplex, seed):
    settings, excess = portfolio(assets, seed, on_simplex)
    design, _, _, seconds = solved(settings)
    assert not on_simplex or abs(design.sum() - 1) <= 1e-9
    return excess(design), seconds


def portfolios():
    for assets, on_simplex in ((30, False), (30, True), (100, False), (100, True)):
        excess, seconds = np.transpose(over_seeds(portfolio_trial, assets, on_simplex))
        report(
            f"{assets} assets{', sum(d) == 1' if on_simplex else ''}",
            f"{excess.max():+.2%}, {np.median(seconds):.0f} s",
            "1%",
            excess.max() <= 0.01,
        )


def hartmann_trial(seed):
    return hartmann_quantile(solved(hartmann(seed))[0])


def basins():
    worst = max(over_seeds(hartmann_trial))
    report(
        "Hartmann's function with a tolerance",
        f"{worst:.4f}",
        f"{HARTMANN_BEST} within 0.5%",
        worst <= 0.995 * HARTMANN_BEST,
    )


def main():
    run_parts(formulas, black_boxes, portfolios, basins, peers)
