"""[model] with an FMU, checked against its description. None of its code runs here."""

import importlib.util
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gidf_cli.base.errors import Faults, InputError, suggest
from gidf_cli.base.remarks import Remarks
from gidf_cli.base.text import listed
from gidf_cli.experiment import schema
from gidf_cli.experiment.files import existing
from gidf_cli.experiment.variables import check_name
from gidf_cli.formula.parser import names_in
from gidf_cli.models.arguments import Arguments
from gidf_cli.models.derived import Derived
from gidf_cli.models.fmu import FmuModel, Recorded
from gidf_cli.problem.space import DesignSpace
from gidf_cli.readers.text import locate
from gidf_cli.uncertainty.inputs import Inputs

_REAL = ("Real", "Float32", "Float64")
_NO_NUMBER = ("String", "Binary", "Clock")


def _description(path: Path) -> Any:
    if not importlib.util.find_spec("fmpy"):
        raise InputError("FMPy is not installed. Install gidf with its fmu extra: pip install '.[fmu]'")
    import fmpy

    if not path.is_file():
        raise InputError(f"there is no file {path}. Paths are relative to the experiment's folder.")
    try:
        description, platforms = fmpy.read_model_description(path, validate=False), fmpy.supported_platforms(path)
    except Exception as error:  # FMPy raises plain ones
        raise InputError(f"{path.name} is no FMU that can be read ({error}). Export it again.") from None
    if description.fmiVersion == "1.0" or not (description.coSimulation or description.modelExchange):
        raise InputError(f"{path.name} must be of FMI 2 or 3, for co-simulation or model exchange. Export it so.")
    if fmpy.platform not in platforms:
        cure = f"Compile its sources with: fmpy compile {path.name}" if "c-code" in platforms else "Export it for that."
        others = listed([own for own in platforms if own != "c-code"]) or "none"
        raise InputError(f"{path.name} has no binary for this system, {fmpy.platform}. It has: {others}. {cure}")
    return description


def _can_be_set(variable: Any) -> bool:
    """As FMPy has it, before and during initialisation."""
    has_start = variable.variability != "constant" and variable.initial in ("approx", "exact")
    return bool(variable.causality in ("input", "parameter") or has_start)


def _parameters(
    spec: schema.Model, arguments: Arguments, settable: Mapping[str, Any], faults: Faults
) -> Iterator[tuple[str, str]]:
    """A vector goes to an array, or to the scalars name[1], name[2] and so on."""
    kinds = {v.name: (v.size, v.integer or v.whole, bool(v.labels)) for v in arguments.layout.variables}
    kinds |= {
        name: (len(own) if isinstance(own, list) else None, not np.any(np.mod(own, 1)), False)
        for name, own in (spec.constants or {}).items()
    }
    for name in (spec.parameters or {}).keys() - kinds.keys():
        faults.add(f"[model] parameters.{name}: there is no such variable or constant.{suggest(name, kinds)}")
    for name, (size, is_whole, is_word) in kinds.items():
        target = (spec.parameters or {}).get(name, name)
        pairs = [(target, name, size or 1)]
        if target not in settable and size:
            pairs = [(f"{target}[{i}]", f"{name}_{i}", 1) for i in range(1, size + 1)]
        with faults.at(f"[model] parameters.{name}" if target != name else name):
            for parameter, source, count in pairs:
                if (own := settable.get(parameter)) is None:
                    if target != name or parameter != pairs[0][0]:
                        raise InputError(f'the FMU has no "{parameter}" to set.{suggest(parameter, settable)}')
                    break
                if np.prod(own.shape or 1) != count:
                    raise InputError(
                        f"the FMU's {parameter} has {np.prod(own.shape or 1)} element(s). Give it that size."
                    )
                if is_word != (own.type == "String") or not (is_whole or is_word or own.type in _REAL):
                    raise InputError(f"the FMU's {parameter} is of the type {own.type}. Give it only such values.")
                yield parameter, source


def _recorded(spec: schema.Model, variables: Mapping[str, Any], faults: Faults) -> Iterator[Recorded]:
    """Left out, they are the last values of the FMU's own outputs."""
    usual = {
        name: schema.Output() for name, own in variables.items() if own.causality == "output" and name.isidentifier()
    }
    if not (outputs := spec.outputs or usual):
        faults.add(
            f'[model] outputs: name one, as in outputs.level = {{ variable = "tank.h" }}.{suggest("", variables)}'
        )
    for name, output in outputs.items():
        with faults.at(f"[model] outputs.{name}"):
            check_name(name)
            if output.model_fields_set - {"variable", "all"}:
                raise InputError("an FMU's output takes only variable and all. Remove the rest.")
            if (variable := output.variable or name) not in variables:
                raise InputError(f'the FMU has no number "{variable}".{suggest(variable, variables)}')
            yield Recorded(name, variable, bool(output.all), bool(variables[variable].shape))


def fmu_model(
    spec: schema.Model, space: DesignSpace, inputs: Inputs, arguments: Arguments, folder: Path, faults: Faults
) -> FmuModel:
    description = _description(path := locate(folder, spec.fmu or ""))
    settable = {own.name: own for own in description.modelVariables if _can_be_set(own)}
    numbers = {own.name: own for own in description.modelVariables if own.type not in _NO_NUMBER}
    stop_time = spec.stop_time or (description.defaultExperiment and description.defaultExperiment.stopTime)
    if stop_time is None:
        raise InputError(f"{path.name} does not say how long to simulate. Add stop_time to [model].")
    return FmuModel(
        space.layout,
        inputs.layout,
        spec.on_failure,
        arguments=arguments,
        derived=Derived(arguments.layout),
        path=path,
        parameters=tuple(_parameters(spec, arguments, settable, faults)),
        settable=tuple(settable),
        constants=tuple((spec.constants or {}).items()),
        recorded=tuple(_recorded(spec, numbers, faults)),
        stop_time=float(stop_time),
        output_interval=spec.output_interval,
        timeout=spec.timeout,
        retries=spec.retries or 0,
        sources=(path, *existing(folder, "depends", spec.depends, faults)),
    )


def check_reach(
    model: FmuModel, used_elsewhere: set[str], related: list[set[str]], faults: Faults, remarks: Remarks
) -> None:
    """Each variable should reach the FMU, or at least a formula. Any one of a `related` set stands for all."""
    sources = {name for _, name in model.parameters}
    variables = model.arguments.layout.variables
    reached = {own.name for own in variables if not sources.isdisjoint([own.name, *own.columns])} | sources
    reached = reached.union(*(group for group in related if group & reached))
    used = used_elsewhere.union(*(names_in(tree) for _, tree in model.derived.formulas))
    used = used.union(*(group for group in related if group & used))
    for name in [own.name for own in variables] + [name for name, _ in model.constants]:
        told = f'{model.path.name} has no parameter "{name}".{suggest(name, model.settable)}'
        if name not in reached and name not in used:
            faults.add(f'[model] fmu: {told} Rename it, or add parameters.{name} = "its name there".')
        elif name not in reached and name not in dict(model.constants):
            remarks.note(f"{name} serves only in formulas: {told}")
