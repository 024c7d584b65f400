"""Design problems with known optima, as solvers and in variants. Those in held_out/ play no part in any tuning."""

import csv
import re
import tomllib
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks import design
from gidf_cli import api

HERE = Path(__file__).parent
VARIANTS = ("plain", "rescaled", "reordered", "wide", "rounded")
ROUNDED_DIGITS = 4
ORACLE_BUDGET = 400_000


@dataclass(frozen=True)
class Problem:
    """`settings` hold the model as formulas."""

    settings: dict
    best: float
    is_held_out: bool = False


def _in_folder(name):
    with (HERE / name / "best.csv").open() as table:
        for row in csv.DictReader(table):
            settings = tomllib.loads((HERE / name / f"{row['problem']}.toml").read_text())
            yield row["problem"], Problem(settings, float(row["best"]), name == "held_out")


def _portfolio(assets):
    settings, excess = design.portfolio(assets, 1, on_simplex=False)
    even = np.ones(assets)
    return Problem(settings, judged(settings, {"d": even.tolist()})[0] / (1 + excess(even)))


@cache
def problem(name):
    if name.startswith("portfolio"):
        return _portfolio(int(name.split("_")[1]))
    if name == "hartmann_tolerance":
        return Problem(design.hartmann(1), design.HARTMANN_BEST)
    if name in design.CASES:
        return Problem(design.CASES[name].settings(1), design.CASES[name].best)
    return {**dict(_in_folder("tuning")), **dict(_in_folder("held_out"))}[name]


TUNING = [*design.CASES, *dict(_in_folder("tuning")), "hartmann_tolerance", "portfolio_30", "portfolio_100"]
HELD_OUT = [*dict(_in_folder("held_out"))]


class Solver:
    """The formulas as a function that takes one evaluation a call, and counts its calls."""

    def __init__(self, settings, units=None, digits=None):
        self.model, self.units, self.digits, self.calls = api.from_dict(settings).model, units or {}, digits, 0

    def __call__(self, **variables):
        self.calls += 1
        row = [np.ravel(variables[v.name]) / self.units.get(v.name, 1) for v in self.model.arguments.layout.variables]
        outputs = self.model.call((), np.concatenate(row))
        return {name: float(f"{value:.{self.digits or 17}g}") for name, value in outputs.items() if name.isidentifier()}


def _widened(settings):
    """Each continuous variable's range is ten times as wide. One that starts at 0 or above keeps its lower bound."""
    for variable in settings["design"].values():
        if not variable.get("integer"):
            low, high = np.moveaxis(np.array(variable["bounds"], dtype=float), -1, 0)
            start = np.where(low < 0, low - 4.5 * (high - low), low)
            variable["bounds"] = np.stack([start, start + 10 * (high - low)], axis=-1).tolist()
    return settings


def _rescaled(settings):
    """Design variables in other units, a millionth and ten thousand times the old by turns. Returns the factors."""
    names = [name for name, variable in settings["design"].items() if not variable.get("integer")]
    units = {name: (1e-6, 1e4)[i % 2] for i, name in enumerate(names)}
    for name, unit in units.items():
        variable = settings["design"][name]
        variable["bounds"] = (unit * np.array(variable["bounds"])).tolist()
        for key in variable.get("scatter", {}).keys() & {"std", "half_width"}:
            variable["scatter"][key] = (unit * np.array(variable["scatter"][key])).tolist()

    def converted(item):
        if isinstance(item, dict):
            return {key: converted(value) for key, value in item.items()}
        if isinstance(item, list):
            return list(map(converted, item))
        return re.sub(
            r"\b([A-Za-z_]\w*)(\[[^\]]*\])?", lambda m: f"({m[0]}/{units[m[1]]})" if m[1] in units else m[0], item
        )

    settings["objectives"] = converted(settings["objectives"])
    return units


def as_solver(name, variant):
    """The formulas' settings, those that gidf sees, the solver, and the factor of each rescaled variable."""
    formulas = deepcopy(problem(name).settings)
    formulas = _widened(formulas) if variant == "wide" else formulas
    seen = deepcopy(formulas)
    units = _rescaled(seen) if variant == "rescaled" else {}
    if variant == "reordered":
        seen |= {key: dict(reversed(seen.get(key, {}).items())) for key in ("design", "uncertain")}
    seen["model"] = {"vectorized": False, "constants": formulas["model"].get("constants", {})}
    if variant == "wide":  # the formulas may have no value so far out
        formulas["model"]["on_failure"] = seen["model"]["on_failure"] = "worst"
    return formulas, seen, Solver(formulas, units, ROUNDED_DIGITS if variant == "rounded" else None), units


def judged(formulas, at):
    """A design's true cost, and its largest true risk as a multiple of the bound. A plain constraint gives 0 or inf.

    They come from `gidf analyze` on the formulas, whose own error is in the `tails` benchmark.
    """
    experiment = api.from_dict(formulas | {"seed": 99, "at": at, "analyze": {"budget": ORACLE_BUDGET}})
    table, criteria = api.run(experiment, "analyze", workers=1).tables["analysis"], experiment.criteria
    risks = [0.0]
    for constraint, value in zip(criteria.constraints, table["value"][1:]):
        if criteria.is_chance(constraint):
            risks.append(value / constraint.bound if constraint.sign > 0 else (1 - value) / (1 - constraint.bound))
        elif constraint.sign * (value - constraint.bound) > 1e-9 * max(1, abs(constraint.bound)):
            risks.append(np.inf)
    return float(table["value"][0]), float(max(risks))


def design_in(table, formulas, units):
    """The first row of a front, as [at] takes it."""
    layout = api.from_dict(formulas).space.layout
    found = {
        v.name: np.array([table[column][0] for column in v.columns]) / units.get(v.name, 1) for v in layout.variables
    }
    return {v.name: found[v.name].tolist() if v.size else float(found[v.name][0]) for v in layout.variables}


@cache
def best_of(name, variant):
    """A wider box may hold a better design, so the search on formulas looks there."""
    if variant != "wide":
        return problem(name).best
    formulas = as_solver(name, variant)[0]
    table = api.run(api.from_dict(formulas | {"seed": 1}), workers=1).tables["pareto"]
    cost, risk = judged(formulas, design_in(table, formulas, {}))
    return min(problem(name).best, cost if risk <= 1.05 else np.inf)
