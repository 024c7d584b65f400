"""Whole processes side by side. Each gidf run validates its front and draws its report."""

import compileall
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import gidf_cli
from benchmarks.problems import CONFIGS, mv4
from benchmarks.tools import GIDF, process, report, run_parts
from gidf_cli import api

FIRST_RELEASE = "5189bdc"
PAPER = CONFIGS / "mv4_n6.toml"
POPULATION, GENERATIONS, SAMPLES = 4000, 1000, 2500
UNSPLIT = """formulas = { f = "mean((2*pi - u) * cos(u*d/3))" }
[design]
d = { bounds = [0, 6.283185307179586], size = 6 }
[uncertain]
u = { dist = "uniform", bounds = [0, 3], size = 6 }"""


def peer(kind, generations):
    rng = np.random.default_rng(1)
    u = rng.uniform(0, 3, (SAMPLES, 6))  # the paper's run samples plainly too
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


@contextmanager
def release(commit):
    """The command of an earlier release, from git's history."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(f"git archive {commit} gidf_cli | tar x -C {folder}", shell=True, check=True, cwd=CONFIGS.parent)
        for package in (folder, Path(gidf_cli.__file__).parent):  # as an installation does
            compileall.compile_dir(package, quiet=1)
        command = ["env", f"PYTHONPATH={folder}", sys.executable, "-P", "-m", "gidf_cli"]
        process(*command, "optimize", PAPER, "--set", "optimizer.generations=30")  # fills the caches of compiled code
        yield command


def almost_no_work(command, *words):
    small = ("optimizer.population=20", "optimizer.generations=1", "sampling.samples=40", "validation.samples=200")
    return min(
        process(*command, "optimize", PAPER, *(word for own in small for word in ("--set", own)), *words)[0]
        for _ in range(4)
    )


def against_the_first_release():
    optimize(PAPER, "optimizer.generations=30")
    with release(FIRST_RELEASE) as old, tempfile.TemporaryDirectory() as folder:
        turns = [process(*own, "optimize", PAPER, "--out", f"{folder}/{i}") for i, own in enumerate([[GIDF], old] * 3)]
        (ours, megabytes), (theirs, _) = min(turns[::2]), min(turns[1::2])
        tables = [api.open_run(f"{folder}/{i}").tables for i in range(2)]
        assert all(
            np.array_equal(tables[0][name][key], column, column.dtype.kind == "f")
            for name, table in tables[1].items()
            for key, column in table.items()
        )
        report(
            "the paper's run, with the same tables",
            f"{theirs / ours:.2f}x ({ours:.1f} s, {theirs:.1f} s)",
            ">= 2x",
            theirs >= 2 * ours,
        )
        report("its peak memory", f"{megabytes:.0f} MB", "< 500 MB", megabytes < 500)
        for what, words in (("with", []), ("without", ["--no-plots"])):
            ours, theirs = almost_no_work([GIDF], *words), almost_no_work(old, *words)
            report(
                f"a run of almost no work, {what} pictures",
                f"{theirs / ours:.2f}x ({ours:.2f} s, {theirs:.2f} s)",
                ">= 2x",
                theirs >= 2 * ours,
            )


def starter():
    with release(FIRST_RELEASE) as old:
        ours, theirs = (process(*command, "optimize", CONFIGS / "starter.toml")[0] for command in ([GIDF], old))
    report("the starter", f"{theirs / ours:.1f}x ({ours:.1f} s, {theirs:.0f} s)", ">= 8x", theirs >= 8 * ours)


def against_peers():
    ratio = (theirs := scaled_peer("pymoo")) / (ours := min(optimize(PAPER)[0] for _ in range(3)))
    report(
        "the paper's run, against pymoo (scaled)",
        f"{ratio:.0f}x ({ours:.1f} s, {theirs:,.0f} s)",
        "goal 300x",
        ratio >= 300,
    )
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "unsplit.toml")).write_text(PAPER.read_text().replace('function = "mv4"\nn = 6', UNSPLIT))
        ratio = (theirs := scaled_peer("numpy")) / (ours := optimize(path)[0])
    report(
        "a formula that cannot be split, against NumPy (scaled)",
        f"{ratio:.0f}x ({ours:.1f} s, {theirs:,.0f} s)",
        ">= 60x",
        ratio >= 60,
    )


def two_cores():
    def search(workers):
        return process(GIDF, "optimize", PAPER, "--workers", workers, "--no-plots", "--set", "validation.samples=0")[0]

    one, two = np.min([(search(1), search(2)) for _ in range(3)], axis=0)
    with ThreadPoolExecutor(2) as threads:
        apart = 2 * one / max(threads.map(search, [1, 1]))
    report(
        "the paper's search on two cores against one",
        f"{one / two:.2f}x (two runs side by side: {apart:.2f}x)",
        "within 10%",
        one / two >= 0.9 * apart,
    )


def first_run():
    with tempfile.TemporaryDirectory() as folder:
        command = [
            "env",
            f"NUMBA_CACHE_DIR={folder}",
            f"GIDF_CACHE_DIR={folder}",
            GIDF,
            "optimize",
            CONFIGS / "starter.toml",
        ]
        extra = process(*command)[0] - process(*command)[0]
    report("the starter's first run, which compiles", f"{extra:+.1f} s", "<= 10 s", extra <= 10)


def growth():
    """On a tenth of the paper's generations."""
    short = "optimizer.generations=100"
    base = np.array(optimize(PAPER, short))
    for what, change in (
        ("samples", f"sampling.samples={10 * SAMPLES}"),
        ("designs", f"optimizer.population={10 * POPULATION}"),
        ("variables and inputs", "model.n=60"),
    ):
        time, memory = optimize(PAPER, short, change) / base
        report(
            f"ga: ten times the {what}",
            f"{time:.1f}x the time, {memory:.1f}x the memory",
            "<= 12x",
            max(time, memory) <= 12,
        )
    for what, words, budget in (
        (
            "adaptive",
            ["optimize", "--set", "optimizer={}", "--set", "objectives.quantiles=[0.9]"],
            ("optimizer", 10**6),
        ),
        (
            "surrogate",
            ["optimize", "--set", "optimizer={method='surrogate',budget=200}", "--set", "objectives.quantiles=[0.9]"],
            ("optimizer", 100),
        ),
        ("analyze", ["analyze", "--at", "d=4"], ("analyze", 10**6)),
    ):
        (section, count), usual = budget, [GIDF, words[0], PAPER, *words[1:], "--set"]
        for more, changes in (
            ("variables and inputs", ["model.n=2", "model.n=20"]),
            ("evaluations", [f"{section}.budget={count}", f"{section}.budget={10 * count}"]),
        ):
            small, large = (np.array(process(*usual, change)) for change in changes)
            time, memory = large / small
            measured = f"{time:.1f}x the time, {memory:.1f}x the memory"
            report(f"{what}: ten times the {more}", measured, "<= 12x", max(time, memory) <= 12)


def main():
    run_parts(against_the_first_release, starter, against_peers, two_cores, first_run, growth)
