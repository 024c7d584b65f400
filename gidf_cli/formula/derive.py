"""Symbolic gradients, for the mean-value form of interval arithmetic."""

import math
from collections.abc import Callable, Sequence

from gidf_cli.formula.graph import INPUT, Node, apply, const, leaf, walk

_ONE = const(1)


def _inverse_root(x: Node) -> Node:
    return _ONE / apply("sqrt", x)


def _bell(x: Node) -> Node:
    return apply("exp", -(x * x)) * (2 / math.sqrt(math.pi))


# Each takes the node and its arguments, and gives the partial derivative by each argument. At a kink
# the interval form of `where` and `sign` covers both one-sided slopes.
_PARTIALS: dict[str, Callable[..., tuple[Node, ...]]] = {
    "add": lambda y, a, b: (_ONE, _ONE),
    "sub": lambda y, a, b: (_ONE, -_ONE),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (_ONE / b, -y / b),
    "pow": lambda y, a, b: (b * apply("pow", a, b - 1), y * apply("log", a)),
    "hypot": lambda y, a, b: (a / y, b / y),
    "minimum": lambda y, a, b: (apply("le", a, b), apply("lt", b, a)),
    "maximum": lambda y, a, b: (apply("le", b, a), apply("lt", a, b)),
    "neg": lambda y, a: (-_ONE,),
    "abs": lambda y, a: (apply("sign", a),),
    "sqrt": lambda y, a: (const(0.5) / y,),
    "cbrt": lambda y, a: (_ONE / (y * y * 3),),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (y + 1,),
    "log": lambda y, a: (_ONE / a,),
    "log1p": lambda y, a: (_ONE / (a + 1),),
    "log2": lambda y, a: (_ONE / (a * math.log(2)),),
    "log10": lambda y, a: (_ONE / (a * math.log(10)),),
    "sin": lambda y, a: (apply("cos", a),),
    "cos": lambda y, a: (-apply("sin", a),),
    "tan": lambda y, a: (y * y + 1,),
    "asin": lambda y, a: (_inverse_root(_ONE - a * a),),
    "acos": lambda y, a: (-_inverse_root(_ONE - a * a),),
    "atan": lambda y, a: (_ONE / (a * a + 1),),
    "sinh": lambda y, a: (apply("cosh", a),),
    "cosh": lambda y, a: (apply("sinh", a),),
    "tanh": lambda y, a: (_ONE - y * y,),
    "asinh": lambda y, a: (_inverse_root(a * a + 1),),
    "acosh": lambda y, a: (_inverse_root(a * a - 1),),
    "atanh": lambda y, a: (_ONE / (_ONE - a * a),),
    "erf": lambda y, a: (_bell(a),),
    "erfc": lambda y, a: (-_bell(a),),
}
_POLES = ("div", "pow", "tan")


def gradient(root: Node, inputs: Sequence[int]) -> tuple[list[Node], list[Node]] | None:
    """The derivatives of `root` by some inputs, or None if it may jump.

    They hold in a box only if the nodes in the second list are bounded there, since a pole is a jump too.
    Constants are folded, so a derivative may be off by a few roundings of its terms.
    """
    order = [node for node in walk([root]) if node.needs & INPUT and node.args]
    if any(node.op not in _PARTIALS for node in order):
        return None
    slopes = {root: _ONE}
    for node in reversed(order):
        for arg, partial in zip(node.args, _PARTIALS[node.op](node, *node.args)):
            if arg.needs & INPUT:
                share = slopes[node] * partial
                slopes[arg] = slopes[arg] + share if arg in slopes else share
    return [slopes.get(leaf("input", i), const(0)) for i in inputs], [node for node in order if node.op in _POLES]
