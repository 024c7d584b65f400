"""The scalar graph of a formula. Equal subexpressions are one node, and constants are folded."""

import threading
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from gidf_cli.formula.operations import OPERATIONS, TRUTHS

DESIGN, INPUT, OUTPUT, STATISTIC = 1, 2, 4, 8
MIXED = DESIGN | INPUT
_LEAVES = {"const": 0, "design": DESIGN, "input": INPUT, "output": OUTPUT, "statistic": STATISTIC}


class Node:
    """An operation on `args`, or a leaf that `value` identifies. `needs` has a bit for each kind of leaf below."""

    __slots__ = ("__weakref__", "args", "needs", "op", "value")

    def __init__(self, op: str, args: tuple["Node", ...], value: Any) -> None:
        self.op, self.args, self.value = op, args, value
        self.needs: int = _LEAVES.get(op, 0)
        for arg in args:
            self.needs |= arg.needs

    def __add__(self, other: "Operand") -> "Node":
        return apply("add", self, other)

    def __sub__(self, other: "Operand") -> "Node":
        return apply("sub", self, other)

    def __mul__(self, other: "Operand") -> "Node":
        return apply("mul", self, other)

    def __truediv__(self, other: "Operand") -> "Node":
        return apply("div", self, other)

    def __neg__(self) -> "Node":
        return apply("neg", self)


Operand = Node | float | Fraction
_known: WeakValueDictionary[tuple[Any, ...], Node] = WeakValueDictionary()
_lock = threading.Lock()


def _intern(op: str, args: tuple[Node, ...], value: Any = None) -> Node:
    key = (op, *map(id, args), value.hex() if op == "const" else value)
    with _lock:
        node = _known.get(key)
        if node is None:
            node = _known[key] = Node(op, args, value)
    return node


def leaf(kind: str, value: Any) -> Node:
    return _intern(kind, (), value)


def const(value: float | Fraction) -> Node:
    return leaf("const", float(value))


def is_const(node: Node, value: float) -> bool:
    return node.op == "const" and node.value == value


def apply(op: str, *operands: Operand) -> Node:
    """The node for an operation. Only rewrites that hold for infinities and NaN too are made."""
    args = tuple(arg if isinstance(arg, Node) else const(arg) for arg in operands)
    if op == "lookup" and args[0].op == "const":
        return const(args[1].value.at(args[0].value))
    if all(arg.op == "const" for arg in args):
        with np.errstate(all="ignore"):
            return const(OPERATIONS[op](*(np.float64(arg.value) for arg in args)))
    if op in ("mul", "div", "pow") and is_const(args[1], 1):
        return args[0]
    if op == "mul" and is_const(args[0], 1):
        return args[1]
    if op == "pow" and is_const(args[1], 0.5):
        return apply("sqrt", args[0])
    if op == "mul" and args[0] is args[1]:
        return apply("pow", args[0], 2)
    if op == "neg" and args[0].op == "neg":
        return args[0].args[0]
    return _intern(op, args)


def walk(roots: Iterable[Node], stop: Callable[[Node], bool] = lambda node: False) -> list[Node]:
    """Every node under `roots`, each after its arguments, not looking below those that `stop` picks."""
    order: dict[Node, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, expanded = stack.pop()
        if node in order:
            continue
        if expanded or not node.args or stop(node):
            order[node] = None
        else:
            stack.append((node, True))
            stack.extend((arg, False) for arg in reversed(node.args))
    return list(order)


def leaves(roots: Iterable[Node], kind: str) -> list[Any]:
    """The values of the leaves of one kind, in order of first use."""
    return [node.value for node in walk(roots) if node.op == kind]


def substitute(roots: Sequence[Node], kind: str, replace: Callable[[Any], Node]) -> list[Node]:
    """`roots` with each leaf of one kind replaced."""
    new: dict[Node, Node] = {}
    for node in walk(roots):
        if node.args:
            new[node] = apply(node.op, *(new[arg] for arg in node.args))
        else:
            new[node] = replace(node.value) if node.op == kind else node
    return [new[root] for root in roots]


def _is_factor(node: Node) -> bool:
    return node.op == "const" and 1e-30 < abs(node.value) < 1e30


def linear_terms(root: Node, keep: Callable[[Node], bool] = lambda node: False) -> dict[Node, Fraction]:
    """`root` as a sum with exact weights. It looks through sums and constant factors, unless `keep` picks them."""
    passes: dict[Node, list[tuple[Node, Fraction]]] = {}
    one = Fraction(1)

    def opaque(node: Node) -> bool:
        a, b = node.args[0], node.args[-1]
        if keep(node):
            return True
        if node.op in ("add", "sub"):
            passes[node] = [(a, one), (b, one if node.op == "add" else -one)]
        elif node.op == "neg":
            passes[node] = [(a, -one)]
        elif node.op in ("mul", "div") and _is_factor(b):
            passes[node] = [(a, Fraction(b.value) if node.op == "mul" else 1 / Fraction(b.value))]
        elif node.op == "mul" and _is_factor(a):
            passes[node] = [(b, Fraction(a.value))]
        return node not in passes

    order = walk([root], opaque)
    weights = {root: one}
    for node in reversed(order):
        if node in passes and node in weights and 1e-60 < abs(weights[node]) < 1e60:
            weight = weights.pop(node)
            for arg, factor in passes[node]:
                weights[arg] = weights.get(arg, 0) + weight * factor
    return {node: weights[node] for node in order if node in weights}


def independent_groups(terms: Iterable[Node], keys: Callable[[Node], set[Any]]) -> list[list[Node]]:
    """`terms` gathered so that no two groups have a key in common."""
    groups: list[tuple[set[Any], list[Node]]] = []
    for term in terms:
        own, members = keys(term), [term]
        for group in [group for group in groups if group[0] & own]:
            groups.remove(group)
            own, members = own | group[0], group[1] + members
        groups.append((own, members))
    return [members for _, members in groups]


_RISING = ("add", "sub", "minimum", "maximum", "sqrt", "cbrt", "exp", "log", "log10", "log2", "tanh", "atan", "erf")


def slope_sign(node: Node, index: int) -> int:
    """1 if `node` rises with one of its arguments, -1 if it falls, and 0 if that depends."""
    other = node.args[index - 1]
    if node.op == "mul" or (node.op == "div" and index == 0):
        return int(np.sign(other.value)) if other.op == "const" else 0
    if node.op in ("lt", "le"):
        return 1 if index else -1
    if node.op == "neg" or (node.op == "sub" and index == 1):
        return -1
    joins_events = node.op in ("and", "or") and node.args[index].op in TRUTHS
    return 1 if node.op in _RISING or joins_events else 0


def directions(root: Node) -> dict[Node, int]:
    """For each node under `root`: 1 if `root` rises with it, -1 if it falls, and 0 if that depends."""
    found = {root: 1}
    for node in reversed(walk([root])):
        for i, arg in enumerate(node.args):
            direction = found[node] * slope_sign(node, i)
            found[arg] = direction if found.get(arg, direction) == direction else 0
    return found
