"""[model], checked and turned into a model. No code of the user's runs here."""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gidf_cli.base.errors import Faults, InputError, suggest
from gidf_cli.base.remarks import Remarks
from gidf_cli.experiment import schema
from gidf_cli.experiment.files import existing, fingerprint
from gidf_cli.experiment.fmu import fmu_model
from gidf_cli.experiment.program import ProgramBuilder
from gidf_cli.experiment.reached import with_reached
from gidf_cli.experiment.variables import check_name
from gidf_cli.formula.graph import Node, const, substitute
from gidf_cli.formula.lower import CONSTANTS, Lowering, Value, check_functions
from gidf_cli.formula.parser import Tree, names_in, parse
from gidf_cli.formula.tape import Tape
from gidf_cli.models.arguments import Arguments, leaves_of, scope_of
from gidf_cli.models.builtins import BUILTINS, DEFAULT_BUMPS, bumps_formula
from gidf_cli.models.derived import Derived
from gidf_cli.models.formulas import FormulaModel
from gidf_cli.models.model import Model
from gidf_cli.models.python import PythonModel, module_file
from gidf_cli.models.unlaunched import UnlaunchedModel
from gidf_cli.problem.space import DesignSpace
from gidf_cli.readers.text import locate
from gidf_cli.uncertainty.inputs import Inputs

_OF_PROGRAMS = {
    "templates",
    "copy_",
    "outputs",
    "delimiters",
    "interface",
    "responses",
    "dakota",
    "env",
    "ok_status",
    "fail_if",
    "wait_for",
    "keep",
}
_OF_BLACK_BOXES = {"timeout", "retries", "depends", "cpus", "noisy", "gradients", "fidelity"}
KEYS_OF = {
    "function": {"n", "a", "beta", "c"},
    "formulas": set(),
    "python": {"vectorized"} | _OF_BLACK_BOXES,
    "command": _OF_PROGRAMS | _OF_BLACK_BOXES,
    "fmu": {"outputs", "parameters", "stop_time", "output_interval", "timeout", "retries", "depends", "cpus", "noisy"},
    "manual": {"responses"},
    "reuse": {"responses", "gradients", "fidelity"},
}


def kinds_of(spec: schema.Model) -> list[str]:
    """There should be one. Formulas may go on top of any black box, and of a table whose responses are named."""
    kinds = [kind for kind in KEYS_OF if getattr(spec, kind) not in (None, False) and kind != "reuse"]
    if spec.reuse and (not kinds or (kinds == ["formulas"] and spec.responses)):
        return ["reuse"]
    return kinds[1:] if len(kinds) == 2 and kinds[0] == "formulas" else kinds


def _builtin_formula(spec: schema.Model) -> str:
    assert spec.function is not None
    given = {key: value for key in DEFAULT_BUMPS if (value := getattr(spec, key)) is not None}
    if spec.function != "bumps":
        if given:
            raise InputError(f'"{next(iter(given))}" belongs to the function "bumps" only. Remove it.')
        return BUILTINS[spec.function].formula
    bumps = DEFAULT_BUMPS | given
    if len({len(values) for values in bumps.values()}) > 1 or not bumps["a"]:
        counts = ", ".join(f"{key} has {len(values)}" for key, values in bumps.items())
        raise InputError(f"a, beta and c need one item for each bump, but {counts}.")
    if any(isinstance(centre, list) and len(centre) != (spec.n or 1) for centre in bumps["c"]):
        raise InputError(f"each centre in c must be one number, or a list of n = {spec.n or 1}.")
    return bumps_formula(**bumps)


@dataclass(frozen=True)
class ModelBuilder:
    spec: schema.Model
    space: DesignSpace
    inputs: Inputs
    arguments: Arguments
    folder: Path
    faults: Faults
    remarks: Remarks
    uncertain: Mapping[str, schema.Uncertain]

    def build(self, function: Callable[..., Any] | None) -> Model | None:
        """None if the faults leave nothing to go on with."""
        if len(kinds := kinds_of(self.spec)) != 1:
            self.faults.add(
                "[model]: give exactly one of function, formulas, python, command, fmu and manual, or reuse alone. "
                "Formulas may also go with any of the last four."
            )
            return None
        for key in sorted(set().union(*KEYS_OF.values()) - KEYS_OF[kinds[0]]):
            if getattr(self.spec, key) is not None:
                owners = " or ".join(kind for kind, keys in KEYS_OF.items() if key in keys)
                self.faults.add(f"[model] {key.rstrip('_')}: this key goes with {owners}, not {kinds[0]}. Remove it.")
        with self.faults.at(f"[model] {kinds[0]}"):
            if self.spec.python is not None:
                return self._python(self.spec.python, function)
            if self.spec.fmu is not None:
                unit = fmu_model(self.spec, self.space, self.inputs, self.arguments, self.folder, self.faults)
                return replace(unit, derived=self._derived(unit.possible_outputs))
            if kinds[0] in ("manual", "reuse"):
                return self._unlaunched()
            if self.spec.command is not None:
                builder = ProgramBuilder(
                    self.spec, self.space, self.inputs, self.arguments, self.folder, self.faults, self.remarks
                )
                program = builder.build(self.spec.command, self.uncertain)
                return replace(program, derived=self._derived(program.possible_outputs))
            return self._formulas(
                {"f": _builtin_formula(self.spec)} if self.spec.function else self.spec.formulas or {}
            )
        return None

    def _formulas(self, texts: dict[str, str]) -> FormulaModel:
        layout = self.arguments.layout
        scope = scope_of(layout, leaves_of("input", layout), self.spec.constants or {})
        lowering, outputs = Lowering(scope), dict[str, Node]()
        for name, text in texts.items():
            value: Value = const(1)
            with self.faults.at("[model] function" if self.spec.function else f"[model.formulas] {name}"):
                _check_formula_name(name, scope, lowering.constants_used)
                value = lowering.whole(parse(text))
                if name in lowering.constants_used:
                    raise InputError("this formula takes its own name for the mathematical constant. Rename it.")
            scope.setdefault(name, value)
            if isinstance(value, Node) or len(value) == 1:
                outputs[name] = value if isinstance(value, Node) else value[0]
            else:
                outputs |= {f"{name}[{i}]": node for i, node in enumerate(value)}
        if not outputs:
            raise InputError('there is no formula. Add one, such as f = "d * u".')
        nodes = list(outputs.values())
        tapes = Tape.of(substitute(nodes, "input", self.arguments.tape.nodes().__getitem__)), Tape.of(nodes)
        return FormulaModel(
            self.space.layout,
            self.inputs.layout,
            self.spec.on_failure,
            tuple(outputs),
            *tapes,
            arguments=self.arguments,
            derived=Derived(layout),
        )

    def _derived(self, declared: tuple[str, ...] | None) -> Derived:
        """All that can be checked of a black box's formulas before its vectors' lengths are known."""
        constants, texts = self.spec.constants or {}, self.spec.formulas or {}
        known, formulas = (
            {*constants, *(v.name for v in self.arguments.layout.variables), *(declared or ())},
            list[tuple[str, Tree]](),
        )
        for name, text in texts.items():
            with self.faults.at(f"[model.formulas] {name}"):
                _check_formula_name(
                    name, known, {used for _, tree in formulas for used in names_in(tree)} & set(CONSTANTS)
                )
                tree = parse(text)
                check_functions(tree)
                for used in set(names_in(tree)) - known - (set(CONSTANTS) - {name}):
                    if used in texts:
                        raise InputError(
                            f"it uses {used}, which is no earlier formula. Reorder them, or rename this one."
                        )
                    if declared is not None:
                        raise InputError(f'unknown name "{used[:60]}".{suggest(used, sorted(known))}')
                if (
                    clash := set(names_in(tree))
                    & set(declared or ())
                    & {*CONSTANTS, *constants, *(v.name for v in self.arguments.layout.variables)}
                ):
                    raise InputError(f'"{min(clash)}" names both an output and a variable or a constant. Rename one.')
                formulas.append((name, tree))
            known.add(name)
        frozen = tuple((name, tuple(value) if isinstance(value, list) else value) for name, value in constants.items())
        return Derived(self.arguments.layout, tuple(formulas), frozen)

    def _unlaunched(self) -> UnlaunchedModel:
        responses, is_manual = tuple(self.spec.responses or ["f"]), bool(self.spec.manual)
        for name in responses if is_manual else ():
            _check_formula_name(name, [*self.arguments.layout.columns, *responses[responses.index(name) + 1 :]], ())
        return UnlaunchedModel(
            self.space.layout,
            self.inputs.layout,
            "worst",
            responses,
            is_manual,
            arguments=self.arguments,
            derived=self._derived(responses if is_manual else None),
            has_gradients=self.spec.gradients is not None,
        )

    def _python(self, reference: str, function: Callable[..., Any] | None) -> PythonModel:
        module, _, name = reference.strip().rpartition(":")
        if not module or not name:
            raise InputError('write it as "model.py:function" or "package.module:function".')
        if function is not None and self.spec.timeout is not None:
            raise InputError("a function that runs in this process cannot be ended by a timeout. Name it by its file.")
        if self.spec.gradients:
            self.faults.add("[model] gradients: a function returns them in its dict. Set gradients = true.")
        sources = existing(self.folder, "depends", self.spec.depends, self.faults)
        if module.endswith(".py"):
            sources += existing(self.folder, "python", [module], self.faults)
            module = str(locate(self.folder, module))
        elif function is None and (path := module_file(module, self.folder)):
            sources.append(path)
        sources = with_reached(sources, self.folder)
        return PythonModel(
            self.space.layout,
            self.inputs.layout,
            self.spec.on_failure,
            module,
            name,
            str(self.folder),
            self.spec.vectorized is not False,
            self.spec.retries or 0,
            tuple(sources),
            repr(fingerprint(sources)),
            function,
            self.spec.timeout,
            arguments=self.arguments,
            derived=self._derived(None),
            has_gradients=self.spec.gradients is not None,
        )


def _check_formula_name(name: str, taken: Container[str], constants_used: Container[str]) -> None:
    check_name(name)
    if name in taken:
        raise InputError("a variable, a constant or an output already has this name. Rename one.")
    if name in constants_used:
        raise InputError(f"an earlier formula takes {name} for the mathematical constant. Rename this one.")
