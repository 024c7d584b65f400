"""The paper's GA at the paper's settings, and the honesty of its intervals, against the oracle."""

import numpy as np

from benchmarks.oracle import designs_of, mv4_quality, mv4_quantiles
from benchmarks.problems import CONFIGS
from benchmarks.tools import SEEDS, report, summary
from gidf_cli import api


def front(name, seed, changes=None):
    return api.run(api.load(CONFIGS / f"{name}.toml", {"seed": seed} | (changes or {}))).tables["pareto"]


def covered(table):
    truth = np.array([mv4_quantiles(design) for design in designs_of(table)]).T
    return [
        (table[f"{name}_lo"] <= own) & (own <= table[f"{name}_hi"]) for name, own in zip(("q_0.001", "q_0.999"), truth)
    ]


def main():
    for n, target in ((1, 0.98), (2, 0.97), (6, 0.88)):
        quality = [mv4_quality(designs_of(front(f"mv4_n{n}", seed))) for seed in SEEDS]
        report(f"MV4 n = {n}: true quality", summary(quality), f">= {target}", np.median(quality) >= target)
    small = {"optimizer.population": 100, "optimizer.generations": 30, "optimizer.front_size": 4}
    rate = np.mean([np.mean(covered(front("mv4_n6", seed, small))) for seed in range(200)])
    report(
        "95% intervals that hold the true quantile (200 seeds, short runs at n = 6)",
        f"{rate:.1%}",
        "about 95%",
        0.93 < rate < 0.98,
    )
    tables = [front("cantilever", seed) for seed in SEEDS]
    errors = [abs(table["area"][table["feasible"]].min(initial=np.inf) / 9.52 - 1) for table in tables]
    report(
        "cantilever: the feasible area's distance from 9.52", summary(errors, max), "<= 0.01", np.median(errors) <= 0.01
    )
