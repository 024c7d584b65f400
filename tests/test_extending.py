"""A statistic, a law and an optimizer each take one new file and one line, here in a copy of the package."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import ROOT, write

STATISTIC = """
import numpy as np
from gidf_cli.stats.statistic import Statistic

class RootMeanSquare(Statistic):
    name, rises_with_outcomes = "rms", False

    def of_finite(self, outcomes):
        return np.sqrt(np.average(outcomes.all**2, axis=1, weights=outcomes.weights))
"""
LAW = """
from gidf_cli.uncertainty.law import Family, Law

RAMP = Family(lambda top: Law(lambda unit: top * unit**0.5, 0, top), ("top",))
"""
OPTIMIZER = """
from gidf_cli.base.seeds import stream
from gidf_cli.models.model import ByCost
from gidf_cli.readers.fields import Section
from gidf_cli.search.archive import Archive
from gidf_cli.search.interface import BUDGET_SPENT, Method, Optimizer, State

class Settings(Section):
    darts: int = 10

class Darts(Optimizer):
    def __init__(self, problem, darts):
        self.problem, self.darts = problem, darts

    def start(self):
        return State(0, Archive.empty(self.problem.criteria))

    def step(self, state):
        problem, rng = self.problem, stream(self.problem.seed, "darts", state.generation)
        if problem.budget.left < 64 * self.darts:
            return BUDGET_SPENT
        sample = problem.sample(64, "sobol", stream(problem.seed, "sample"))
        scored = problem.score(rng.random((self.darts, problem.space.size)), sample)
        return State(state.generation + 1, state.archive.updated(scored, problem.criteria, problem.capacity))

class DartsMethod(Method):
    settings, defaults = Settings, {"optimizer.budget": ByCost(6400, 6400, 6400)}

    def optimizer(self, problem, settings):
        return Darts(problem, settings.darts)
"""
EXPERIMENT = """
seed = 1
design.d.bounds = [0, 3]
uncertain.u = { dist = "ramp", top = 3 }
objectives.minimize.miss = "rms(f)"
optimizer = { method = "darts", darts = 20 }
"""
SCRIPT = """
import json, tomllib
from gidf_cli import api
front = api.run(api.from_dict(tomllib.load(open("e.toml", "rb")), lambda d, u: d - u)).tables["pareto"]
print(json.dumps({name: column.tolist()[0] for name, column in front.items()}))
"""


def test_one_file_and_one_line_each():
    package = Path(shutil.copytree(ROOT / "gidf_cli", "gidf_cli"))
    for file, text, registry, line in (
        (
            "stats/kinds/rms.py",
            STATISTIC,
            "stats/kinds/__init__.py",
            'from .rms import RootMeanSquare as R; STATISTICS["rms"] = R',
        ),
        (
            "uncertainty/laws/ramp.py",
            LAW,
            "uncertainty/laws/__init__.py",
            'from .ramp import RAMP; FAMILIES["ramp"] = RAMP',
        ),
        (
            "search/darts.py",
            OPTIMIZER,
            "search/methods.py",
            'from .darts import DartsMethod; METHODS["darts"] = DartsMethod()',
        ),
    ):
        write(package / file, text)
        write(package / registry, f"{(package / registry).read_text()}{line}\n")
    write("e.toml", EXPERIMENT)
    best = json.loads(subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True).stdout)
    assert best["d"] == pytest.approx(2, abs=0.06)  # the ramp's mean
    assert best["miss_lo"] < (0.5 + (best["d"] - 2) ** 2) ** 0.5 < best["miss_hi"]
