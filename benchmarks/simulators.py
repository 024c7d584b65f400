"""What gidf adds to a user's own model. gidf's times are those of whole processes, without pictures."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import problems
from benchmarks.tools import GIDF, best_of, process, report

EXPERIMENT = """seed = 1
design.d = {{ bounds = [0, 6.28], size = 6 }}
uncertain.u = {{ dist = "uniform", bounds = [0, 3], size = 6 }}
objectives.quantiles = [0.001, 0.999]
sampling.samples = {samples}
optimizer = {{ method = "ga", population = {population}, generations = {generations} }}
validation.samples = 0
[model]
{model}
"""
BUSY = "def f(d, u):\n    return sum(i * i % 7 for i in range(1_000_000)) + d[0] + u[0]\n"
PROGRAM = ["sh", "-c", "sleep 0.05; echo 1.5"]


def seconds(folder, workers, **settings):
    (path := Path(folder, "experiment.toml")).write_text(EXPERIMENT.format(**settings))
    return process(GIDF, "optimize", path, "--workers", workers, "--no-plots")[0]


def main():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "busy.py").write_text(BUSY)
        busy = {"samples": 40, "population": 20, "generations": 2, "model": 'python = "busy.py:f"\nvectorized = false'}
        ratio = seconds(folder, 1, **busy) / seconds(folder, 2, **busy)
        report("a CPU-bound Python model: two workers against one", f"{ratio:.2f}x", ">= 1.8x", ratio >= 1.8)

        rng = np.random.default_rng(1)
        u, designs = rng.uniform(0, 3, (2500, 6)), rng.uniform(0, 6.28, (4000, 6))
        own = 20 * best_of(3, lambda: [np.quantile(problems.mv4(d, u), [0.001, 0.999]) for d in designs])
        added = (
            seconds(
                folder, 1, samples=2500, population=4000, generations=20, model=f"python = '{problems.__file__}:mv4'"
            )
            / own
            - 1
        )
        report("added to a vectorised NumPy model and its quantiles", f"{added:+.1%}", "<= 10%", added <= 0.1)

        own = (
            800
            * best_of(1, lambda: [subprocess.run(PROGRAM, capture_output=True, check=True) for _ in range(100)])
            / 100
        )
        added = (
            seconds(
                folder,
                1,
                samples=40,
                population=20,
                generations=1,
                model=f"command = {PROGRAM}\noutputs.f.regex = '(.+)'",
            )
            / own
            - 1
        )
        report("added to 800 runs of a program that takes 50 ms", f"{added:+.1%}", "<= 10%", added <= 0.1)
