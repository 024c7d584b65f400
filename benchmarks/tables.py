"""How the time grows with a table: a long catalogue, and a logger's file."""

import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from benchmarks.cheap import LAST_RELEASE
from benchmarks.speed import release
from benchmarks.tools import GIDF, process, report, run_parts
from gidf_cli import api

RISK = 0.01
CHOICE = {
    "seed": 1,
    "uncertain": {"u": {"dist": "normal", "mean": 0, "std": 1}},
    "model": {"formulas": {"f": "k - 8 - u"}},
    "objectives": {"minimize": {"a": "area"}, "subject_to": [f"prob(f < 0) <= {RISK}"]},
}
LOGGED = """seed = 1
design.w.bounds = [1, 2]
uncertain.u = { data = "log.csv", column = "wind", weights = "hours", paired = true }
uncertain.v = { data = "log.csv", column = "wave", paired = true }
model.formulas.f = "w + u * v"
objectives.minimize.a = "mean(f)"
"""


def chosen(rows, folder):
    """The seconds for an evaluation, and the area found over that of enumeration."""
    rng = np.random.default_rng(rows)
    area = rng.uniform(1, 5, rows)
    k = 4 * area + rng.uniform(0, 3, rows)
    (path := Path(folder, f"{rows}.csv")).write_text(
        "name,area,k\n" + "".join(map("P{},{},{}\n".format, range(rows), area, k))
    )
    began = time.perf_counter()
    found = api.run(api.from_dict(CHOICE | {"design": {"p": {"table": str(path)}}}))
    each = (time.perf_counter() - began) / sum(found.summary["evaluations"].values())
    return each, found.tables["pareto"]["a"][0] / area[k - 8 >= -ndtri(RISK)].min()


def catalogue():
    with tempfile.TemporaryDirectory() as folder:
        _, (short, _), (long, ratio) = (chosen(rows, folder) for rows in (100, 200, 20_000))  # the first compiles
    report("an evaluation with 20,000 rows against 200", f"{long / short:.2f}x", "2x", long <= 2 * short)
    report("its area above that of enumeration", f"{ratio - 1:.3%}", "0%", abs(ratio - 1) < 1e-9)


def logger():
    with tempfile.TemporaryDirectory() as folder, release(LAST_RELEASE) as before:
        values = np.random.default_rng(1).uniform(1, 10, (500_000, 3))
        np.savetxt(
            Path(folder, "log.csv"), values, "2024-01-05 10:00,%.2f,%.2f,%.2f", header="t,wind,wave,hours", comments=""
        )
        (path := Path(folder, "log.toml")).write_text(LOGGED)
        now, then = (min(process(*command, "check", path) for _ in range(2)) for command in ([GIDF], before))
    report("500,000 rows with a date", f"{then[0] / now[0]:.1f}x ({now[0]:.1f} s)", "3x as fast", then[0] >= 3 * now[0])
    report("their memory", f"{now[1] / then[1]:.2f}x ({now[1]:.0f} MB)", "0.5x", now[1] <= then[1] / 2)


def main():
    run_parts(logger, catalogue)  # a child's peak memory is at least that of this process when it starts
