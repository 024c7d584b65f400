"""Every scalar operation, defined by what NumPy computes. The other back ends answer to these.

One rule goes beyond NumPy's: an undefined argument, NaN, makes any result undefined. The only exception
is the branch that a `where` does not take.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gidf_cli.base.keys import digest


def _keeping_nan(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """For functions that can hide a NaN: NaN < 1 is false, NaN ** 0 is 1, and hypot(inf, NaN) is inf."""

    def call(a: Any, b: Any) -> Any:
        result = function(a, b).astype(float, copy=False)
        for undefined in (np.isnan(a), np.isnan(b)):
            if undefined.any():
                result = np.where(undefined, np.nan, result)
        return result

    return call


def _where(test: Any, yes: Any, no: Any) -> Any:
    result, undefined = np.where(test != 0, yes, no), np.isnan(test)
    return np.where(undefined, np.nan, result) if undefined.any() else result


class Column:
    """A catalogue's, as the value of a "column" leaf. `lookup` takes the row that a design variable names.

    That is a term of the design alone, so no kernel ever meets it.
    """

    def __init__(self, values: Sequence[float]) -> None:
        self.values = np.array(values, dtype=float)
        self._digest = digest(self.values)

    def __repr__(self) -> str:
        return f"Column({self._digest})"

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Column) and other._digest == self._digest

    def at(self, index: Any) -> Any:
        rows = np.rint(np.nan_to_num(index)).clip(0, len(self.values) - 1).astype(int)
        return np.where(np.isnan(index), np.nan, self.values[rows])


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
    "pow": _keeping_nan(np.power),
    "atan2": np.arctan2,
    "hypot": _keeping_nan(np.hypot),
    "minimum": np.minimum,
    "maximum": np.maximum,
    "lt": _keeping_nan(np.less),
    "le": _keeping_nan(np.less_equal),
    "eq": _keeping_nan(np.equal),
    "ne": _keeping_nan(np.not_equal),
    "and": _keeping_nan(np.logical_and),
    "or": _keeping_nan(np.logical_or),
}
TERNARY: dict[str, Callable[..., Any]] = {
    "where": _where,
    "fma": lambda a, b, c: a * b + c,
}
OPERATIONS = UNARY | BINARY | TERNARY | {"lookup": lambda index, column: column.at(index)}
TRUTHS = frozenset({"lt", "le", "eq", "ne", "and", "or"})
