"""[objectives]: formulas of statistics, turned into criteria and the query that feeds them."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from gidf_cli.base.errors import Faults, InputError, suggest
from gidf_cli.base.remarks import Remarks
from gidf_cli.base.text import plain
from gidf_cli.experiment import schema
from gidf_cli.formula.graph import INPUT, OUTPUT, STATISTIC, Node, apply, const, directions, leaf, substitute
from gidf_cli.formula.lower import CONSTANTS, REDUCTIONS, Lowering, Value, Words, check_functions
from gidf_cli.formula.operations import TRUTHS
from gidf_cli.formula.parser import Tree, names_in, parse, text_of
from gidf_cli.models.model import Model
from gidf_cli.problem.criteria import Criteria, Criterion
from gidf_cli.problem.query import Query
from gidf_cli.readers.fields import level_fault
from gidf_cli.readers.table import read_table
from gidf_cli.readers.text import locate
from gidf_cli.stats.kinds import STATISTICS
from gidf_cli.stats.levels import exact_level
from gidf_cli.stats.statistic import Statistic
from gidf_cli.uncertainty.inputs import Inputs

_ALIASES = {"quantile": "q"}
_FIXED_LEVELS = {"min": Fraction(0), "median": Fraction(1, 2), "max": Fraction(1)}
_ALSO_REDUCTIONS = ("mean", "min", "max")  # statistics of an output, and reductions of a vector
_EXAMPLES = {
    "value": "f",
    "value, level": "f, 0.95",
    "value, template": 'f, "envelope.csv"',
    "event": "f <= 1",
    "comparison": "f <= 1",
}
_OWN_COLUMNS = ("id", "feasible", "nondominated", "source")


def single_output(model: Model, chosen: str | None) -> str:
    """The output that `quantiles` and the commands about one output use."""
    names = model.possible_outputs
    if names is None:
        return chosen or (named[0] if len(named := [n for n in model.derived.names if n.isidentifier()]) == 1 else "f")
    if chosen is None and len(names) > 1:
        raise InputError(f'the model has several outputs. Pick one with output = "name": {", ".join(names[:12])}.')
    if chosen is not None and chosen not in names:
        raise InputError(f'the model has no output "{chosen}".{suggest(chosen, names)}')
    return chosen or names[0]


def _read_template(path: Path, remarks: Remarks) -> tuple[tuple[float, ...], tuple[float, ...]]:
    sheet = read_table(path, remarks, ["level", "probability", "value"])
    level = "probability" if sheet.find("level") is None and sheet.find("probability") is not None else "level"
    rows = sheet.columns([level, "value"])
    levels, values = rows[np.lexsort(rows.T[::-1])].T
    if levels[0] < 0 or levels[-1] > 1:
        raise InputError(f"{path}: the level {level_fault(levels[0] if levels[0] < 0 else levels[-1])}")
    if (np.diff(values) < 0).any():
        raise InputError(f"{path}: the values fall as the level rises, so this is no quantile curve. Check its rows.")
    return tuple(levels.tolist()), tuple(values.tolist())


class CriteriaBuilder(Lowering):
    """Lowers objectives. A statistic becomes a leaf that holds it, until `finish` numbers them."""

    def __init__(
        self,
        model: Model,
        inputs: Inputs,
        constants: Mapping[str, Any],
        folder: Path,
        has_focal: bool,
        remarks: Remarks,
    ) -> None:
        self.remarks = remarks
        outputs: dict[str, Value] = {}
        for name in model.possible_outputs or model.derived.names:
            vector, bracket, _ = name.partition("[")
            so_far = outputs.get(vector, ())
            outputs[vector] = (
                (*so_far, leaf("output", name)) if bracket and isinstance(so_far, tuple) else leaf("output", name)
            )
        self._nominal, self._as_made = (
            {**model.arguments.scope(constants, as_made), **outputs} for as_made in (False, True)
        )
        super().__init__(self._nominal)
        self.model, self.inputs, self.folder, self.has_focal = model, inputs, folder, has_focal
        self.series: dict[Node, int] = {}
        self.files: list[Path] = []
        self.reductions: dict[str, Tree] = {}
        """Of a black box's outputs, which may be vectors. Each is a formula on top of the model, named by its text."""
        self.names_seen: set[str] = set()
        self._outputs, self._names_used, self._constants_as_outputs = set(outputs), dict[str, Value](), set[str]()
        for _, tree in model.derived.formulas:
            self._take_names(tree)

    def _take_names(self, tree: Tree) -> None:
        self.names_seen.update(names_in(tree))
        for name in names_in(tree):
            if not isinstance(self.scope.get(name), Words):
                self.name(name)

    def _is_output(self, name: str) -> bool:
        is_unknown = name not in self.scope and (name not in CONSTANTS or name in self._constants_as_outputs)
        return name in self._outputs or (is_unknown and self.model.possible_outputs is None)

    def name(self, name: str) -> Value:
        self.names_seen.add(name)
        if self._is_output(name) or self.model.possible_outputs is not None:
            return super().name(name) if name in self.scope or self.model.possible_outputs else leaf("output", name)
        self._names_used[name] = value = super().name(name)
        return value

    def value(self, tree: Tree) -> Value:
        is_reduction = tree.kind == "call" and tree.text in (*REDUCTIONS, "minimum", "maximum") and len(tree.parts) == 1
        is_statistic = tree.text in _ALSO_REDUCTIONS and self.scope is self._nominal
        if self.model.output_names is None and (tree.kind == "index" or (is_reduction and not is_statistic)):
            with suppress(InputError):  # a statistic in it is no function of a formula
                check_functions(tree)
                if any(map(self._is_output, names_in(tree))):
                    self._take_names(tree)
                    self.reductions[text_of(tree)] = tree
                    return leaf("output", text_of(tree))
        return super().value(tree)

    def other_names(self) -> tuple[tuple[str, float | None], ...]:
        """For a model that does not declare its outputs: the names that were taken for something else."""
        return tuple(
            (name, value.value if isinstance(value, Node) and value.op == "const" else None)
            for name, value in self._names_used.items()
        )

    def functions(self) -> list[str]:
        return [*STATISTICS, "median", *super().functions()]

    def statistic(self, kind: type[Statistic], series: Node, **details: Any) -> Node:
        if series.needs & STATISTIC:
            raise InputError("a statistic cannot be taken of another statistic.")
        return leaf("statistic", kind(self.series.setdefault(series, len(self.series)), **details))

    def _argument(self, tree: Tree) -> tuple[Node, ...]:
        """Of a statistic, where a scattered variable is the value as made."""
        outer, self.scope = self.scope, self._as_made
        try:
            return self._varying(tree)
        finally:
            self.scope = outer

    def _varying(self, tree: Tree) -> tuple[Node, ...]:
        """If nothing in it would vary, an `e` in it is an output of that name, and so is `pi` among mere numbers."""
        before = dict(self._names_used)
        value = self.value(tree)
        items = value if isinstance(value, tuple) else (value,)
        suspects = {"e"} if items[0].needs else set(CONSTANTS)
        meant = suspects & set(self._names_used) - set(before) - set(self.scope)
        if meant and len(items) == 1 and not items[0].needs & (OUTPUT | INPUT):
            self._names_used = before
            self._constants_as_outputs |= meant
            value = self.value(tree)
        return value if isinstance(value, tuple) else (value,)

    def call(self, tree: Tree) -> Value:
        name, parts = _ALIASES.get(tree.text, tree.text), tree.parts
        kind = STATISTICS.get("q" if name in _FIXED_LEVELS else name)
        if kind is None or (name in _ALSO_REDUCTIONS and len(parts) != 1):
            return super().call(tree)
        arguments = "value" if name in _FIXED_LEVELS else kind.arguments
        if len(parts) != (wanted := len(arguments.split(","))):
            raise InputError(f"{name} takes {wanted} argument(s), as in {name}({_EXAMPLES[arguments]}).")
        items = self._argument(parts[0])
        random = any(item.needs & (OUTPUT | INPUT) for item in items)
        if name in _ALSO_REDUCTIONS and (
            not random or len(items) > 1 or (self.scope is self._as_made and not items[0].needs & (OUTPUT | STATISTIC))
        ):
            return self.reduce(name, self.value(parts[0]))
        if len(items) > 1:
            raise InputError(f"{name} needs one number a sample, not a vector. Reduce it with sum, mean, min or max.")
        if name in _FIXED_LEVELS:
            return self.statistic(kind, items[0], level=_FIXED_LEVELS[name])
        if name == "mean" and items[0].op in TRUTHS:
            kind = STATISTICS["prob"]
        return self._statistic_of(kind, items[0], parts[-1])

    def _statistic_of(self, kind: type[Statistic], series: Node, last: Tree) -> Node:
        if kind.is_evidence and not self.has_focal:
            raise InputError(f"{kind.name} needs an input with focal elements. Add one, or use prob and q.")
        if kind.arguments == "value":
            return self.statistic(kind, series)
        if kind.arguments == "value, level":
            if not 0 <= (level := self.exact(last)) <= 1:
                raise InputError(f"the level {level_fault(float(level) if abs(level) < 1e300 else math.inf)}")
            return self.statistic(kind, series, level=level)
        if kind.arguments == "value, template":
            if last.kind != "text":
                raise InputError(
                    f"{kind.name} takes a file name in quotes, as in {kind.name}({_EXAMPLES[kind.arguments]})."
                )
            self.files.append(locate(self.folder, last.text))
            return self.statistic(kind, series, template=_read_template(self.files[-1], self.remarks))
        if series.op not in TRUTHS and series not in (const(0), const(1)):
            raise InputError(f"{kind.name} takes a comparison, as in {kind.name}(f <= 1).")
        if kind.arguments == "event":
            return self.statistic(kind, series)
        if series.op not in ("lt", "le"):
            return self.statistic(kind, -series + 0.5)
        return self.statistic(kind, series.args[0] - series.args[1], strict=series.op == "lt")

    def _outside_statistics(self, loose: Node) -> Node:
        """An output or an input that stands outside every statistic. It may, if it cannot vary."""
        if certain := self.model.certain_formulas(Query.of([loose]), self.inputs):
            return certain[0]
        if self.inputs.is_certain:
            return self.statistic(STATISTICS["mean"], loose)
        name = loose.value if loose.op == "output" else self.model.inputs.columns[loose.value]
        raise InputError(
            f"{name} varies from sample to sample. Take a statistic of it, such as mean({name}) or q({name}, 0.95)."
        )

    def certain(self, tree: Tree) -> Node:
        node = self.scalar(tree)
        for kind in ("output", "input"):
            node = substitute([node], kind, lambda value, kind=kind: self._outside_statistics(leaf(kind, value)))[0]  # type: ignore[misc]
        return node

    def _is_sampled(self, criterion: Criterion) -> bool:
        alone = Criteria.numbered([[criterion], []], list(self.series), self.model.designs, False)
        return bool(alone.with_certain_inlined(self.model.certain_formulas(alone.query, self.inputs)).query.statistics)

    def constraint(self, name: str, text: str) -> list[Criterion]:
        tree = parse(text)
        if tree.kind != "compare" or "ne" in tree.signs:
            raise InputError('write an inequality, such as "prob(f > 0) <= 0.01", or an equality of design variables.')
        found = []
        for i, sign in enumerate(tree.signs):
            left, right = (self.certain(part) for part in tree.parts[i : i + 2])
            direction = 1 if sign in ("lt", "le") else -1
            if left.op == "const":
                left, right, direction = right, left, -direction
            node, bound = (left, right.value) if right.op == "const" else (apply("sub", left, right), 0.0)
            if not math.isfinite(bound):
                raise InputError("the bound is not a finite number.")
            if node.op == "statistic" and node.value.is_probability and not 0 <= bound <= 1:
                raise InputError(f"the bound {level_fault(bound)}")
            own = name if len(tree.signs) == 1 else f"{name}_{i + 1}"
            found.append(Criterion(own, text, node, direction, bound, sign in ("lt", "gt"), equality=sign == "eq"))
            if sign == "eq" and self._is_sampled(found[-1]):
                raise InputError(
                    "== holds only between design variables, since an estimate never equals a bound. Give a range, "
                    'as in "0.99 <= mean(f) <= 1.01".'
                )
        return found

    def finish(self, objectives: list[Criterion], constraints: list[Criterion]) -> Criteria:
        """Number the statistics. Each learns which way a failed evaluation should push it."""
        tolerant = self.model.on_failure == "worst"

        def directed(criterion: Criterion) -> Criterion:
            slopes = directions(criterion.node)

            def with_worst(statistic: Statistic) -> Node:
                return leaf(
                    "statistic", replace(statistic, worst=criterion.sign * slopes[leaf("statistic", statistic)])
                )

            return replace(criterion, node=substitute([criterion.node], "statistic", with_worst)[0])

        groups = [list(map(directed, group)) if tolerant else group for group in (objectives, constraints)]
        return Criteria.numbered(groups, list(self.series), self.model.designs, tolerant)

    def build(self, spec: schema.Objectives, faults: Faults) -> Criteria | None:
        objectives, constraints = [], []
        if spec.quantiles:
            with faults.at("[objectives] quantiles"):
                output = single_output(self.model, spec.output)
                for level in spec.quantiles:
                    node = self.statistic(STATISTICS["q"], leaf("output", output), level=exact_level(level))
                    objectives.append(Criterion(f"q_{plain(level)}", f"q({output}, {plain(level)})", node, 1))
        for key, sign in (("minimize", 1), ("maximize", -1)):
            for name, text in (getattr(spec, key) or {}).items():
                with faults.at(f"[objectives] {key} {name[:60]}"):
                    objectives.append(Criterion(name, text, self.certain(parse(text)), sign))
        for name, text in (spec.subject_to or {}).items():
            with faults.at(f'[objectives] subject_to "{text[:80]}"'):
                constraints += self.constraint(name, text)
        if not objectives and not constraints:
            return None
        return self._with_free_columns(self.finish(objectives, constraints), faults)

    def report(self, texts: Mapping[str, str], faults: Faults) -> Criteria | None:
        """[analyze] report. A failed evaluation counts toward a quantile's own tail, and otherwise as high."""
        entries = []
        for name, text in texts.items():
            with faults.at(f"[analyze] report {name[:60]}"):
                node = self.certain(parse(text))
                is_low = node.op == "statistic" and node.value.arguments == "value, level" and 2 * node.value.level < 1
                entries.append(Criterion(name, text, node, -1 if is_low else 1))
        return self.finish(entries, []) if entries else None

    def _with_free_columns(self, criteria: Criteria, faults: Faults) -> Criteria:
        designs = self.model.designs.columns
        taken = {*_OWN_COLUMNS, *designs}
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
