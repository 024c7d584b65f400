"""A law's parameters as people type them: numbers, percentages of the mean, and formulas."""

from collections.abc import Mapping
from typing import Any

from gidf_cli.base.errors import InputError
from gidf_cli.experiment import schema
from gidf_cli.formula.lower import CONSTANTS, Lowering
from gidf_cli.formula.parser import names_in, parse
from gidf_cli.formula.tape import Tape
from gidf_cli.models.arguments import Scope
from gidf_cli.readers.fields import percentage


def names_used(spec: schema.Uncertain) -> set[str]:
    """By its formulas."""
    values = [
        own for value in (spec.model_extra or {}).values() for own in (value if isinstance(value, list) else [value])
    ]
    return {name for own in values if is_formula(own) for name in names_in(parse(own))}


def is_formula(value: Any) -> bool:
    return isinstance(value, str) and percentage(value) is None


def is_dependent(spec: schema.Uncertain, constants: Scope, variables: set[str]) -> bool:
    """Whether a parameter needs more than constants. A variable hides a mathematical constant of its name."""
    return bool(names_used(spec) - constants.keys() - (CONSTANTS.keys() - variables))


def without_percentages(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A percentage is a share of the mean, which may be a formula."""
    found = dict(parameters)
    for key, value in parameters.items():
        if (share := percentage(value)) is None:
            continue
        if (
            key not in ("cov", "std", "half_width")
            or not (mean := parameters.get("mean"))
            or percentage(mean) is not None
        ):
            raise InputError(
                f'{key} = "{value}": only a spread can be a percentage, of a mean other than 0. Give a number.'
            )
        if key == "half_width":
            found[key] = f"{share!r} * abs({mean})" if isinstance(mean, str) else share * abs(mean)
        elif key == "std" and "cov" in parameters:
            raise InputError("give std or cov, not both.")
        else:
            del found[key]
            found["cov"] = share
    return found


def as_numbers(parameters: Mapping[str, Any], constants: Scope) -> dict[str, Any]:
    """Of one component, whose formulas hold only constants."""
    found = without_percentages(parameters)
    for key, text in found.items():
        if isinstance(text, str):
            found[key] = float(Tape.of([Lowering(constants).scalar(parse(text))]).run(())[0])
            if not abs(found[key]) < float("inf"):
                raise InputError(f'{key} = "{text}" is {found[key]}. It must be a finite number.')
    return found
