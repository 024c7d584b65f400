"""[objectives]: formulas of statistics, turned into criteria and the query that feeds them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from gidf_cli.base.errors import Faults, InputError, suggest
from gidf_cli.base.files import locate
from gidf_cli.base.numbers import plain
from gidf_cli.base.sheet import read_sheet
from gidf_cli.experiment import schema
from gidf_cli.experiment.fields import level_fault
from gidf_cli.formula.graph import INPUT, OUTPUT, STATISTIC, Node, apply, const, leaf, substitute, walk
from gidf_cli.formula.lower import CONSTANTS, Lowering, Value
from gidf_cli.formula.operations import TRUTHS
from gidf_cli.formula.parser import Tree, parse
from gidf_cli.models.criteria import Criteria, Criterion
from gidf_cli.models.model import Model
from gidf_cli.models.query import Query
from gidf_cli.stats.statistic import Statistic, exact_level

_WITH_LEVEL = ("q", "cvar", "q_belief", "q_plausibility")
_OF_EVENT = ("prob", "belief", "plausibility")
_STATISTICS = (*_WITH_LEVEL, *_OF_EVENT, "std", "var", "median", "distance")
_RISING = ("add", "sub", "minimum", "maximum", "sqrt", "cbrt", "exp", "log", "log10", "log2", "tanh", "atan", "erf")
_EITHER = ("mean", "min", "max")  # statistics of an output, and reductions of a vector


def single_output(model: Model, chosen: str | None) -> str:
    """The output that `quantiles` and the commands about one output use."""
    names = model.output_names
    if names is None:
        return chosen or "f"
    if chosen is None and len(names) > 1:
        raise InputError(f'the model has several outputs. Pick one with output = "name": {", ".join(names[:12])}.')
    if chosen is not None and chosen not in names:
        raise InputError(f'the model has no output "{chosen}".{suggest(chosen, names)}')
    return chosen or names[0]


def _read_template(path: Path) -> tuple[tuple[float, ...], tuple[float, ...]]:
    sheet = read_sheet(path, ["level", "probability", "value"])
    level = "probability" if sheet.find("level") is None and sheet.find("probability") is not None else "level"
    rows = sheet.columns([level, "value"])
    levels, values = rows[np.lexsort(rows.T[::-1])].T
    if levels[0] < 0 or levels[-1] > 1:
        raise InputError(f"{path}: the level {level_fault(levels[0] if levels[0] < 0 else levels[-1])}")
    if (np.diff(values) < 0).any():
        raise InputError(f"{path}: the values fall as the level rises, so this is no quantile curve. Check its rows.")
    return tuple(levels.tolist()), tuple(values.tolist())


def _slope_sign(node: Node, index: int) -> int:
    """1 if `node` rises with one of its arguments, -1 if it falls, and 0 if that depends."""
    other = node.args[index - 1]
    if node.op == "mul" or (node.op == "div" and index == 0):
        return int(np.sign(other.value)) if other.op == "const" else 0
    return -1 if node.op == "neg" or (node.op == "sub" and index == 1) else int(node.op in _RISING)


def _directions(root: Node) -> dict[Node, int]:
    """The same for `root` and each node under it."""
    directions = {root: 1}
    for node in reversed(walk([root])):
        for i, arg in enumerate(node.args):
            direction = directions[node] * _slope_sign(node, i)
            directions[arg] = direction if directions.get(arg, direction) == direction else 0
    return directions


class CriteriaBuilder(Lowering):
    """Lowers objectives. A statistic becomes a leaf that holds its kind and series until `finish` numbers it."""

    def __init__(self, model: Model, scope: Mapping[str, Value], folder: Path, has_focal: bool) -> None:
        outputs: dict[str, Value] = {}
        for name in model.output_names or ():
            vector, bracket, _ = name.partition("[")
            so_far = outputs.get(vector, ())
            outputs[vector] = (
                (*so_far, leaf("output", name)) if bracket and isinstance(so_far, tuple) else leaf("output", name)
            )
        super().__init__({**scope, **outputs})
        self.model, self.folder, self.has_focal = model, folder, has_focal
        self.series: dict[Node, int] = {}
        self.files: list[Path] = []

    def name(self, name: str) -> Value:
        if self.model.output_names is None and name not in self.scope and name not in CONSTANTS:
            return leaf("output", name)
        return super().name(name)

    def functions(self) -> list[str]:
        return [*_STATISTICS, *super().functions()]

    def statistic(self, kind: str, series: Node, level: Fraction = Fraction(0), **details: object) -> Node:
        if series.needs & STATISTIC:
            raise InputError("a statistic cannot be taken of another statistic.")
        index = self.series.setdefault(series, len(self.series))
        return leaf("statistic", Statistic(kind, index, level, **details))  # type: ignore[arg-type]

    def call(self, tree: Tree) -> Value:
        name, parts = "q" if tree.text == "quantile" else tree.text, tree.parts
        if name not in _STATISTICS and not (name in _EITHER and len(parts) == 1):
            return super().call(tree)
        if len(parts) != (wanted := 2 if name in (*_WITH_LEVEL, "distance") else 1):
            example = {"distance": 'f, "envelope.csv"'}.get(
                name, "f, 0.95" if wanted == 2 else "f <= 1" if name in _OF_EVENT else "f"
            )
            raise InputError(f"{name} takes {wanted} argument(s), as in {name}({example}).")
        value = self.value(parts[0])
        items = value if isinstance(value, tuple) else (value,)
        random = any(item.needs & (OUTPUT | INPUT) for item in items)
        if name in _EITHER and (not random or len(items) > 1):
            return self.reduce(name, value)
        if len(items) > 1:
            raise InputError(f"{name} needs one number a sample, not a vector. Reduce it with sum, mean, min or max.")
        return self._statistic_of(name, items[0], parts[-1])

    def _statistic_of(self, name: str, series: Node, last: Tree) -> Node:
        if ("belief" in name or "plausibility" in name) and not self.has_focal:
            raise InputError(f"{name} needs an input with focal elements. Add one, or use prob and q.")
        if name in _WITH_LEVEL:
            if not 0 <= (level := self.exact(last)) <= 1:
                raise InputError(f"the level {level_fault(float(level) if abs(level) < 1e300 else math.inf)}")
            return self.statistic(name, series, level)
        if name in ("min", "median", "max"):
            return self.statistic("q", series, Fraction(("min", "median", "max").index(name), 2))
        if name == "distance":
            if last.kind != "text":
                raise InputError('distance takes a file name in quotes, as in distance(f, "envelope.csv").')
            self.files.append(locate(self.folder, last.text))
            return self.statistic(name, series, template=_read_template(self.files[-1]))
        if name not in _OF_EVENT:
            return self.statistic("prob" if name == "mean" and series.op in TRUTHS else name, series)
        if series.op not in TRUTHS and series not in (const(0), const(1)):
            raise InputError(f"{name} takes a comparison, as in {name}(f <= 1).")
        if name == "prob":
            return self.statistic(name, series)
        if series.op not in ("lt", "le"):
            return self.statistic(name, -series + 0.5)
        return self.statistic(name, series.args[0] - series.args[1], strict=series.op == "lt")

    def certain(self, tree: Tree) -> Node:
        node = self.scalar(tree)
        if node.needs & (OUTPUT | INPUT):
            loose = next(n.value for n in walk([node]) if n.op in ("output", "input"))
            name = loose if isinstance(loose, str) else self.model.inputs.columns[loose]
            raise InputError(
                f"{name} varies from sample to sample. Take a statistic of it, such as mean({name}) or q({name}, 0.95)."
            )
        return node

    def constraint(self, name: str, text: str) -> list[Criterion]:
        tree = parse(text)
        if tree.kind != "compare" or set(tree.signs) & {"eq", "ne"}:
            raise InputError('write an inequality, such as "prob(f > 0) <= 0.01".')
        found = []
        for i, sign in enumerate(tree.signs):
            left, right = (self.certain(part) for part in tree.parts[i : i + 2])
            direction = 1 if sign in ("lt", "le") else -1
            if left.op == "const":
                left, right, direction = right, left, -direction
            node, bound = (left, right.value) if right.op == "const" else (apply("sub", left, right), 0.0)
            if not math.isfinite(bound):
                raise InputError("the bound is not a finite number.")
            if node.op == "statistic" and node.value.kind in _OF_EVENT and not 0 <= bound <= 1:
                raise InputError(f"the bound {level_fault(bound)}")
            own = name if len(tree.signs) == 1 else f"{name}_{i + 1}"
            found.append(Criterion(own, text, node, direction, bound, strict=sign in ("lt", "gt")))
        return found

    def finish(self, objectives: list[Criterion], constraints: list[Criterion]) -> Criteria:
        """Number the statistics. Each learns which way a failed evaluation should push it."""
        tolerant, numbers = self.model.on_failure == "worst", dict[Statistic, int]()

        def numbered(criterion: Criterion) -> Criterion:
            directions = _directions(criterion.node)

            def number(statistic: Statistic) -> Node:
                worst = criterion.sign * directions[leaf("statistic", statistic)] if tolerant else 1
                return leaf("statistic", numbers.setdefault(replace(statistic, worst=worst), len(numbers)))

            return replace(criterion, node=substitute([criterion.node], "statistic", number)[0])

        goals, limits = tuple(map(numbered, objectives)), tuple(map(numbered, constraints))
        return Criteria(goals, limits, Query.of(list(self.series), list(numbers)), self.model.designs, tolerant)

    def build(self, spec: schema.Objectives, faults: Faults) -> Criteria | None:
        objectives, constraints = [], []
        if spec.quantiles:
            with faults.at("[objectives] quantiles"):
                output = single_output(self.model, spec.output)
                for level in spec.quantiles:
                    node = self.statistic("q", leaf("output", output), exact_level(level))
                    objectives.append(Criterion(f"q_{plain(level)}", f"q({output}, {plain(level)})", node, 1))
        for key, sign in (("minimize", 1), ("maximize", -1)):
            for name, text in (getattr(spec, key) or {}).items():
                with faults.at(f"[objectives] {key} {name[:60]}"):
                    objectives.append(Criterion(name, text, self.certain(parse(text)), sign))
        for name, text in (spec.subject_to or {}).items():
            with faults.at(f'[objectives] subject_to "{text[:80]}"'):
                constraints += self.constraint(name, text)
        if not objectives:
            return None
        return self._with_free_columns(self.finish(objectives, constraints), faults)

    def _with_free_columns(self, criteria: Criteria, faults: Faults) -> Criteria:
        designs = self.model.designs.columns
        taken = {"id", "feasible", "nondominated", "source", *designs}
        for criterion in criteria.all:
            columns = {criterion.name + suffix for suffix in ("", "_lo", "_hi", "_search")}
            if criterion.name in designs and criterion.node is leaf("design", designs.index(criterion.name)):
                columns.remove(criterion.name)  # the objective is that variable, so one column serves both
            if (
                not criterion.name.strip()
                or not criterion.name.isprintable()
                or criterion.name != criterion.name.strip()
            ):
                faults.add(f"[objectives]: {criterion.name!r} cannot head a column. Use printable text, unpadded.")
            elif clash := columns & taken:
                faults.add(f'[objectives]: pareto.csv would have two columns "{min(clash)}". Rename or remove one.')
            taken |= columns
        return criteria
