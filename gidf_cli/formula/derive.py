"""Symbolic gradients by reverse accumulation (Griewank and Walther 2008), for descents and for interval arithmetic."""

import math
from collections.abc import Callable, Sequence

from gidf_cli.formula.graph import DESIGN, INPUT, OUTPUT, STATISTIC, Node, apply, const, leaf, walk

_ONE, _ZERO = const(1), const(0)


def _inverse_root(x: Node) -> Node:
    return _ONE / apply("sqrt", x)


def _bell(x: Node) -> Node:
    return apply("exp", -(x * x)) * (2 / math.sqrt(math.pi))


# Each takes the node and its arguments, and gives the partial derivative by each argument. At a kink
# the interval form of `where` and `sign` covers both one-sided slopes.
_CONTINUOUS: dict[str, Callable[..., tuple[Node, ...]]] = {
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
_BETWEEN_JUMPS: dict[str, Callable[..., tuple[Node, ...]]] = {
    **dict.fromkeys(["floor", "ceil", "round", "sign"], lambda y, a: (_ZERO,)),
    **dict.fromkeys(["lt", "le", "eq", "ne", "and", "or", "lookup"], lambda y, a, b: (_ZERO, _ZERO)),
    "where": lambda y, test, yes, no: (_ZERO, apply("ne", test, 0), apply("eq", test, 0)),
    "mod": lambda y, a, b: (_ONE, -apply("floor", a / b)),
    "atan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
}
PARTIALS = _CONTINUOUS | _BETWEEN_JUMPS


def _accumulate(root: Node, needs: int, chain: Callable[[Node, Node], Node]) -> dict[Node, Node]:
    """The derivative of `root` by each node under it that depends on one kind of leaf."""
    slopes = {root: _ONE}
    for node in reversed(walk([root])):
        if node not in slopes or not node.args or not node.needs & needs:
            continue
        for arg, partial in zip(node.args, PARTIALS[node.op](node, *node.args)):
            if arg.needs & needs and partial is not _ZERO:
                share = chain(slopes[node], partial)
                slopes[arg] = slopes[arg] + share if arg in slopes else share
    return slopes


def may_jump(root: Node, is_continuous: Sequence[bool]) -> bool:
    """Whether `root` may be discontinuous in a statistic, or in one of the design variables that are continuous."""
    moving: set[Node] = set()
    for node in walk([root]):
        is_moving_leaf = node.op == "statistic" or (node.op == "design" and is_continuous[node.value])
        if is_moving_leaf or not moving.isdisjoint(node.args):
            if node.op in _BETWEEN_JUMPS and (node.op != "where" or node.args[0] in moving):
                return True
            moving.add(node)
    return False


def slopes_by(root: Node, kind: str, indices: Sequence[object]) -> list[Node]:
    """The derivatives of `root` by some leaves of one kind, wherever it does not jump."""

    def chain(slope: Node, partial: Node) -> Node:
        if partial.op == "const" or slope.op == "const" or not branches:
            return slope * partial
        return apply("where", slope, slope * partial, 0)  # a branch that is not taken may have no slope

    branches = any(node.op in ("where", "minimum", "maximum") for node in walk([root]))
    slopes = _accumulate(
        root, {"design": DESIGN, "input": INPUT, "output": OUTPUT, "statistic": STATISTIC}[kind], chain
    )
    return [slopes.get(leaf(kind, i), _ZERO) for i in indices]


def gradient(root: Node, inputs: Sequence[int]) -> tuple[list[Node], list[Node]] | None:
    """The derivatives of `root` by some inputs, or None if it may jump.

    They hold in a box only if the nodes in the second list are bounded there, since a pole is a jump too.
    Constants are folded, so a derivative may be off by a few roundings of its terms.
    """
    if any(node.op in _BETWEEN_JUMPS and node.needs & INPUT for node in walk([root])):
        return None
    slopes = _accumulate(root, INPUT, Node.__mul__)
    poles = [node for node in walk([root]) if node.needs & INPUT and node.op in _POLES]
    return [slopes.get(leaf("input", i), _ZERO) for i in inputs], poles
