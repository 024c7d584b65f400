"""Gradients as a model hands them over, and as a result holds them: outputs with names such as d(drag)/d(shape)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.base.errors import RunError, suggest
from gidf_cli.base.layout import Layout

GRADIENTS = "gradients"
"""The entry of a function's dict, or of outputs.json, that holds them by output and then by variable."""
AGREEMENT = 0.02
"""How far a difference may lie from the gradients' prediction, as a share of the root sum of squares of its terms.

One wrong sign among 1,000 like terms is three times as far off.
"""


def gradient_name(output: str, variable: str) -> str:
    return f"d({output})/d({variable})"


def _columns(layout: Layout) -> dict[str, range]:
    """A vector's components may also be given one by one, as shape_1."""
    spans = {variable.name: span for variable, span in layout.spans.items() if not variable.labels}
    return {layout.columns[i]: range(i, i + 1) for span in spans.values() for i in span} | spans


def unknown_variables(offered: Any, layout: Layout) -> str:
    """A warning if some gradient is by no variable of the experiment."""
    known = _columns(layout)
    names = [name for own in (offered or {}).values() for name in own or () if name not in known]
    if not names:
        return ""
    return (
        f'A gradient is by "{names[0]}", which is no variable here, so it is not used.{suggest(str(names[0]), known)}'
    )


def by_name(offered: Any) -> dict[str, Any]:
    """The entries of a model's table of gradients."""
    if offered is None:
        return {}
    if not isinstance(offered, Mapping) or not all(isinstance(own, Mapping | None) for own in offered.values()):
        raise RunError(
            f'"{GRADIENTS}" must be a table by output and then by variable, as in {{"drag": {{"mach": 0.02}}}}. '
            f"The model gave {offered!r:.80}."
        )
    return {gradient_name(output, name): own[name] for output, own in offered.items() for name in own or ()}


def jacobian(entries: Mapping[str, Any], output: str, size: int, layout: Layout, rows: int | None = None) -> Array:
    """As (elements, arguments), with NaN for what is missing. Of a vectorised model, as (rows, elements, arguments)."""
    found = np.full((rows or 1, size, len(layout.columns)), np.nan)
    for name, span in _columns(layout).items():
        if (given := entries.get(gradient_name(output, name))) is None:
            continue
        values, wanted = np.asarray(given, dtype=float), (size, len(span))
        if values.size != size * len(span) * (rows or 1) and not (rows and values.size == size * len(span)):
            raise RunError(
                f"The gradient of {output} by {name} has {values.size // (rows or 1)} number(s) for an evaluation. "
                f"{output} has {size} element(s) and {name} has {len(span)}, so it needs {size * len(span)}."
            )
        found[:, :, span.start : span.stop] = values.reshape(-1, *wanted)
    return found if rows else found[0]


def disagreement(changes: Array, terms: Array, sizes: Array) -> Array:
    """Of some changes with the sums of their `terms`, which lie along the first axis. `sizes` set their round-off."""
    round_off = 1e3 * np.finfo(float).eps * np.abs(sizes)
    misses = np.maximum(np.abs(changes - terms.sum(axis=0)) - round_off, 0)
    return np.asarray(misses / np.maximum(np.hypot.reduce(np.abs(terms), axis=0), np.abs(changes)).clip(min=1e-300))
