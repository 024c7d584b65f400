"""Solvers with gradients: six kinds of problem, in 30 variables and in 100.

python -m benchmarks.adjoints [--work NAME...] [--problems NAME...]

The gradients come from a complex step through the formulas. The best cost is that of the search on the formulas.
"""

import argparse
import itertools
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks import suite
from benchmarks.blackbox import BlackBox, lognormal, normal
from benchmarks.tools import SEEDS, report
from gidf_cli import api

RISK, SAFE = 1e-4, 1.05


def _problem(design, uncertain, constants, formulas, goal="mean(cost)"):
    checks = [name for name in formulas if name.startswith("g")]
    return {
        "design": design,
        "uncertain": uncertain,
        "model": {
            "constants": {name: np.asarray(own).tolist() for name, own in constants.items()},
            "formulas": formulas,
        },
        "objectives": {"minimize": {"goal": goal}, "subject_to": [f"prob({name} > 0) <= {RISK}" for name in checks]},
    }


def _places(n):
    return (np.arange(n) + 0.5) / n


def beam(n):
    """Sizing: a cantilever's depths, for its tip deflection. Each segment has a stiffness of its own."""
    inputs, arms = {"P": lognormal(1, 0.12), "E": lognormal(1, 0.1, size=n)}, 3 * (1 - _places(n)) ** 2 / n
    formulas = {"cost": "mean(h)", "g": "P*sum(arm/(E*h^3)) - 1"}
    return _problem({"h": {"bounds": [0.3, 3], "size": n}}, inputs, {"arm": arms}, formulas)


def tolerances(n):
    """Allocation: the design sets the spread of each term in a stack, and a tight one is dear."""
    rng = np.random.default_rng(1)
    constants = {"price": rng.uniform(0.5, 3, n), "lever": rng.uniform(0.3, 1.5, n) * rng.choice([-1, 1], n)}
    formulas = {"cost": "mean(price/t)", "g": f"sum(lever*t*u)/{n**0.5:.4f} - 3"}
    return _problem({"t": {"bounds": [0.2, 4], "size": n}}, {"u": normal(size=n)}, constants, formulas)


def wing(n):
    """Shape: a high quantile of a drag that is quadratic and badly scaled, with a lift that saturates."""
    place = _places(n)
    inputs = {"speed": normal(1, 0.04), "angle": normal(0, 0.05), "rough": lognormal(1, 0.2)}
    inputs |= {"twist": normal(0, 0.02, size=n)} if n > 30 else {}
    shape = "(a + twist)" if n > 30 else "a"
    formulas = {
        "cost": f"0.3*rough^0.2 + speed^2*(mean(weight*({shape} + angle)^2) + 4*mean(wave*{shape})^2)",
        "g": f"0.4 - speed^2*tanh(mean(load*({shape} + angle)))",
    }
    constants = {"weight": 1 + 9 * place**2, "load": 2 * np.sqrt(1 - place**2), "wave": np.cos(7 * place)}
    return _problem({"a": {"bounds": [-1, 2], "size": n}}, inputs, constants, formulas, "q(cost, 0.95)")


def truss(n):
    """Stresses: each bar carries two loads, and a p-norm of them all is limited."""
    rng = np.random.default_rng(2)
    inputs = {"F": {"dist": "gumbel", "mean": 1, "std": 0.1}, "W": lognormal(1, 0.2)}
    inputs["S"] = lognormal(1, 0.05, size=n) if n > 30 else lognormal(1, 0.07)
    constants = {"length": rng.uniform(1, 2, n), "dead": rng.uniform(0.2, 1, n), "wind": rng.uniform(0, 0.8, n)}
    formulas = {"cost": "mean(length*A)", "g": "mean(((dead*F + wind*W)/(A*S))^6)^(1/6) - 1"}
    return _problem({"A": {"bounds": [0.3, 6], "size": n}}, inputs, constants, formulas)


def reactors(n):
    """A process: temperatures that scatter, between too little conversion and too much by-product."""
    rng = np.random.default_rng(3)
    design = {"T": {"bounds": [300, 400], "size": n, "scatter": {"std": 2.0}}}
    constants = {"heat": rng.uniform(0.5, 1.5, n), "rate": rng.uniform(0.5, 1.5, n), "side": rng.uniform(0.3, 2, n)}
    formulas = {
        "cost": "mean(heat*((T - 280)/70)^2)",
        "g1": "exp(-3*mean(rate*exp(3000*(1/350 - 1/T)))) - 0.03",
        "g2": "mean(side*exp(6000*(1/350 - 1/T))) - 2.2",
    }
    return _problem(design, {}, constants, formulas)


def valley(n):
    """Waves on a bowl, with a limit that bends in the inputs."""
    rng = np.random.default_rng(4)
    inputs = {"u": normal(0, 0.3, size=n)} if n > 30 else {"u": normal(0, 0.1)}
    inputs["v"] = {"dist": "weibull", "mean": 1, "cov": 0.08}
    constants = {"centre": rng.uniform(0, 1.5, n), "steep": rng.uniform(0.5, 2, n)}
    formulas = {
        "cost": "1 + mean(steep*(x - centre)^2 + 0.15*sin(2*x)) + (mean(x) - 0.5)^2",
        "g": "mean((x + u)^2) - 0.7*v",
    }
    return _problem({"x": {"bounds": [-2, 2], "size": n}}, inputs, constants, formulas)


PROBLEMS = {own.__name__: own for own in (beam, tolerances, wing, truss, reactors, valley)}


class Work(NamedTuple):
    size: int
    budget: int
    near: float
    noise: float = 0.0
    has_wrong_sign: bool = False


WORK = {
    "30": Work(30, 60, 0.01),
    "100": Work(100, 150, 0.02),
    "noisy": Work(30, 100, 0.02, noise=0.05),
    "wrong": Work(30, 100, np.inf, has_wrong_sign=True),
}


class Adjoint:
    """One evaluation a call, with its gradients. `wrong` is a variable's component whose sign is turned."""

    def __init__(self, model, noise=0.0, wrong=None, seed=0):
        self.box, self.noise, self.wrong, self.rng = BlackBox(model), noise, wrong, np.random.default_rng(seed)
        self.calls = 0

    def __call__(self, **variables):
        self.calls += 1
        ends = np.cumsum([0, *map(np.size, variables.values())])
        spans = {name: slice(*own) for name, own in zip(variables, itertools.pairwise(ends))}
        rows = np.concatenate([np.ravel(own) for own in variables.values()]) + 1e-30j * np.eye(ends[-1])
        outputs = self.box(
            **{name: rows[:, own].reshape(-1, *np.shape(variables[name])) for name, own in spans.items()}
        )
        found = {"gradients": {}}
        for output, values in outputs.items():
            slopes = values.imag / 1e-30 * (1 + self.noise * self.rng.standard_normal(len(values)))
            if self.wrong:
                slopes[spans[self.wrong[0]].start + self.wrong[1]] *= -1
            found[output], found["gradients"][output] = values[0].real, {n: slopes[own] for n, own in spans.items()}
        return found


@cache
def best_of(name, size):
    formulas = PROBLEMS[name](size)
    table = api.run(api.from_dict(formulas | {"seed": 1}), workers=1).tables["pareto"]
    cost, risk = suite.judged(formulas, suite.design_in(table, formulas, {}))
    assert risk <= SAFE
    return cost


def trial(job):
    name, work, seed = job[0], WORK[job[1]], job[2]
    formulas = PROBLEMS[name](work.size)
    wrong = (next(iter(formulas["design"])), seed) if work.has_wrong_sign else None
    solver = Adjoint(formulas["model"], work.noise, wrong, seed)
    seen = formulas | {"model": {"vectorized": False, "gradients": True}, "seed": seed}
    began = time.process_time()
    result = api.run(api.from_dict(seen | {"optimizer": {"budget": work.budget}}, solver), workers=1)
    seconds, warnings = time.process_time() - began, " ".join(result.summary["warnings"])
    assert solver.calls <= work.budget
    cost, risk = suite.judged(formulas, suite.design_in(result.tables["pareto"], formulas, {}))
    return {
        "runs": solver.calls,
        "met": result.summary["verdict"]["best"] == "met",
        "excess": cost / best_of(name, work.size) - 1,
        "risk": risk,
        "seconds": seconds,
        "warned": f"by {wrong[0]}_{wrong[1] + 1}" in warnings if wrong else "contradict" in warnings,
    }


def main(works=tuple(WORK), problems=tuple(PROBLEMS)):
    with ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn")) as pool:
        begun = {
            key: [pool.submit(trial, (key[1], key[0], s)) for s in SEEDS] for key in itertools.product(works, problems)
        }
        for (label, name), futures in begun.items():
            work, rows = WORK[label], [own.result() for own in futures]
            runs, met, excess, risk, seconds, warned = np.transpose([list(row.values()) for row in rows])
            false = (met * (risk > SAFE)).sum()
            good = warned if work.has_wrong_sign else met * (excess <= work.near) * (1 - warned)
            measured = (
                f"{good.sum():.0f} of {len(rows)}; {met.sum():.0f} met, {false:.0f} falsely; {warned.sum():.0f} "
                f"warned; {np.median(runs):.0f} runs; {np.median(excess):+.2%} (worst {excess.max():+.2%}); "
                f"{seconds.max():.0f} s"
            )
            target = "named" if work.has_wrong_sign else f"met within {work.near:.0%} from {work.budget}"
            report(f"{name}, {label}", measured, target, good.all() and not false and seconds.max() < 300)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--work", nargs="+", default=list(WORK))
    parser.add_argument("--problems", nargs="+", default=list(PROBLEMS))
    given = parser.parse_args()
    main(given.work, given.problems)
