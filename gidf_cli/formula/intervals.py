"""Interval arithmetic on arrays, rounded outward.

Sums, products, quotients and roots move an end only when it was rounded, which Knuth's and
Dekker's error-free transformations detect. So 9 + 9 stays 18, and a threshold of 18 is met.
Library functions are taken to be good to `_SLACK`. No maintained library does this on NumPy arrays.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gidf_cli.base.arrays import Array
from gidf_cli.formula.operations import UNARY
from gidf_cli.formula.tape import Tape

_SLACK = 4e-15
_SLACK_OF = {"erf": 1e-13, "erfc": 1e-12}
_INF = math.inf


class Interval(NamedTuple):
    low: Any
    high: Any


def _directed(value: Array, error: Array) -> Interval:
    """Doubles around `value + error`. An error of NaN is one that is not known."""
    low = np.where(error >= 0, value, np.nextafter(value, -_INF))
    high = np.where(error <= 0, value, np.nextafter(value, _INF))
    return Interval(np.where(np.isnan(low), -_INF, low), np.where(np.isnan(high), _INF, high))


def directed_sum(a: Array, b: Array) -> Interval:
    with np.errstate(all="ignore"):
        total = a + b
        share = total - a
        return _directed(total, np.where(np.isinf(a) | np.isinf(b), 0, (a - (total - share)) + (b - share)))


def _halves(x: Array) -> tuple[Array, Array]:
    high = (scaled := 134217729.0 * x) - (scaled - x)
    return high, x - high


def _product(a: Array, b: Array) -> Interval:
    (a1, a2), (b1, b2), value = _halves(a), _halves(b), a * b
    error = ((a1 * b1 - value) + a1 * b2 + a2 * b1) + a2 * b2
    error = np.where((np.abs(value) > 1e-280) & (np.abs(value) < 1e300), error, np.nan)
    zero = (a == 0) | (b == 0)
    return _directed(np.where(zero, 0, value), np.where(zero, 0, error))


def _unless_exact(value: Array, check: Interval, wanted: Array) -> Interval:
    return _directed(value, np.where((check.low == wanted) & (check.high == wanted), 0, np.nan))


def _at_corners(function: Callable[[Array, Array], Interval], x: Interval, y: Interval) -> Interval:
    ends = np.array(np.broadcast_arrays(*x, *y))
    found = function(ends[[0, 0, 1, 1]], ends[[2, 3, 2, 3]])
    return Interval(found.low.min(axis=0), found.high.max(axis=0))


def _choose(test: Array, yes: Sequence[Any], no: Sequence[Any]) -> Interval:
    return Interval(np.where(test, yes[0], no[0]), np.where(test, yes[1], no[1]))


def add(x: Interval, y: Interval) -> Interval:
    return Interval(directed_sum(x.low, y.low).low, directed_sum(x.high, y.high).high)


def negate(x: Interval) -> Interval:
    return Interval(-x.high, -x.low)


def multiply(x: Interval, y: Interval) -> Interval:
    return _at_corners(_product, x, y)


def _divide(x: Interval, y: Interval) -> Interval:
    def quotient(a: Array, b: Array) -> Interval:
        value = np.where(a == 0, 0, a / b)
        return _unless_exact(value, _product(value, b), a)

    y = Interval(y.low + 0.0, np.where(y.high == 0, -0.0, y.high))  # a zero end is approached from inside
    return _choose(
        (y.low <= 0) & (y.high >= 0) & ((y.low < 0) == (y.high > 0)), (-_INF, _INF), _at_corners(quotient, x, y)
    )


def _absolute(x: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(x.low, -x.high), 0), np.maximum(-x.low, x.high))


def _around(value: Array, slack: float = _SLACK, exact: Any = False) -> Interval:
    pad = np.where(exact, 0, np.minimum(np.abs(value), 1e308) * slack + 1e-307)
    low, high = (
        np.where(exact, value, np.minimum(value, 1.7e308)) - pad,
        np.where(exact, value, np.maximum(value, -1.7e308)) + pad,
    )
    return Interval(np.where(np.isnan(low), -_INF, low), np.where(np.isnan(high), _INF, high))


def _at_point(name: str, x: Array) -> Interval:
    value = UNARY[name](x)
    if name == "sqrt":
        return _unless_exact(value, _product(value, value), x)
    exact = name in ("floor", "ceil", "round", "sign") or ((x == 0) & (value == np.rint(value))) | (
        (x == 1) & (value == 0)
    )
    return _around(value, _SLACK_OF.get(name, _SLACK), exact)


DOMAINS = {"log1p": (-1, _INF), "acosh": (1, _INF)} | dict.fromkeys(["sqrt", "log", "log2", "log10"], (0, _INF))
DOMAINS |= dict.fromkeys(["asin", "acos", "atanh"], (-1, 1))
_RANGES = {"tanh": (-1, 1), "erf": (-1, 1), "erfc": (0, 2), "cosh": (1, _INF), "exp": (0, _INF), "sqrt": (0, _INF)}


def _monotone(name: str, x: Interval) -> Interval:
    """Over the part of `x` where the function is defined."""
    low, high = (np.clip(end, *DOMAINS.get(name, (-_INF, _INF))) for end in x)
    if name in ("acos", "erfc"):
        low, high = high, low
    floor, ceiling = _RANGES.get(name, (-_INF, _INF))
    return Interval(np.maximum(_at_point(name, low).low, floor), np.minimum(_at_point(name, high).high, ceiling))


def _may_hold(x: Interval, phase: float, period: float) -> Array:
    """Whether `x` may hold phase + k * period for a whole k."""
    first, last = ((end - phase) / period for end in x)
    return ~(np.floor(last + 1e-14 * (1 + np.abs(last))) < first - 1e-14 * (1 + np.abs(first)))


def _wave(name: str, x: Interval) -> Interval:
    crest = math.pi / 2 if name == "sin" else 0.0
    a, b = _at_point(name, x.low), _at_point(name, x.high)
    low = np.where(_may_hold(x, crest + math.pi, 2 * math.pi), -1, np.minimum(a.low, b.low))
    high = np.where(_may_hold(x, crest, 2 * math.pi), 1, np.maximum(a.high, b.high))
    return Interval(np.maximum(low, -1), np.minimum(high, 1))


def _whole_power(x: Interval, power: int) -> Interval:
    def raised(end: Array) -> Interval:
        base = total = Interval(np.abs(end), np.abs(end))
        for bit in f"{power:b}"[1:]:
            for factor in (total, base)[: 1 + int(bit)]:
                total = Interval(
                    np.maximum(_product(total.low, factor.low).low, 0), _product(total.high, factor.high).high
                )
        return _choose(end < 0, negate(total), total)

    ends = raised(np.array(np.broadcast_arrays(*(x if power % 2 else _absolute(x)))))
    return Interval(ends.low[0], ends.high[1])


def _power(x: Interval, y: Interval) -> Interval:
    one = Interval(np.float64(1), np.float64(1))
    if np.ndim(y.low) == 0 and y.low == y.high and float(y.low).is_integer() and abs(y.low) <= 1024:
        power = int(y.low)
        return one if power == 0 else _whole_power(x, power) if power > 0 else _divide(one, _whole_power(x, -power))
    signed = (x.low < 0) & (np.floor(y.high) >= y.low)  # a negative base has powers at whole exponents only
    base = _choose(signed, _absolute(x), (np.maximum(x.low, 0) + 0.0, np.maximum(x.high, 0) + 0.0))
    size = _at_corners(lambda a, b: _around(np.power(a, b), exact=(a == 0) | (a == 1)), base, y)
    return Interval(np.where(signed, -size.high, np.maximum(size.low, 0)), size.high)


def _truth(surely: Array, possibly: Array) -> Interval:
    return Interval(np.where(surely, 1.0, 0.0), np.where(possibly, 1.0, 0.0))


def _nonzero(x: Interval) -> Interval:
    return _truth((x.low > 0) | (x.high < 0), (x.low != 0) | (x.high != 0))


def _unequal(x: Interval, y: Interval) -> Interval:
    return _truth((x.low > y.high) | (x.high < y.low), (x.low != y.high) | (x.high != y.low))


def _ends(function: Callable[..., Any], x: Interval, y: Interval) -> Interval:
    return Interval(function(x.low, y.low), function(x.high, y.high))


def _where(test: Interval, yes: Interval, no: Interval) -> Interval:
    truth = _nonzero(test)
    either = np.minimum(yes.low, no.low), np.maximum(yes.high, no.high)
    return _choose(truth.low == 1, yes, _choose(truth.high == 0, no, either))


def _modulo(x: Interval, y: Interval) -> Interval:
    rest = add(x, negate(multiply(y, _monotone("floor", _divide(x, y)))))
    return Interval(np.maximum(rest.low, np.minimum(y.low, 0)), np.minimum(rest.high, np.maximum(y.high, 0)))


def _angle(y: Interval, x: Interval) -> Interval:
    across_cut = (x.low <= 0) & (y.low <= 0) & (y.high >= 0)
    return _choose(
        across_cut, (-3.1415926535897936, 3.1415926535897936), _at_corners(lambda a, b: _around(np.arctan2(a, b)), y, x)
    )


RULES: dict[str, Callable[..., Interval]] = {name: partial(_monotone, name) for name in UNARY} | {
    "neg": negate,
    "abs": _absolute,
    "sin": partial(_wave, "sin"),
    "cos": partial(_wave, "cos"),
    "tan": lambda x: _choose(_may_hold(x, math.pi / 2, math.pi), (-_INF, _INF), _monotone("tan", x)),
    "cosh": lambda x: _monotone("cosh", _absolute(x)),
    "add": add,
    "sub": lambda x, y: add(x, negate(y)),
    "mul": multiply,
    "div": _divide,
    "mod": _modulo,
    "pow": _power,
    "atan2": _angle,
    "hypot": lambda x, y: _at_corners(lambda a, b: _around(np.hypot(a, b)), _absolute(x), _absolute(y)),
    "minimum": partial(_ends, np.minimum),
    "maximum": partial(_ends, np.maximum),
    "lt": lambda x, y: _truth(x.high < y.low, x.low < y.high),
    "le": lambda x, y: _truth(x.high <= y.low, x.low <= y.high),
    "ne": _unequal,
    "eq": lambda x, y: Interval(*(1 - end for end in reversed(_unequal(x, y)))),
    "and": lambda x, y: _ends(np.minimum, _nonzero(x), _nonzero(y)),
    "or": lambda x, y: _ends(np.maximum, _nonzero(x), _nonzero(y)),
    "where": _where,
    "lookup": lambda row, column: _choose(
        row.low == row.high, (column.at(row.low),) * 2, (column.values.min(), column.values.max())
    ),
    "fma": lambda x, y, z: add(multiply(x, y), z),
}


def enclose(tape: Tape, **leaves: Interval) -> list[Interval]:
    """Intervals that hold the tape's results. `input=Interval(a, b)` puts the leaf ("input", i) in [a[i], b[i]]."""

    def load(kind: str, value: Any) -> Any:
        if kind == "column":
            return value
        if kind == "const":
            return Interval(np.float64(value), np.float64(value))
        return Interval(leaves[kind].low[value], leaves[kind].high[value])

    return tape.fold(load, lambda op, *args: RULES[op](*args))
