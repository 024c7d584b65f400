"""Laws from a few values: how often intervals and verdicts hold, what the doubt costs, and the forecast of more data.

SETS=100 takes fewer sets of data than 400.
"""

import itertools
import os
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
from scipy import optimize, stats

from benchmarks.suite import Solver
from benchmarks.tools import over_seeds, report, run_parts
from gidf_cli import api

SETS = range(1, 1 + int(os.environ.get("SETS", 400)))
RISK, CENSORED = 1e-4, 0.25
LAWS = {
    "normal": (stats.norm(100, 10), 1),
    "lognormal": (stats.lognorm(0.1, scale=100), -1),
    "gumbel": (stats.gumbel_r(95, 8), 1),
    "weibull": (stats.weibull_min(12, scale=104), -1),
    "gamma": (stats.gamma(16, scale=6), 1),
}
"""With the side of each one's risk: loads have detection limits, and strengths run-outs."""
STANDARD = {"normal": stats.norm, "lognormal": stats.norm, "gumbel": stats.gumbel_r, "weibull": stats.gumbel_l}
NOISE = {"dist": "normal", "mean": 0, "std": 3}
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(61)
_NODES, _WEIGHTS = NOISE["std"] * _NODES, _WEIGHTS / _WEIGHTS.sum()


def risk_of(law, side, limit):
    """P(side * (x + noise - limit) > 0), by quadrature."""
    return (law.sf if side > 0 else law.cdf)(limit - _NODES) @ _WEIGHTS


@cache
def limit_of(family):
    law, side = LAWS[family]
    return optimize.brentq(lambda x: risk_of(law, side, x) - RISK, 1, 1000)


def with_data(folder, name, values, limit=None, side=0):
    cells = [f"{'<>'[side < 0]}{limit}" if side and side * (x - limit) < 0 else repr(x) for x in values.tolist()]
    (path := Path(folder, f"{name}.csv")).write_text("\n".join([name, *cells]))
    return {"data": str(path)}


@cache
def _pivots(family, count):
    samples = STANDARD[family].rvs(size=(2000, count), random_state=np.random.default_rng(0))
    return np.array([STANDARD[family].fit(own) for own in samples]).T


def decades_by_pivots(family, values):
    """The width of the risk's interval by Weerahandi's generalised pivots."""
    to, side = np.log if family in ("lognormal", "weibull") else np.asarray, LAWS[family][1]
    (centres, widths), (centre, width) = _pivots(family, len(values)), STANDARD[family].fit(to(values))
    drawn = STANDARD[family]((centre - width * centres / widths)[:, None], (width / widths)[:, None])
    risks = (drawn.sf if side > 0 else drawn.cdf)(to(limit_of(family) - _NODES)) @ _WEIGHTS
    return float(np.ptp(np.log10(np.quantile(risks, [0.025, 0.975]))))


def interval_trial(family, count, is_censored, seed):
    """For the risk and the quantile: 0 if the interval holds, 1 if it is on the unsafe side. And a ratio of widths."""
    (law, side), limit = LAWS[family], limit_of(family)
    values = law.rvs(count, random_state=np.random.default_rng([seed, count, list(LAWS).index(family)]))
    asked = [f"prob({side} * (y - {limit}) > 0)", f"q({side} * y, {1 - RISK})"]
    with tempfile.TemporaryDirectory() as folder:
        data = with_data(folder, "x", values, law.ppf(CENSORED if side > 0 else 1 - CENSORED), side * is_censored)
        settings = {"model": {"formulas": {"y": "x + u"}}, "uncertain": {"x": {"dist": family} | data, "u": NOISE}}
        try:
            table = api.run(
                api.from_dict(settings | {"seed": seed, "analyze": {"report": asked, "budget": 150_000}}),
                "analyze",
                workers=1,
            ).tables["analysis"]
        except api.InputError:  # too few values are left uncensored
            return np.full(3, np.nan)
    truth, ratio = np.array([RISK, side * limit]), np.nan
    if family in STANDARD and not is_censored:
        ratio = np.log10(table["hi"][0] / max(table["lo"][0], 1e-300)) / decades_by_pivots(family, values)
    return np.append(1.0 * (table["hi"] < truth) - (table["lo"] > truth), ratio)


def intervals():
    for family, count, is_censored in itertools.product(LAWS, (10, 30, 100), (False, True)):
        found = np.array(over_seeds(interval_trial, family, count, is_censored, seeds=SETS))
        found = found[~np.isnan(found[:, 0])]
        held, unsafe, ratio = (found[:, :2] == 0).mean(axis=0), (found[:, :2] > 0).mean(axis=0), np.median(found[:, 2])
        report(
            f"{family}, {count} values{', a quarter censored' * is_censored}; {len(found)} sets",
            f"hold {held[0]:.1%}, {held[1]:.1%}; unsafe {unsafe[0]:.1%}, {unsafe[1]:.1%}; width {ratio:.2f}",
            "92%; 4%; 1.3",
            held.min() >= 0.92 and unsafe.max() <= 0.04 and not ratio > 1.3,
        )


TRUE = {"strength": ("lognormal", 15), "load": ("gumbel", 30), "factor": ("normal", 20)}


def bar(folder, values, seed):
    """The least area of a bar. An input that has no values has its true law."""
    known = {
        "strength": {"mu": np.log(100), "sigma": 0.1},
        "load": {"location": 95, "scale": 8},
        "factor": {"mean": 100, "std": 10},
    }
    laws = {name: with_data(folder, name, values[name]) if name in values else known[name] for name in TRUE}
    return {
        "seed": seed,
        "model": {"formulas": {"g": "load * factor / 100 / (w * t) - strength"}},
        "design": {"w": {"bounds": [0.5, 8]}, "t": {"bounds": [0.5, 8]}},
        "uncertain": {name: {"dist": TRUE[name][0]} | own for name, own in laws.items()},
        "objectives": {"minimize": {"cost": "w * t + 0.1 * (w + 2 * t)"}, "subject_to": f"prob(g > 0) <= {RISK}"},
    }


def bar_data(seed):
    rng = np.random.default_rng(seed)
    return {name: LAWS[family][0].rvs(count, random_state=rng) for name, (family, count) in TRUE.items()}


def bar_risk(table):
    deviates = _NODES / NOISE["std"]
    ratios = 100 * np.exp(0.1 * deviates)[:, None] * 100 / (100 + 10 * deviates.clip(-9))
    return _WEIGHTS @ LAWS["gumbel"][0].sf(ratios * table["w"][0] * table["t"][0]) @ _WEIGHTS


def solved(values, seed, as_solver=False):
    with tempfile.TemporaryDirectory() as folder:
        settings, began = bar(folder, values, seed), time.process_time()
        solver = Solver(settings) if as_solver else None
        found = api.run(
            api.from_dict(settings | ({"model": {"vectorized": False}} if solver else {}), solver), workers=1
        )
    return found, solver.calls if solver else time.process_time() - began


def design_trial(seed):
    table = solved(bar_data(seed), seed)[0].tables["pareto"]
    return table["verdict"][0] == "met", bar_risk(table) > RISK


def designs():
    met, unsafe = np.array(over_seeds(design_trial, seeds=SETS)).T
    share = (met & unsafe).mean()
    report(
        f"designs from {len(met)} sets of three tables",
        f"{met.mean():.1%} met; {share:.1%} met and unsafe",
        "2.5%",
        share <= 0.025,
    )


def cost_with_more(name, first, seed):
    """The further values come from the law that fits best, as the forecast takes them to."""
    values, family = bar_data(first), {"strength": stats.lognorm, "load": stats.gumbel_r, "factor": stats.norm}[name]
    law = family(*family.fit(values[name], **({"floc": 0} if name == "strength" else {})))
    values[name] = np.append(values[name], law.rvs(2 * len(values[name]), random_state=np.random.default_rng(seed)))
    return solved(values, seed)[0].tables["pareto"]["cost"][0]


def worth():
    for first in (1, 2):
        tables = solved(bar_data(first), first)[0].tables
        for name, forecast in zip(TRUE, tables["doubt"]["saving"]):
            real = tables["pareto"]["cost"][0] - np.median(
                over_seeds(cost_with_more, name, first, seeds=range(100, 140))
            )
            ratio = forecast / real
            report(
                f"more values of {name}, set {first}",
                f"{forecast:.3g} foreseen, {real:.3g} saved",
                "within 2x",
                0.5 <= ratio <= 2,
            )


def price_trial(as_solver, seed):
    solved({}, seed)
    (found, fitted), (_, known) = solved(bar_data(seed), seed, as_solver), solved({}, seed, as_solver)
    return fitted, known, found.summary["verdict"]["best"] == "met"


def price():
    for what, as_solver, target in (("a formula's seconds", False, 3), ("a solver's runs", True, 1.5)):
        fitted, known, met = np.sum(over_seeds(price_trial, as_solver), axis=0)
        report(
            f"{what} with three fitted laws",
            f"{fitted / known:.2f}x ({fitted:.3g} against {known:.3g}); {met:.0f} met",
            f"{target}x",
            fitted <= target * known,
        )


def main():
    run_parts(price, worth, designs, intervals)
