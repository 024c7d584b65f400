"""The quality of `adaptive` and `surrogate`, judged by truth that they never see."""

import time
from functools import cache

import moocore
import numpy as np
from scipy.stats import qmc

from benchmarks.oracle import designs_of, mv4_quality
from benchmarks.problems import bumps, cantilever, problem
from benchmarks.tools import SEEDS, over_seeds, report, summary
from gidf_cli import api

BUMPS_FRONT = np.array([(0.047, 0.871), (0.132, 0.835), (0.500, 0.530)])
CONTESTS = {"airfoil": 100_000, "absorber": 100_000, "stock": 100_000}
SURROGATE_BUDGET = 1000


def solve(name, method, budget, seed):
    """The front's table, and the seconds that were not spent in the model."""
    function, settings = problem(name)
    inside = []

    def timed(**variables):
        began = time.perf_counter()
        values = function(**variables)
        inside.append(time.perf_counter() - began)
        return values

    settings |= {"seed": seed, "optimizer": {"method": method, "budget": budget, "front_size": 200}}
    result = api.run(api.from_dict(settings | {"validation": {"samples": 0}}, timed))
    assert result.summary["evaluations"]["search"] <= budget
    return result.tables["pareto"], result.summary["seconds"] - sum(inside)


def mv4_trial(method, budget, seed):
    table, overhead = solve("mv4", method, budget, seed)
    return mv4_quality(designs_of(table)), overhead


def bumps_trial(seed):
    """The farthest that a point of the true front lies from the true quantiles of the designs found."""
    table, overhead = solve("bumps", "surrogate", 300, seed)
    true = np.array([np.quantile(bumps(z, np.linspace(-0.25, 0.25, 20_001)), [0.001, 0.999]) for z in table["z"]])
    return np.abs(true[:, None] - BUMPS_FRONT).max(axis=2).min(axis=0).max(), overhead


def cantilever_trial(seed):
    table, overhead = solve("cantilever", "surrogate", 500, seed)
    w, t = table["w"][0], table["t"][0]
    R, E, X, Y = np.random.default_rng(0).normal([40_000, 2.9e7, 500, 1000], [2000, 1.45e6, 100, 100], (8_000_000, 4)).T
    found = cantilever(w, t, R, E, X, Y)
    return abs(w * t / 9.52 - 1), max((found["stress"] > R).mean(), (found["displacement"] > 2.2535).mean()), overhead


@cache
def _contest(name):
    function, settings = problem(name)
    return function, api.from_dict(settings, function)


def plain_scores(name, design, points):
    """The objectives by NumPy, and for the airfoil its constraint."""
    function, experiment = _contest(name)
    rows = np.tile(design, (len(points), 1))
    found = function(**experiment.space.layout.arrays(rows), **experiment.inputs.layout.arrays(points))
    if name == "airfoil":
        return np.append(np.quantile(found["drag"], [0.5, 0.95]), (found["lift"] < 0.5).mean() - 0.05)
    return np.quantile(found, experiment.settings.objectives.quantiles)


def true_costs(name, designs):
    """Of the designs that are feasible, give or take a tenth of the bound, on 32,768 Sobol samples."""
    inputs = _contest(name)[1].inputs
    points = inputs.from_unit(qmc.Sobol(inputs.size, seed=99).random(2**15))
    scores = np.array([plain_scores(name, design, points) for design in designs]).reshape(
        len(designs), -1 if len(designs) else 2
    )
    return scores[(scores[:, 2:] <= 0.005).all(axis=1), :2]


def contest_trial(name, method, budget, seed):
    """`method` is one of gidf's, or the count of samples that pymoo takes for each design."""
    experiment = _contest(name)[1]
    if isinstance(method, str):
        table, overhead = solve(name, method, budget, seed)
        return true_costs(name, np.column_stack([table[key] for key in experiment.space.layout.columns])), overhead
    from benchmarks.peers import nsga2

    points = experiment.inputs.draw(method, np.random.default_rng(seed))
    space, sizes = experiment.space, (40, budget // method // 40)
    designs = nsga2(
        lambda x: plain_scores(name, x, points), space.low, space.high, *sizes, seed, int(name == "airfoil")
    )
    return true_costs(name, designs), 0


def contest(name):
    """Quality is hypervolume as a share of that of all the fronts together. pymoo gets its best of three splits."""
    budget = CONTESTS[name]
    entries = {"adaptive": budget, "surrogate": SURROGATE_BUDGET} | dict.fromkeys((250, 500, 1000), 10 * budget)
    runs = {method: over_seeds(contest_trial, name, method, own) for method, own in entries.items()}
    union = moocore.filter_dominated(np.vstack([costs for trials in runs.values() for costs, _ in trials]))
    ideal, span = union.min(axis=0), np.ptp(union, axis=0)

    def quality(costs):
        volumes = [
            moocore.hypervolume((own - ideal) / span, ref=[1.1, 1.1]) if len(own) else 0 for own in (costs, union)
        ]
        return volumes[0] / volumes[1]

    scores = {method: [quality(costs) for costs, _ in trials] for method, trials in runs.items()}
    samples = max((250, 500, 1000), key=lambda method: np.median(scores[method]))
    peer = np.median(scores[samples])
    report(f"{name}: pymoo, {10 * budget:,} ({samples} samples a design)", summary(scores[samples]))
    report(
        f"{name}: adaptive, {budget:,}",
        summary(scores["adaptive"]),
        f">= {peer:.3f}",
        np.median(scores["adaptive"]) >= peer,
    )
    report(f"{name}: surrogate, {SURROGATE_BUDGET:,}", summary(scores["surrogate"]))
    return [overhead for trials in runs.values() for _, overhead in trials]


def main():
    overheads = []
    for method, budget, target in (("adaptive", 5e7, 0.98), ("adaptive", 5e6, 0.93), ("surrogate", 2000, 0.97)):
        quality, seconds = zip(*over_seeds(mv4_trial, method, int(budget)))
        report(f"MV4 n = 6: {method}, {budget:,.0f}", summary(quality), f">= {target}", np.median(quality) >= target)
        overheads += seconds
    miss, seconds = zip(*over_seeds(bumps_trial))
    report("bumps: surrogate, 300, farthest point", summary(miss, max), "<= 0.02", np.median(miss) <= 0.02)
    area, risk, more = zip(*over_seeds(cantilever_trial))
    report("cantilever: surrogate, 500, area's error", summary(area, max), "<= 0.01", np.median(area) <= 0.01)
    report("cantilever: true failure probability", summary(risk, max), "<= 0.0016", np.median(risk) <= 0.0016)
    overheads += [*seconds, *more, *(overhead for name in CONTESTS for overhead in contest(name))]
    report(
        f"longest overhead of a run ({len(SEEDS)} seeds each)",
        f"{max(overheads):.0f} s",
        "< 120 s",
        max(overheads) < 120,
    )
