"""Order statistics without sorting, in Numba. NumPy's `partition` costs several times a fast formula."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from gidf_cli.base.arrays import Array
from gidf_cli.base.jit import jit, jit_bare
from gidf_cli.base.processor import has_feature, is_x86, knows_intrinsic

SLACK = 128
"""Scratch arrays are this much longer than the values."""
_LANES = 8
_COMPRESS = "llvm.experimental.vector.compress.v8f64"
_FEW = 24
_SHALLOW, _SHORT = 4, 768  # ranks from an end, and values: up to these, insertion beats a pass over columns


def _spread(builder: Any, value: Any) -> Any:
    """One double in every lane."""
    one = builder.insert_element(ir.VectorType(ir.DoubleType(), _LANES)(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), _LANES)([0] * _LANES))


def _variable(builder: Any, value: Any) -> Any:
    """A slot that holds `value`. In the entry block, so that LLVM keeps it in a register."""
    with builder.goto_entry_block():
        slot = builder.alloca(value.type)
    builder.store(value, slot)
    return slot


@contextmanager
def _repeated(builder: Any, count: Any) -> Iterator[Any]:
    """A loop, with its index from 0. Written here because Numba's own helpers for this are internal."""
    counter = _variable(builder, count.type(0))
    test, body, done = (builder.append_basic_block() for _ in range(3))
    builder.branch(test)
    builder.position_at_end(test)
    index = builder.load(counter)
    builder.cbranch(builder.icmp_signed("<", index, count), body, done)
    builder.position_at_end(body)
    yield index
    builder.store(builder.add(index, count.type(1)), counter)
    builder.branch(test)
    builder.position_at_end(done)


def _doubles_at(builder: Any, address: Any, offset: Any, vector: Any) -> Any:
    """A pointer to a vector that starts `offset` doubles after an address."""
    return builder.inttoptr(builder.add(address, builder.mul(offset, offset.type(8))), vector.as_pointer())


@intrinsic
def _compress_eight(typing_context: Any, source: Any, low: Any, high: Any, target: Any) -> Any:
    """Of eight doubles at an address, store those in [low, high] at another. Returns (how many, how many lie below)."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def function(name: str, result: Any, *operands: Any) -> Any:
            kind = ir.FunctionType(result, [operand.type for operand in operands])
            return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), operands)

        def ones(mask: Any) -> Any:
            return function("llvm.ctpop.i64", word, builder.zext(builder.bitcast(mask, ir.IntType(_LANES)), word))

        vector, word = ir.VectorType(ir.DoubleType(), _LANES), ir.IntType(64)
        x = builder.load(builder.inttoptr(args[0], vector.as_pointer()), align=8)
        below = builder.fcmp_ordered("<", x, _spread(builder, args[1]))
        inside = builder.and_(builder.not_(below), builder.fcmp_ordered("<=", x, _spread(builder, args[2])))
        # One instruction with AVX-512. Elsewhere LLVM spells it out, so it pays to skip it when nothing is kept.
        always = ir.IntType(1)(1)
        with builder.if_then(always if has_feature("avx512f") else builder.icmp_unsigned("!=", ones(inside), word(0))):
            packed = function(_COMPRESS, vector, x, inside, vector(ir.Undefined))
            builder.store(packed, builder.inttoptr(args[3], vector.as_pointer()), align=8)
        return context.make_tuple(builder, signature.return_type, [ones(inside), ones(below)])

    return types.UniTuple(types.int64, 2)(types.int64, low, high, types.int64), generate


@jit_bare
def _keep_one_by_one(
    values: Array, start: int, size: int, low: float, high: float, kept: Array, count: int
) -> tuple[int, int]:
    """Append the values in [low, high] to the `count` in `kept`. Returns the new count, and how many lie below."""
    below = 0
    for i in range(start, size):
        x = values[i]
        kept[count] = x
        count += (x >= low) & (x <= high)
        below += x < low
    return count, below


@jit_bare
def _keep_plainly(values: Array, size: int, low: float, high: float, kept: Array) -> tuple[int, int]:
    return _keep_one_by_one(values, 0, size, low, high, kept, 0)


@jit_bare
def _keep_by_eights(values: Array, size: int, low: float, high: float, kept: Array) -> tuple[int, int]:
    count = below = 0
    whole, source, target = size - size % _LANES, np.int64(values.ctypes.data), np.int64(kept.ctypes.data)
    for start in range(0, whole, _LANES):
        inside, under = _compress_eight(source + 8 * start, low, high, target + 8 * count)  # type: ignore[call-arg]
        count += inside
        below += under
    count, under = _keep_one_by_one(values, whole, size, low, high, kept, count)
    return count, below + under


# The compress intrinsic is known to be right on x86 alone: LLVM 22.1 miscompiles it for ARM's SVE.
_CAN_COMPRESS = is_x86() and knows_intrinsic(f"declare <8 x double> @{_COMPRESS}(<8 x double>, <8 x i1>, <8 x double>)")
_keep_between = _keep_by_eights if _CAN_COMPRESS else _keep_plainly


@jit_bare
def _by_counting(values: Array, size: int, rank: int) -> float:
    """The value of a rank among a few: the largest value with at most `rank` others below it."""
    best = -np.inf
    for i in range(size):
        x = values[np.uint64(i)]
        below = 0
        for j in range(size):
            below += values[np.uint64(j)] < x
        best = x if (below <= rank) & (x > best) else best
    return best


@jit_bare
def _by_narrowing(values: Array, size: int, rank: int, first: Array, second: Array) -> float:
    """Floyd and Rivest's idea: bracket the rank from a few values, keep what lies between, and repeat."""
    source, target, spare = values, first, second
    for _ in range(200):
        if size <= _FEW:
            return _by_counting(source, size, rank)
        picks = 32 if size > 600 else 8
        for i in range(picks):
            target[i] = source[(2 * i + 1) * size // (2 * picks)]
        centre, reach = rank * picks // size, 3 if size > 600 else 1
        low = _by_counting(target, picks, centre - reach) if centre >= reach else -np.inf
        high = _by_counting(target, picks, centre + reach) if centre + reach < picks else np.inf
        pivot = target[picks // 2]
        count, below = _keep_between(source, size, low, high, target)
        if count == size:  # ties fill the bracket, so cut at a single value
            low = high = pivot
            count, below = _keep_between(source, size, low, high, target)
        if rank < below:
            count, below = _keep_between(source, size, -np.inf, np.nextafter(low, -np.inf), target)
        elif rank >= below + count:
            count, below = _keep_between(source, size, np.nextafter(high, np.inf), np.inf, target)
        elif low == high:
            return low
        size, rank = count, rank - below
        source, target, spare = target, spare, target
    return np.nan


@intrinsic
def _column_extremes(typing_context: Any, source: Any, step: Any, rows: Any, target: Any) -> Any:
    """Of 32 columns at an address, store the minima at another, and the negated maxima `step` doubles after it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        source, step, rows, target = args
        vector = ir.VectorType(ir.DoubleType(), 32)
        best = {"<": _variable(builder, vector([np.inf] * 32)), ">": _variable(builder, vector([-np.inf] * 32))}
        with _repeated(builder, rows) as row:
            x = builder.load(_doubles_at(builder, source, builder.mul(row, step), vector), align=8)
            for relation, slot in best.items():
                old = builder.load(slot)
                builder.store(builder.select(builder.fcmp_ordered(relation, old, x), old, x), slot)
        builder.store(builder.load(best["<"]), _doubles_at(builder, target, step.type(0), vector), align=8)
        builder.store(builder.fneg(builder.load(best[">"])), _doubles_at(builder, target, step, vector), align=8)

    return types.void(types.int64, types.int64, types.int64, types.int64), generate


@jit_bare
def _in_tail(values: Array, size: int, depth: int, sign: float, columns: int, scratch: Array) -> float:
    """The value `depth` ranks in from one end: the low end for sign 1, the high end for sign -1.

    scratch[0] holds the extremes of the values laid out in `columns`. Only the columns whose
    extreme is among the `depth + 1` most extreme can hold the answer.
    """
    extremes = scratch[0, :columns] if sign > 0 else scratch[0, columns : 2 * columns]
    kept, chosen = scratch[1], scratch[2]
    if columns == 32:
        bound = _by_counting(extremes, 32, depth)
    else:
        bound = _by_narrowing(extremes, columns, depth, kept, chosen)
    found = count = 0
    for column in range(columns):
        chosen[np.uint64(found)] = column
        found += extremes[np.uint64(column)] < bound
    whole = size - size % columns
    for which in range(found):
        for i in range(int(chosen[which]), whole, columns):
            x = sign * values[np.uint64(i)]
            kept[np.uint64(count)] = x
            count += x < bound
    for i in range(whole, size):
        x = sign * values[np.uint64(i)]
        kept[np.uint64(count)] = x
        count += x < bound
    return sign * (bound if count <= depth else _by_narrowing(kept, count, depth, chosen, scratch[3]))


@intrinsic
def _near_end(typing_context: Any, source: Any, size: Any, depth: Any, sign: Any) -> Any:
    """As `_in_tail`, with no branch, for a depth below `_SHALLOW` and a size that is a multiple of the lanes.

    Each lane keeps its least values in order, by insertion. The least of all is then taken off, `depth` times.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def pick(relation: str, a: Any, b: Any) -> Any:
            return builder.select(builder.fcmp_ordered(relation, a, b), a, b)

        def least_everywhere(x: Any) -> Any:
            for bit in (4, 2, 1):
                x = pick("<", x, builder.shuffle_vector(x, x, places([lane ^ bit for lane in range(_LANES)])))
            return x

        vector, places = ir.VectorType(ir.DoubleType(), _LANES), ir.VectorType(ir.IntType(32), _LANES)
        none = vector([np.inf] * _LANES)
        slots = [_variable(builder, none) for _ in range(_SHALLOW)]
        lanes = args[1].type(_LANES)
        with _repeated(builder, builder.udiv(args[1], lanes)) as row:
            x = builder.load(_doubles_at(builder, args[0], builder.mul(row, lanes), vector), align=8)
            x = builder.fmul(x, _spread(builder, args[3]))
            for slot in slots:
                old = builder.load(slot)
                builder.store(pick("<", old, x), slot)
                x = pick(">", old, x)
        with _repeated(builder, args[2]):
            held = [*map(builder.load, slots), none]
            ties = builder.fcmp_ordered("==", held[0], least_everywhere(held[0]))
            bits = builder.bitcast(ties, ir.IntType(_LANES))
            first = builder.bitcast(builder.and_(bits, builder.neg(bits)), ties.type)
            for slot, own, following in zip(slots, held, held[1:]):
                builder.store(builder.select(first, following, own), slot)
        least = builder.extract_element(least_everywhere(builder.load(slots[0])), ir.IntType(32)(0))
        return builder.fmul(least, args[3])

    return types.float64(types.int64, types.int64, types.int64, types.float64), generate


@jit_bare
def order_statistics(values: Array, size: int, ranks: Array, scratch: Array, out: Array) -> None:
    """out[i] = sorted(values[:size])[ranks[i]], in O(size) a rank, for finite values, which stay as they are.

    `scratch` is (4, size + SLACK).
    """
    laid_out, source, target = 0, np.int64(values.ctypes.data), np.int64(scratch.ctypes.data)
    for i in range(len(ranks)):
        depth = min(ranks[i], size - 1 - ranks[i])
        columns = 32 * (depth // 8 + 1)
        if depth < _SHALLOW and size <= _SHORT and size % _LANES == 0:
            out[i] = _near_end(source, size, depth, 1.0 if depth == ranks[i] else -1.0)  # type: ignore[call-arg]
            continue
        if size < 8 * columns:
            out[i] = _by_narrowing(values, size, ranks[i], scratch[1], scratch[2])
            continue
        if columns != laid_out:
            laid_out = columns
            for start in range(0, columns, 32):
                _column_extremes(source + 8 * start, columns, size // columns, target + 8 * start)  # type: ignore[call-arg]
        out[i] = _in_tail(values, size, depth, 1.0 if depth == ranks[i] else -1.0, columns, scratch)


@jit
def rank_of_rows(rows: Array, rank: int) -> Array:
    """The value of one rank in each row, or NaN for a row that is not all finite."""
    size, found = rows.shape[1], np.full(len(rows), np.nan)
    scratch, ranks = np.empty((4, size + SLACK)), np.array([rank])
    for i in range(len(rows)):
        row, broken = rows[i], False
        for j in range(size):
            broken |= not abs(row[np.uint64(j)]) < np.inf
        if not broken:
            order_statistics(row, size, ranks, scratch, found[i : i + 1])
    return found


@jit_bare
def absorb(
    values: Array, size: int, depth: int, sign: float, kept: Array, count: int, bound: float, scratch: Array
) -> tuple[int, float]:
    """One step of finding the value `depth` ranks in from an end, when the values come in pieces.

    The answer is `bound`, unless more than `depth` of the values so far lie beyond it. Those are the
    first `count` of `kept`, which needs room for 2 * depth + size + SLACK. With no values, it settles.
    """
    for settled in (False, True):
        if settled:
            if count <= (2 * depth + _FEW if size else depth):
                break
            bound = _by_narrowing(kept, count, depth if sign > 0 else count - 1 - depth, scratch[0], scratch[1])
            values, size, count = kept, count, 0
        edge = np.nextafter(bound, -sign * np.inf)
        low, high = (-np.inf, edge) if sign > 0 else (edge, np.inf)
        count += _keep_between(values, size, low, high, kept[count:])[0]
    return count, bound


@jit
def walk_to_weight(groups: Array, weights: Array, start: int, before: Array, targets: Array) -> Array:
    """For each row of `weights`, the position at which the running weight of `groups` reaches that row's target.

    Each walk sets out from `start`, where the weight so far is `before`, and stops at either end.
    """
    found = np.empty(len(targets), np.int64)
    for r in range(len(targets)):
        at, total = start, before[r]
        while at > 0 and total >= targets[r]:
            at -= 1
            total -= weights[r, groups[at]]
        while at + 1 < len(groups) and total + weights[r, groups[at]] < targets[r]:
            total += weights[r, groups[at]]
            at += 1
        found[r] = at
    return found
