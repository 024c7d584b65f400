"""The paper's test functions, written as a user would write them. MV1 to MV8 are Vasile's (2011), as it adapts them."""

import math
from dataclasses import dataclass
from typing import Any

_EXPERTS = {"focal": [[-5, -4, 0.10], [-3, 0, 0.25], [1, 3, 0.65]]}
_WAVE = "mean((2*pi - u) * cos(u - d))"
DEFAULT_BUMPS: dict[str, list[Any]] = {"a": [0.9, 0.5, 0.8, 0.8], "beta": [50, 1, 80, 100], "c": [1, 2.5, 4, 4.2]}


@dataclass(frozen=True)
class Builtin:
    """The output `f`, of one design vector and the uncertain vector `u`, each of n components."""

    formula: str
    design: str
    bounds: list[float]
    law: dict[str, Any]


def bumps_formula(a: list[float], beta: list[float], c: list[Any]) -> str:
    """Each centre is one number for every component, or a list."""
    terms = (f"{depth!r} * exp(-{width!r} * sum((z + u - {centre!r})**2))" for depth, width, centre in zip(a, beta, c))
    return f"1 - ({' + '.join(terms)})"


BUILTINS = {
    "bumps": Builtin(bumps_formula(**DEFAULT_BUMPS), "z", [0, 5], {"dist": "uniform", "bounds": [-0.25, 0.25]}),
    "mv1": Builtin("sum(d * u**2)", "d", [1, 5], _EXPERTS),
    "mv2": Builtin("sum((u - d)**2)", "d", [1, 5], _EXPERTS),
    "mv4": Builtin(_WAVE, "d", [0, 2 * math.pi], {"dist": "uniform", "bounds": [0, 3]}),
    "mv8": Builtin(_WAVE, "d", [0, 3], {"dist": "uniform", "bounds": [0, 2 * math.pi]}),
}
