"""[model] with interface = "dakota": what the driver's parameters file holds, and in which order."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from gidf_cli.base.layout import Variable
from gidf_cli.base.remarks import Remarks
from gidf_cli.experiment import schema
from gidf_cli.models.arguments import Arguments
from gidf_cli.models.dakota import Driver

_DESIGN = ("continuous", "range", "whole set", "word set", "real set")
_LAWS = (
    *("normal", "lognormal", "uniform", "loguniform", "triangular", "exponential", "beta", "gamma", "gumbel"),
    *("frechet", "weibull", "other"),
)
_COUNTS = ("poisson", "binom", "nbinom", "geom", "hypergeom")
_KINDS = (*_DESIGN, *_LAWS, *_COUNTS, "whole values", "word values", "real values", "interval", "state")
"""In the order in which Dakota sorts its variables, whatever their order in its input."""
_CONTINUOUS = {"continuous", *_LAWS, "interval", "state"}
_SYNONYMS = {
    "gaussian": "normal",
    "norm": "normal",
    "lognorm": "lognormal",
    "triang": "triangular",
    "expon": "exponential",
    "gumbel_r": "gumbel",
    "invweibull": "frechet",
    "weibull_min": "weibull",
}
_FIRST_LABELS = ("obj_fn_1", "response_fn_1", "least_sq_term_1")  # Dakota's own, for a response with no name
_TYPES = {float: "real", int: "whole", str: "word"}


def _kind(variable: Variable, value: object, is_design: bool, spec: schema.Uncertain | None) -> str:
    sort = _TYPES[type(value)]
    if is_design:
        is_set = variable.choices or variable.labels
        return f"{sort} set" if is_set else "range" if sort == "whole" else "continuous"
    if spec is not None and (spec.focal or spec.interval):
        return "interval"
    if spec is None or spec.value is not None:
        return "state"
    if not spec.dist:
        return f"{sort} values"
    name = (spec.dist if isinstance(spec.dist, str) else spec.dist[0]).lower()
    name = _SYNONYMS.get(name, name)
    return name if name in _LAWS + _COUNTS else "whole values" if sort == "whole" else "other"


def _flat(constants: Mapping[str, Any]) -> list[tuple[str, float]]:
    found = []
    for name, value in constants.items():
        found += (
            [(f"{name}_{i}", own) for i, own in enumerate(value, 1)] if isinstance(value, list) else [(name, value)]
        )
    return found


def dakota_driver(
    spec: schema.Model,
    uncertain: Mapping[str, schema.Uncertain],
    arguments: Arguments,
    values: Mapping[str, Any],
    words: set[str],
    remarks: Remarks,
) -> Driver:
    """`values` are those of any one evaluation, and `words` those in the driver's files."""
    own, layout, designs = spec.dakota or schema.Dakota(), arguments.layout, set(arguments.made.columns)
    kinds = {
        name: _kind(variable, values[name], name in designs, uncertain.get(variable.name))
        for name, variable in zip(layout.columns, layout.owners)
    }
    by_type = sorted(kinds, key=lambda name: (name not in designs, list(_TYPES).index(type(values[name]))))
    by_kind = sorted(kinds, key=lambda name: _KINDS.index(kinds[name]))
    if own.order is None and by_type != by_kind:
        remarks.warn(
            f"The parameters file lists {', '.join(by_type)}, where Dakota would list {', '.join(by_kind)}. If the "
            "driver "
            'reads by position, as it did under Dakota, set order = "dakota" in [model.dakota]. order = "file" keeps '
            "this."
        )
    order = by_kind if own.order == "dakota" else by_type
    program = PurePath((spec.command or [""])[-1]).name
    return Driver(
        order=tuple(order),
        continuous=tuple(name for name in order if kinds[name] in _CONTINUOUS and isinstance(values[name], float)),
        constants=tuple(_flat(spec.constants or {})) if own.constants is not False else (),
        labels=tuple(spec.responses or [next((label for label in _FIRST_LABELS if label in words), "f")]),
        components=tuple((program, text) for text in own.analysis_components or []),
        files=(own.parameters_file or "params.in", own.results_file or "results.out"),
        is_tagged=bool(own.file_tag),
        is_aprepro=bool(own.aprepro),
        asks_for_gradients=spec.gradients == {},
    )
