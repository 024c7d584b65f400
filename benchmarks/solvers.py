"""The suite as solvers, with nothing set but the budget, and its data profile (Moré and Wild 2009).

python -m benchmarks.solvers RESULTS.jsonl [--problems NAME...] [--variants NAME...] [--budget N] [--method NAME]
python -m benchmarks.solvers RESULTS.jsonl --profile PICTURE.png [--beside OTHER.jsonl]

Each run adds a line to RESULTS, and one that is there is not made again. For another release, put its checkout first on
PYTHONPATH.
"""

import argparse
import itertools
import json
import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks import suite
from benchmarks.tools import SEEDS, report
from gidf_cli import api

BUDGET = 300
NEAR, SAFE = 0.01, 1.05  # of the best cost, and times the bound
KEYS = ("problem", "variant", "seed", "budget", "method")


def trial(job):
    name, variant, seed, budget, method = job
    formulas, seen, solver, units = suite.as_solver(name, variant)
    seen |= {"seed": seed, "optimizer": {"budget": budget} | ({"method": method} if method else {})}
    began, found = time.process_time(), dict(zip(KEYS, job))
    try:
        result = api.run(api.from_dict(seen, solver), workers=1)
    except (api.InputError, api.RunError) as error:
        return found | {"runs": solver.calls, "verdict": str(error), "excess": np.inf, "risk": 0, "seconds": 0}
    seconds, table = time.process_time() - began, result.tables["pareto"]
    assert solver.calls <= budget
    cost, risk = suite.judged(formulas, suite.design_in(table, formulas, units))
    best = suite.best_of(name, variant)
    verdict = result.summary.get("verdict", {"best": "met"})["best"]  # with no constraint there is nothing to break
    excess = (cost - best) / abs(best)
    return found | {"runs": solver.calls, "verdict": verdict, "excess": excess, "risk": risk, "seconds": seconds}


def read(path):
    return list(map(json.loads, path.read_text().splitlines())) if path.exists() else []


def jobs_of(problems, variants, budget=BUDGET, method=None):
    """Each variant has seeds of its own: with SEEDS=1, a problem's five runs differ in both."""
    return [
        (name, variant, seed + 100 * suite.VARIANTS.index(variant), budget, method)
        for seed, variant, name in itertools.product(SEEDS, variants, problems)
    ]


def measure(path, jobs):
    done = {tuple(row[key] for key in KEYS) for row in read(path)}
    with ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn")) as pool:
        for row in pool.map(trial, [job for job in jobs if job not in done]):
            with path.open("a") as lines:
                print(json.dumps(row), file=lines)
    return [row for row in read(path) if tuple(row[key] for key in KEYS) in jobs]


def is_good(row):
    return row["excess"] <= NEAR and row["risk"] <= SAFE


def is_solved(row):
    return is_good(row) and row["verdict"] == "met"


def tell(rows):
    for name, own in itertools.groupby(sorted(rows, key=lambda row: row["problem"]), lambda row: row["problem"]):
        runs, excess, risk, seconds, solved = np.transpose(
            [[row["runs"], row["excess"], row["risk"], row["seconds"], is_solved(row)] for row in own]
        )
        measured = f"{solved.sum():.0f} of {len(runs)} solved; {np.median(runs):.0f} runs (most {runs.max():.0f}); "
        measured += (
            f"{np.median(excess):+.2%} (worst {excess.max():+.2%}); risk {risk.max():.3g}; {seconds.max():.0f} s"
        )
        report(name, measured)
    for (group, names), variant in itertools.product(
        {"tuning": suite.TUNING, "held out": suite.HELD_OUT}.items(), suite.VARIANTS
    ):
        if own := [row for row in rows if row["problem"] in names and row["variant"] == variant]:
            share, runs = np.mean(list(map(is_solved, own))), np.median([row["runs"] for row in own])
            measured = f"{share:.0%} of {len(own)} solved, a median of {runs:.0f} runs"
            report(f"{group}, {variant}", measured, "90%, 120", share >= 0.9 and runs <= 120)
    risks = np.array([row["risk"] if row["verdict"] == "met" else 0 for row in rows])
    measured = f"{(risks > SAFE).sum()} of {len(rows)}, the worst at {risks.max():.3g} times"
    report("met, and truly unsafe", measured, "2.5%, 3", (risks > SAFE).mean() <= 0.025 and risks.max() <= 3)


def draw_profile(picture, rows, others):
    """A run counts from where it stopped. `others` spend their whole budget, so each budget is one point."""
    from matplotlib.figure import Figure

    figure, spent = Figure(figsize=(9, 3.6), layout="constrained"), np.arange(BUDGET + 1)
    for axes, (title, names) in zip(
        figure.subplots(1, 2, sharey=True), {"Tuning": suite.TUNING, "Held out": suite.HELD_OUT}.items()
    ):
        for variant in suite.VARIANTS:
            if own := [row for row in rows if row["problem"] in names and row["variant"] == variant]:
                stops = np.array([row["runs"] if is_solved(row) else np.inf for row in own])
                axes.step(spent, (stops[:, None] <= spent).mean(axis=0), where="post", label=variant)
        names = {row["problem"] for row in rows} & set(names)
        own = [row for row in others if row["problem"] in names]
        if budgets := sorted({row["budget"] for row in own}):
            shares = [np.mean([is_good(row) for row in own if row["budget"] == budget]) for budget in budgets]
            axes.plot(budgets, shares, "ko", label="the other release, with no verdict")
        axes.set(title=f"{title}: {len(names)} problems", xlabel="solver runs", ylim=(0, 1))
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("share met, safe and within 1%")
    figure.axes[1].legend(loc="lower right", fontsize="small")
    figure.savefig(picture, dpi=110)


def main():
    with tempfile.TemporaryDirectory() as folder:
        tell(measure(Path(folder, "results.jsonl"), jobs_of(suite.TUNING + suite.HELD_OUT, suite.VARIANTS)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--problems", nargs="+", default=suite.TUNING + suite.HELD_OUT)
    parser.add_argument("--variants", nargs="+", default=suite.VARIANTS)
    parser.add_argument("--budget", type=int, default=BUDGET)
    parser.add_argument("--method")
    parser.add_argument("--profile", type=Path)
    parser.add_argument("--beside", type=Path)
    given = parser.parse_args()
    if given.profile:
        draw_profile(given.profile, read(given.results), read(given.beside) if given.beside else [])
    else:
        tell(measure(given.results, jobs_of(given.problems, given.variants, given.budget, given.method)))
