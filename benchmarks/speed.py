"""Whole processes side by side. Each gidf run validates its front and draws its report."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.problems import CONFIGS, mv4
from benchmarks.tools import GIDF, process, report

PAPER = CONFIGS / "mv4_n6.toml"
POPULATION, GENERATIONS, SAMPLES = 4000, 1000, 2500
UNSPLIT = """formulas = { f = "mean((2*pi - u) * cos(u*d/3))" }
[design]
d = { bounds = [0, 6.283185307179586], size = 6 }
[uncertain]
u = { dist = "uniform", bounds = [0, 3], size = 6 }"""


def peer(kind, generations):
    rng = np.random.default_rng(1)
    u = rng.uniform(0, 3, (SAMPLES, 6))
    if kind == "pymoo":
        from benchmarks.peers import nsga2

        nsga2(
            lambda d: np.quantile(mv4(d, u), [0.001, 0.999]),
            np.zeros(6),
            np.full(6, 2 * np.pi),
            POPULATION,
            generations,
            1,
        )
        return
    for d in rng.uniform(0, 2 * np.pi, (generations * POPULATION, 6)):
        np.quantile(((2 * np.pi - u) * np.cos(u * d / 3)).mean(axis=1), [0.001, 0.999])


def scaled_peer(kind):
    """The seconds of the whole run, from processes that run 2 and 7 generations."""
    code = f"import sys; sys.path.insert(0, {str(CONFIGS.parent)!r})\n"
    code += f"from benchmarks.speed import peer; peer({kind!r}, %d)"
    short, long = (process(sys.executable, "-c", code % count)[0] for count in (2, 7))
    return short + (long - short) / 5 * (GENERATIONS - 2)


def optimize(path, *changes):
    return process(GIDF, "optimize", path, *(word for change in changes for word in ("--set", change)))


def main():
    optimize(PAPER, "optimizer.generations=2")  # fills the caches of compiled code
    seconds, megabytes = min(optimize(PAPER) for _ in range(2))
    ratio = (theirs := scaled_peer("pymoo")) / seconds
    report(
        "the paper's run, against pymoo (scaled from 5 generations)",
        f"{ratio:.0f}x ({seconds:.1f} s, {theirs:,.0f} s)",
        ">= 100x, goal 300x",
        ratio >= 100,
    )
    report("its peak memory", f"{megabytes:.0f} MB", "< 500 MB", megabytes < 500)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "unsplit.toml")).write_text(PAPER.read_text().replace('function = "mv4"\nn = 6', UNSPLIT))
        ratio = (theirs := scaled_peer("numpy")) / (ours := optimize(path)[0])
    report(
        "a formula that cannot be split, against NumPy (scaled)",
        f"{ratio:.0f}x ({ours:.1f} s, {theirs:,.0f} s)",
        ">= 30x",
        ratio >= 30,
    )
    for what, change in (
        ("samples", f"sampling.samples={10 * SAMPLES}"),
        ("population", f"optimizer.population={10 * POPULATION}"),
    ):
        ratio = optimize(PAPER, change)[0] / seconds
        report(f"ten times the {what}", f"{ratio:.1f}x the time", "<= 12x", ratio <= 12)
    ours, theirs = (
        min(process(*words)[0] for _ in range(9))
        for words in ([GIDF, "--help"], [sys.executable, "-c", "import typer, rich"])
    )
    report(
        "`gidf --help`, against importing Typer and Rich", f"{ours / theirs:.1f}x the time", "< 3x", ours < 3 * theirs
    )
