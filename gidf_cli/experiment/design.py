"""[design] and [at], checked and turned into a design space and designs."""

import math
from collections.abc import Container, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from gidf_cli.base import limits
from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import Faults, InputError, suggest
from gidf_cli.base.layout import Layout, Variable
from gidf_cli.base.remarks import Remarks
from gidf_cli.base.text import listed
from gidf_cli.experiment import schema
from gidf_cli.experiment.variables import check_name, components, pairs_of
from gidf_cli.problem.space import DesignSpace
from gidf_cli.readers.labels import Catalogue, index_of, read_catalogue, require_distinct
from gidf_cli.readers.numbers import read_number
from gidf_cli.readers.text import locate

Ends = list[list[float]]
_ROUNDING = 1e-4  # of a range or a choice: what a spreadsheet may lose of a value
_MOST_FAULTS = 5


def _bounded(name: str, design: schema.Design, stated: int | None) -> tuple[Variable, Ends]:
    size, pairs = pairs_of(design.bounds, stated)
    if design.integer:
        pairs = [[math.ceil(low), math.floor(high)] for low, high in pairs]
        if any(low > high or max(-low, high) > 2**53 for low, high in pairs):
            raise InputError("an integer's bounds must hold a whole number, and stay within 2^53.")
    if design.log and (least := min(low for low, _ in pairs)) <= 0:
        raise InputError(f"a log scale needs bounds above 0, not {least:g}. Raise the lower bound, or remove log.")
    return Variable(name, size, bool(design.integer), log=bool(design.log)), pairs


def _stepped(name: str, design: schema.Design, stated: int | None) -> tuple[Variable, Ends]:
    """The steps are added as decimals, so that ten of 0.1 are 1."""
    size, pairs = pairs_of(design.bounds, stated)
    if design.log or any(pair != pairs[0] for pair in pairs):
        raise InputError("step goes with one pair of bounds, on a plain scale. Remove it, or list choices.")
    low, high, step = (Decimal(repr(own)) for own in (*pairs[0], design.step))
    if (high - low) / step >= limits.STEPS:
        raise InputError(f"that is over {limits.STEPS:,} steps. Remove step, and round the result.")
    values, is_whole = [low + k * step for k in range(int((high - low) / step) + 1)], low % 1 == step % 1 == 0
    if design.integer and not is_whole:
        raise InputError("an integer needs a whole step and a whole lower bound. Change them, or remove integer.")
    return _chosen(name, [int(own) if design.integer else float(own) for own in values], size)


def of_words(name: str, labels: tuple[str, ...], size: int | None) -> tuple[Variable, Ends]:
    if bad := [label for label in labels if not label or label != label.strip() or not label.isprintable()]:
        raise InputError(f"{bad[0]!r} could not be read back from a table. Use printable text, unpadded.")
    return Variable(name, size, labels=labels), [[0, len(labels) - 1]] * (size or 1)


def _chosen(name: str, choices: list[int | float | str], size: int | None) -> tuple[Variable, Ends]:
    require_distinct(choices)
    if not (numbers := sorted(choice for choice in choices if not isinstance(choice, str))):
        return of_words(name, tuple(map(str, choices)), size)
    if len(numbers) < len(choices):
        raise InputError("its choices mix numbers and words. Quote them all, or none.")
    is_whole = all(isinstance(number, int) and abs(number) < 2**53 for number in numbers)
    return Variable(name, size, is_whole, choices=tuple(map(float, numbers))), [[numbers[0], numbers[-1]]] * (size or 1)


def _kind(design: schema.Design) -> str:
    kinds = [key for key in ("bounds", "choices", "table") if getattr(design, key) is not None]
    if len(kinds) != 1:
        raise InputError("it needs bounds = [low, high], or choices, or a table: exactly one of them.")
    if kinds != ["bounds"] and (stray := [key for key in ("log", "integer", "step") if getattr(design, key)]):
        raise InputError(f"{stray[0]} goes with bounds, not with {kinds[0]}. Remove it.")
    if design.sheet and not design.table:
        raise InputError("sheet goes with table. Remove it.")
    return kinds[0]


def _catalogue(path: Path, sheet: str | None, remarks: Remarks) -> Catalogue:
    catalogue = read_catalogue(path, sheet, remarks)
    for column in list(catalogue.columns):
        try:
            check_name(column)
        except InputError as error:
            del catalogue.columns[column]
            catalogue.unusable[column] = f'{catalogue.source}: the column "{column}": {error}'
    return catalogue


def check_catalogues(
    catalogues: Mapping[str, Catalogue], words: Container[str], faults: Faults, remarks: Remarks
) -> None:
    """A column that cannot be read is left out, unless it is among the `words` of the model and the objectives."""
    for name, catalogue in catalogues.items():
        if any(f'unknown name "{catalogue.heading}"' in fault for fault in faults.found):
            faults.add(
                f'[design] {name}: "{catalogue.heading}" is the first column of {catalogue.source}, so it is taken for '
                "the names of the rows. Put a column of names before it."
            )
        for column, fault in catalogue.unusable.items():
            if column in words:
                faults.add(f"[design] {name}: {fault}")
            else:
                remarks.note(f'Nothing uses the column "{column}", which is left out for this: {fault}')


def design_space(
    designs: Mapping[str, schema.Design],
    n: int | None,
    folder: Path,
    faults: Faults,
    remarks: Remarks,
    spoilt: set[str],
) -> tuple[DesignSpace, dict[str, Catalogue]]:
    """`n` is the size of a variable that states none. Variables in `spoilt` have had their faults reported."""
    variables, ends, catalogues = [], Ends(), {}
    for name, design in designs.items():
        size = design.size or n
        variable, pairs = Variable(name, size), [[0.0, 1.0]] * (size or 1)
        with faults.at(f"[design] {name}"):
            check_name(name)
            kind = "" if name in spoilt else _kind(design)
            if kind == "bounds":
                variable, pairs = (_stepped if design.step else _bounded)(name, design, size)
            elif kind == "choices":
                variable, pairs = _chosen(name, design.choices or [], size)
            elif kind == "table":
                catalogue = _catalogue(locate(folder, design.table or ""), design.sheet, remarks)
                variable, pairs = of_words(name, catalogue.labels, size)
                catalogues[name] = catalogue
        variables.append(variable)
        ends += pairs
    return DesignSpace(Layout(tuple(variables)), *np.array(ends, dtype=float).reshape(-1, 2).T), catalogues


def _number(variable: Variable, value: float | str) -> float:
    if variable.labels:
        return index_of(value, variable.labels)
    if isinstance(value, str) and (number := read_number(value.replace("_", ""))) is None:
        raise InputError(f'"{value[:40]}" is not a number. Write it with a decimal point and no thousands separator.')
    return number if isinstance(value, str) and number is not None else float(value)


def design_at(given: Mapping[str, Any], space: DesignSpace) -> Array:
    """The design that [at] describes. Components that it leaves out are NaN."""
    names, design, faults = components(space.layout), np.full(space.size, np.nan), []
    for name in sorted(given, key=lambda name: -len(names.get(name, ()))):
        value = given[name]
        if name not in names:
            faults.append(
                f'"{name}" is not a design variable.{suggest(name, [v.name for v in space.layout.variables])}'
            )
        elif isinstance(value, list) and len(value) != len(names[name]):
            faults.append(
                f"{name} has {len(names[name])} component(s), not {len(value)}. Give one number, or one each."
            )
        else:
            try:
                variable = space.layout.owners[names[name][0]]
                design[names[name]] = [
                    _number(variable, own) for own in (value if isinstance(value, list) else [value])
                ]
            except InputError as error:
                faults.append(f"{name}: {error}")
    if faults := faults + design_faults(design[None], space):
        raise InputError(*faults)
    is_chosen = np.array([bool(variable.choices) for variable in space.layout.owners], dtype=bool)
    return np.where(is_chosen & ~np.isnan(design), space.snapped(design), design)


def design_faults(designs: Array, space: DesignSpace) -> list[str]:
    """Values that their variables cannot take, by more than a spreadsheet's rounding."""
    faults, nearest = [], space.snapped(designs)
    for i, (column, variable) in enumerate(zip(space.layout.columns, space.layout.owners)):
        values, low, high = designs[:, i], space.low[i], space.high[i]
        by_ratio = variable.log or variable.choices
        slack = _ROUNDING * (np.abs(nearest[:, i]) if by_ratio else high - low) + (0 if by_ratio else 1e-9 * abs(high))
        fault = f"is outside its bounds [{low:g}, {high:g}]. Change it, or widen them in [design]."
        if variable.choices:
            fault = f"is not one of its choices: {listed([f'{choice:g}' for choice in variable.choices], 20)}."
        is_off = np.abs(values - nearest[:, i]) > slack
        faults += [f"{column} = {value:g} {fault}" for value in values[is_off][:_MOST_FAULTS]]
        if variable.integer and not variable.choices:
            faults += [
                f"{column} = {value:g} must be a whole number."
                for value in values[~is_off & (values % 1 > 0)][:_MOST_FAULTS]
            ]
    return faults[:_MOST_FAULTS]
