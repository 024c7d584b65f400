"""Every scalar operation, defined by what NumPy computes. The other back ends answer to these."""

from collections.abc import Callable
from typing import Any

import numpy as np


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: test(*values).astype(float)


def _special(name: str) -> Callable[..., Any]:
    def call(value: Any) -> Any:
        import scipy.special  # slow to import, and few formulas need it

        return getattr(scipy.special, name)(value)

    return call


UNARY: dict[str, Callable[..., Any]] = {
    "neg": np.negative,
    "abs": np.abs,
    "sign": np.sign,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": np.rint,
    "sqrt": np.sqrt,
    "cbrt": np.cbrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "erf": _special("erf"),
    "erfc": _special("erfc"),
}
BINARY: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "mod": np.mod,
    "pow": np.power,
    "atan2": np.arctan2,
    "hypot": np.hypot,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "lt": _truth(np.less),
    "le": _truth(np.less_equal),
    "eq": _truth(np.equal),
    "ne": _truth(np.not_equal),
    "and": _truth(np.logical_and),
    "or": _truth(np.logical_or),
}
TERNARY: dict[str, Callable[..., Any]] = {
    "where": lambda test, yes, no: np.where(test != 0, yes, no),
    "fma": lambda a, b, c: a * b + c,
}
OPERATIONS = UNARY | BINARY | TERNARY
TRUTHS = frozenset({"lt", "le", "eq", "ne", "and", "or"})
