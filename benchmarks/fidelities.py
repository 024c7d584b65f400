"""Six problems of the suite with a coarse model beside the solver, at a twentieth of its cost.

python -m benchmarks.fidelities [--problems NAME...]

The useful coarse model takes each variable 2% off, and its outputs are then 5% to 15% too high, by a smooth function of
all the variables. The useless one has nothing to do with the solver.
"""

import argparse
import itertools
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks import suite
from benchmarks.solvers import BUDGET, NEAR, SAFE
from benchmarks.tools import SEEDS, report
from gidf_cli import api

PROBLEMS = ("bracket", "spring", "ten_bar", "heat_sink", "retaining_wall", "reactor_pair")
COARSE_COST, ERROR, DISTORTION = 0.05, 0.1, 0.02
TARGETS = {"useful": 0.6, "useless": 1.3}


class TwoLevels:
    def __init__(self, formulas, kind, seed):
        self.solver, self.kind, self.cost = suite.Solver(formulas), kind, 0.0
        experiment, rng = api.from_dict(formulas), np.random.default_rng(seed)
        self.layout, space = experiment.model.arguments.layout, experiment.space
        rows = experiment.model.arguments.rows(
            space.from_unit(rng.random((500, space.size))), experiment.inputs.draw(500, rng)
        )
        self.middle, self.spread = rows.mean(axis=0), rows.std(axis=0) + 1e-300
        self.waves = rng.standard_normal((2, rows.shape[1])) / np.sqrt(rows.shape[1])
        self.factors = {v.name: 1 + DISTORTION * rng.choice([-1, 1]) for v in self.layout.variables}

    def __call__(self, level="fine", **variables):
        self.cost += 1 if level == "fine" else COARSE_COST
        if level == "fine":
            return self.solver(**variables)
        scaled = (
            np.concatenate([np.ravel(variables[v.name]) for v in self.layout.variables]) - self.middle
        ) / self.spread
        first, second = self.waves @ scaled
        distorted = {
            name: own * self.factors[name] if isinstance(own, float) else own for name, own in variables.items()
        }
        found = self.solver(**distorted)
        if self.kind == "useless":
            return {name: np.sin(first + k) + second**2 for k, name in enumerate(found)}
        return {name: value * (1 + ERROR * (1 + np.tanh(first) / 2)) for name, value in found.items()}


def trial(job):
    name, kind, seed = job
    formulas, seen, _, units = suite.as_solver(name, "plain")
    solver = TwoLevels(formulas, kind, seed)
    if kind != "alone":
        seen["model"]["fidelity"] = {"name": "level", "values": ["coarse", "fine"], "cost": [COARSE_COST, 1]}
    began = time.process_time()
    result = api.run(api.from_dict(seen | {"seed": seed, "optimizer": {"budget": BUDGET}}, solver), workers=1)
    seconds, best = time.process_time() - began, suite.best_of(name, "plain")
    assert solver.cost <= BUDGET + 1e-6
    cost, risk = suite.judged(formulas, suite.design_in(result.tables["pareto"], formulas, units))
    is_met = result.summary["verdict"]["best"] == "met"
    return solver.cost, is_met and risk <= SAFE and cost - best <= NEAR * abs(best), is_met and risk > SAFE, seconds


def main(problems=PROBLEMS):
    with ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn")) as pool:
        keys = itertools.product(problems, ("alone", *TARGETS))
        begun = {key: [pool.submit(trial, (*key, seed)) for seed in SEEDS] for key in keys}
        for (name, kind), futures in begun.items():
            costs, solved, false, seconds = np.transpose([own.result() for own in futures])
            measured = (
                f"{solved.sum():.0f} of {len(costs)} solved, {false.sum():.0f} falsely met; {seconds.max():.0f} s; "
            )
            if kind == "alone":
                report(f"{name}, fine alone", f"{measured}a cost of {(alone := costs.mean()):.0f}")
            else:
                ratio = costs.mean() / alone
                is_good = solved.all() and ratio <= TARGETS[kind]
                report(f"{name}, {kind}", f"{measured}{ratio:.2f} of that cost", str(TARGETS[kind]), is_good)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--problems", nargs="+", default=PROBLEMS)
    main(parser.parse_args().problems)
