"""The suite as formulas and as vectorised black boxes, with nothing set, beside the last release.

python -m benchmarks.cheap RESULTS.jsonl [--problems NAME...] [--forms NAME...]

Each run adds a line to RESULTS, and one that is there is not made again.
"""

import argparse
import itertools
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from copy import deepcopy
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import suite
from benchmarks.solvers import SAFE, read
from benchmarks.tools import SEEDS, report
from gidf_cli import api

FORMS = ("formulas", "black box")
NEAR = 0.005  # of the best cost
LAST_RELEASE = "834a343"
KEYS = ("problem", "form", "seed")


class Vectorised:
    """The formulas as a function of a whole batch."""

    def __init__(self, settings):
        self.model = api.from_dict(settings).model

    def __call__(self, **variables):
        model, count = self.model, len(next(iter(variables.values())))
        columns = np.hstack([np.reshape(variables[v.name], (count, -1)) for v in model.arguments.layout.variables])
        values = model.of_arguments.run((count,), input=np.ascontiguousarray(columns.T))
        return {name: own for name, own in zip(model.names, values) if name.isidentifier()}


def trial(job):
    name, form, seed = job
    formulas = suite.problem(name).settings
    seen, function = deepcopy(formulas) | {"seed": seed}, None
    if form == "black box":
        seen["model"], function = {"constants": formulas["model"].get("constants", {})}, Vectorised(formulas)
    began = time.process_time()
    result = api.run(api.from_dict(seen, function), workers=1)
    seconds, counts, best = time.process_time() - began, result.summary["evaluations"], suite.problem(name).best
    cost, risk = suite.judged(formulas, suite.design_in(result.tables["pareto"], formulas, {}))
    return dict(zip(KEYS, job)) | {
        "verdict": result.summary.get("verdict", {"best": "met"})["best"],
        "excess": (cost - best) / abs(best),
        "risk": risk,
        "search": counts["search"],
        "evaluations": counts["search"] + counts["validation"],
        "seconds": seconds,
    }


def measure(path, problems, forms):
    jobs = [(name, form, seed) for seed, form, name in itertools.product(SEEDS, forms, problems)]
    done = {tuple(row[key] for key in KEYS) for row in read(path)}
    with ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn"), threadpool_limits, (1,)) as pool:
        for row in pool.map(trial, [job for job in jobs if job not in done]):
            with path.open("a") as lines:
                print(json.dumps(row), file=lines)
    return [row for row in read(path) if tuple(row[key] for key in KEYS) in jobs]


def of_last_release(folder):
    """Its package, from git's history, under these benchmarks."""
    root = Path(__file__).parent.parent
    archive = subprocess.run(["git", "archive", LAST_RELEASE, "gidf_cli"], cwd=root, check=True, capture_output=True)
    subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    (folder / "benchmarks").symlink_to(root / "benchmarks")
    command = [sys.executable, "-m", "benchmarks.cheap", "last.jsonl"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return read(folder / "last.jsonl")


def is_solved(row):
    return row["excess"] <= NEAR and row["risk"] <= SAFE and row["verdict"] == "met"


def tell(rows):
    for form in sorted({row["form"] for row in rows}, reverse=True):
        by_problem = {}
        for row in (row for row in rows if row["form"] == form):
            by_problem.setdefault(row["problem"], []).append(row)
        for name, own in by_problem.items():
            excess, risk, search, evaluations, seconds = (
                np.array([row[key] for row in own]) for key in ("excess", "risk", "search", "evaluations", "seconds")
            )
            met = sum(row["verdict"] == "met" for row in own)
            measured = f"{excess.max():+.2%} at {risk.max():.3g} times the risk; {met} of {len(own)} met; "
            measured += f"{search.mean():.2g} of {evaluations.mean():.2g} evaluations; {seconds.mean():.1f} s"
            report(f"{name}, {form}", measured, "", None if all(map(is_solved, own)) else False)
        for group, names in {"tuning": suite.TUNING, "held out": suite.HELD_OUT}.items():
            if groups := [own for name, own in by_problem.items() if name in names]:
                solved = sum(all(map(is_solved, own)) for own in groups)
                median = np.median([max(row["excess"] for row in own) for own in groups])
                measured = f"{solved} of {len(groups)} met within 0.5% in every seed; the median {median:+.2%}"
                is_met = solved == len(groups) and median <= 0.001 if form == FORMS[0] else solved >= 0.9 * len(groups)
                report(f"{group}, {form}", measured, "all; 0.1%" if form == FORMS[0] else "90%", is_met)


def compare(rows, others):
    pairs = [(a, b) for a in rows for b in others if all(a[key] == b[key] for key in KEYS)]
    for key, target in (("seconds", 1.5), ("search", 2), ("evaluations", 2)):
        ours, theirs = (sum(pair[side][key] for pair in pairs) for side in (0, 1))
        measured = f"{theirs / ours:.2f}x ({theirs:.3g} against {ours:.3g})"
        report(f"the last release's {key} over ours", measured, f"{target}x", theirs >= target * ours)


def main():
    with tempfile.TemporaryDirectory() as folder:
        rows = measure(Path(folder, "results.jsonl"), suite.TUNING + suite.HELD_OUT, FORMS)
        tell(rows)
        compare(rows, of_last_release(Path(folder)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--problems", nargs="+", default=suite.TUNING + suite.HELD_OUT)
    parser.add_argument("--forms", nargs="+", default=FORMS)
    parser.add_argument("--beside", type=Path)
    given = parser.parse_args()
    tell(found := measure(given.results, given.problems, given.forms))
    if given.beside:
        compare(found, read(given.beside))
