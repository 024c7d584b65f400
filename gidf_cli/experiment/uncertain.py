"""[uncertain], checked and turned into laws."""

import math
import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gidf_cli.base.errors import Faults, InputError, suggest
from gidf_cli.base.layout import Layout, Variable
from gidf_cli.base.remarks import Remarks
from gidf_cli.experiment import schema
from gidf_cli.experiment.design import of_words
from gidf_cli.experiment.measurements import Measurements, within
from gidf_cli.experiment.parameters import as_numbers, is_dependent
from gidf_cli.experiment.variables import check_name, pairs_of, size_of
from gidf_cli.models.arguments import SCATTER_SUFFIX, Scope, scope_of
from gidf_cli.readers.fields import typed_number
from gidf_cli.uncertainty.focal import Focal, focal
from gidf_cli.uncertainty.inputs import Inputs
from gidf_cli.uncertainty.law import Law
from gidf_cli.uncertainty.laws import named
from gidf_cli.uncertainty.laws.measured import listed_values
from gidf_cli.uncertainty.laws.uniform import uniform

if TYPE_CHECKING:
    from gidf_cli.experiment.estimated import Estimating

Laws = tuple[int | None, list[Law | Focal]]
"""A variable's size, and a law for each component."""
_KEYS_OF = {
    "dist": ("bounds", "observations"),
    "data": ("column", "sheet", "weights", "paired", "bounds"),
    "values": ("weights", "bounds"),
    "focal": (),
    "interval": (),
    "value": (),
}


def _kind(spec: schema.Uncertain) -> str:
    parameters = list(spec.model_extra or {})
    kinds = [kind for kind in _KEYS_OF if getattr(spec, kind) is not None]
    if kinds == ["dist", "data"]:
        if parameters:
            raise InputError(f'a law that is fitted to data takes no "{parameters[0]}". Remove it, or remove data.')
        return "fitted"
    if isinstance(spec.dist, list):
        raise InputError("a list of families goes with data. Add that, or name one family.")
    if not kinds and spec.bounds is not None:
        kinds, spec = ["interval"], spec.model_copy(update={"bounds": None})
    if len(kinds) != 1:
        hint = suggest(parameters[0], _KEYS_OF) if parameters and not kinds else ""
        raise InputError(f"give exactly one of {', '.join(_KEYS_OF)}.{hint if hint.startswith(' Did') else ''}")
    stray = [
        key
        for key in (*_KEYS_OF["data"], "observations")
        if getattr(spec, key) is not None and key not in _KEYS_OF[kinds[0]]
    ]
    if spec.dist is None or (spec.dist == "uniform" and spec.bounds is not None):
        stray += parameters
    if stray:
        cure = suggest(stray[0], ["size", *_KEYS_OF[kinds[0]]])
        raise InputError(
            f'"{stray[0]}" does not go with {kinds[0]} here.{cure if cure.startswith(" Did") else " Remove it."}'
        )
    return kinds[0]


def _ranged(spec: schema.Uncertain, stated: int | None) -> Laws:
    size, pairs = pairs_of(spec.bounds or spec.interval, stated)
    if not all(math.isfinite(end) for pair in pairs for end in pair):
        raise InputError("these bounds must be finite numbers. Only a law that they truncate may have inf.")
    ranges = list(map(tuple, pairs))
    shared = {pair: uniform(*pair) if spec.dist else focal([[*pair, 1]]) for pair in ranges}
    return size, [shared[pair] for pair in ranges]


def _by_component(parameters: dict[str, Any], stated: int | None) -> tuple[int | None, list[dict[str, Any]]]:
    """One set of parameters for all components, or one for each if some are lists."""
    lengths = [len(value) for value in parameters.values() if isinstance(value, list)]
    size = size_of(stated, lengths)
    return size, [
        {k: v[i] if isinstance(v, list) else v for k, v in parameters.items()} for i in range(max(lengths, default=1))
    ]


def _parameters(
    spec: schema.Uncertain, stated: int | None, constants: Scope
) -> tuple[int | None, list[tuple[dict[str, Any], Any]]]:
    """The size, and the parameters and the bounds: for all components, or for each."""
    parameters: dict[str, Any] = dict(spec.model_extra or {})
    if spec.dist == "uniform" and spec.observations:
        raise InputError("observations cannot tell the ends of a uniform law. Remove it, or take a law such as normal.")
    if spec.dist == "uniform" and not parameters:
        raise InputError("a uniform law needs bounds = [low, high].")
    if spec.bounds is not None:
        parameters["bounds"] = spec.bounds if isinstance(spec.bounds[0], list) else tuple(spec.bounds)
    size, each = _by_component(parameters, stated)
    return size, [
        (as_numbers({k: v for k, v in own.items() if k != "bounds"}, constants), own.get("bounds")) for own in each
    ]


def _is_whole(numbers: list[Any]) -> bool:
    return all(isinstance(number, int) and abs(number) < 2**53 for number in numbers)


def _fixed(spec: schema.Uncertain, stated: int | None) -> Laws:
    size, each = _by_component({"value": spec.value}, stated)
    laws: list[Law | Focal] = [
        replace(uniform(float(own["value"]), float(own["value"])), whole=_is_whole([own["value"]])) for own in each
    ]
    return size, laws * ((size or 1) // len(laws))


def _words(spec: schema.Uncertain) -> tuple[str, ...]:
    """Its values, if they are words. Numbers in quotes are numbers."""
    words = [
        own
        for own in spec.values or ()
        if isinstance(own, str) and not re.fullmatch(r"[\d\s.,_+-]*\d[\d\s.,_eE+-]*", own)
    ]
    if words and (len(words) < len(spec.values or ()) or spec.bounds is not None):
        raise InputError("its values mix numbers and words, or words have bounds. List only words, or only numbers.")
    return of_words("", tuple(dict.fromkeys(words)), None)[0].labels


def _listed(spec: schema.Uncertain) -> Law:
    if isinstance(spec.weights, str):
        raise InputError("beside values, weights is a list of numbers. A column's name goes with data.")
    assert isinstance(spec.values, list)
    numbers = (
        [*map(words.index, map(str, spec.values))] if (words := _words(spec)) else list(map(typed_number, spec.values))
    )
    values, weights = np.array(numbers, dtype=float), None if spec.weights is None else np.array(spec.weights)
    law = listed_values(values, weights)
    if spec.bounds is not None:
        kept = within(values, spec.bounds)
        law = listed_values(values[kept], None if weights is None else weights[kept])
    return replace(law, whole=_is_whole(numbers) and not words)


@dataclass(frozen=True)
class _Reader:
    specs: dict[str, schema.Uncertain]
    measurements: Measurements
    remarks: Remarks
    constants: Scope

    @cached_property
    def estimating(self) -> "Estimating":
        from gidf_cli.experiment.estimated import Estimating  # SciPy is slow to import

        return Estimating(self.specs, self.measurements.files, self.remarks)

    def _named(self, name: str, stated: int | None, first: int) -> Laws:
        spec = self.specs[name]
        size, each = _parameters(spec, stated, self.constants)
        laws: list[Law | Focal] = [named(str(spec.dist), *own) for own in each]
        sharing = (size or 1) // len(laws)
        for k, own in enumerate(each if spec.observations else ()):
            label = name if len(each) == 1 else f"{name}_{k + 1}"
            self.estimating.typed(name, label, range(first + k, first + k + sharing), *own)
        self._remark_on_truncnorm(name, spec, laws[0])
        return size, laws * sharing

    def laws(self, name: str, size: int | None, first: int) -> Laws:
        """`first` is the index of its first component."""
        spec = self.specs[name]
        kind = _kind(spec)
        if kind == "fitted":
            return size, [self.estimating.fitted(name, first, size or 1)] * (size or 1)
        if kind == "interval" or (spec.dist == "uniform" and spec.bounds is not None and not spec.observations):
            return _ranged(spec, size)
        if kind == "value":
            return _fixed(spec, size)
        if kind == "dist":
            return self._named(name, size, first)
        if kind == "focal":
            return size, [focal(np.array(spec.focal).tolist())] * (size or 1)
        return size, [self.measurements.law(name) if kind == "data" else _listed(spec)] * (size or 1)

    def _remark_on_truncnorm(self, name: str, spec: schema.Uncertain, law: Law | Focal) -> None:
        parameters = spec.model_extra or {}
        if spec.dist == "truncnorm" and (parameters.get("loc", 0) != 0 or parameters.get("scale", 1) != 1):
            self.remarks.note(
                f"{name} lies in [{law.low:g}, {law.high:g}]: SciPy's a and b are in standard deviations from loc. "
                'To cut a normal law in your own units, write dist = "normal" with mean, std and bounds.'
            )


def uncertain_inputs(
    settings: schema.Settings, n: int | None, folder: Path, faults: Faults, remarks: Remarks, spoilt: set[str]
) -> Inputs:
    """`n` is the size of a variable that states none. Variables in `spoilt` have had their faults reported.

    A law that depends on other variables only gets its place here.
    """
    specs, constants = settings.uncertain, scope_of(Layout(), [], (settings.model and settings.model.constants) or {})
    measurements = Measurements(
        {name: spec for name, spec in specs.items() if spec.data and name not in spoilt}, folder, remarks
    )
    found: list[Law | Focal]
    variables, found, reader, before = (
        [],
        [],
        _Reader(specs, measurements, remarks, constants),
        len(faults.found),
    )
    for name, spec in specs.items():
        size, label, words = spec.size or n, name, tuple[str, ...]()
        own: list[Law | Focal] = [uniform(0, 1)] * (size or 1)
        with faults.at(f"[uncertain] {name}"):
            check_name(name)
            if name not in spoilt and spec.dist and is_dependent(spec, constants, {*specs, *settings.design}):
                label += SCATTER_SUFFIX
            elif name not in spoilt:
                (size, own), words = reader.laws(name, size, len(found)), _words(spec)
        variables.append(
            Variable(label, size, whole=all(isinstance(law, Law) and law.whole for law in own), labels=words)
        )
        found += own
    inputs = Inputs(Layout(tuple(variables)), tuple(found))
    if len(faults.found) > before:
        return inputs
    with faults.at("[uncertain]"):
        measurements.remark_on_pairs(remarks)
        inputs = replace(inputs, followers=measurements.followers(inputs))
        if any(spec.dist and (spec.data or spec.observations) for spec in specs.values()):
            inputs = replace(inputs, doubt=reader.estimating.doubt())
    return inputs
