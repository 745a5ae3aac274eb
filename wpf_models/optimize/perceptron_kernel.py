"""A perceptron's whole training as one compiled loop. BLAS would spend half its time packing such small matrices.

All matrices lie in one float32 `memory`, row by row, and are named by where they start. Widths fill whole vectors.
"""

from itertools import product
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from wpf_models.arrays import Floats, Ints
from wpf_models.compiling import compiled

LINE, ROWS = 16, 64  # a batch goes through in parts of `ROWS`, which stay in the processor's cache
RELU, TANH, SIGMOID = range(3)
KEEP, RECTIFY, GATE = range(3)  # what a product does with its sums while they are still in registers
# A tile's sums fill most of the vector registers. They run in the same order at any width, so they round alike.
LANES = 16 if "+avx512f" in binding.get_host_cpu_features().flatten() else 8
TILE_ROWS, NARROW_ROWS = LANES // 2, 8
_DEPTH, _ROWS, _WIDTH = 8, 11, 12  # places in a product's plan
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_F, _U = np.float32, np.uint64


def _kernel(function: Any) -> Any:
    return compiled(function, {"contract", "nsz"})


def _keep_rolled(module: Any, back_edge: Any) -> None:
    """Unrolled, a tile's loop needs more addresses than there are registers."""
    hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    loop = ir.MDValue(module, [hint], name=str(len(module.metadata)))
    loop.operands = loop, hint  # LLVM tells loops apart by a node that names itself
    back_edge.set_metadata("llvm.loop", loop)


def _tile_of(rows: int, vectors: int) -> Any:
    """The part of a product that starts at a row and a column, and has `rows` rows and `vectors` × `LANES` columns."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        plan, top, side = arguments[1:]
        a, a_row, a_step, b, c, stride, start, start_row, depth, finish, gate = cgutils.unpack_tuple(builder, plan)
        zero, first_lane = _VECTOR(None), ir.VectorType(ir.IntType(32), LANES)(None)
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        multiply_add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32")

        def at(first: Any, row: Any, step: Any) -> Any:
            row = builder.add(top, top.type(row)) if isinstance(row, int) else row
            return builder.gep(data, [builder.add(first, builder.mul(row, step))])

        def vector(first: Any, row: Any, number: int, step: Any = stride) -> Any:
            column = builder.add(side, side.type(number * LANES))
            return builder.bitcast(builder.gep(at(first, row, step), [column]), _VECTOR.as_pointer())

        def keep_where_positive(cell: tuple[int, int], source: Any) -> None:
            positive = builder.fcmp_ordered(">", builder.load(source, align=4), zero)
            builder.store(builder.select(positive, builder.load(sums[cell]), zero), sums[cell])

        sums = {
            cell: cgutils.alloca_once_value(builder, builder.load(vector(start, *cell, start_row), align=4))
            for cell in product(range(rows), range(vectors))
        }
        with cgutils.for_range(builder, depth) as loop:
            body = builder.block
            right = [builder.load(vector(b, loop.index, number), align=4) for number in range(vectors)]
            column = builder.add(a, builder.mul(loop.index, a_step))
            for row in range(rows):
                one = builder.insert_element(zero, builder.load(at(column, row, a_row)), ir.IntType(32)(0))
                left = builder.shuffle_vector(one, one, first_lane)
                for number in range(vectors):
                    total = sums[row, number]
                    builder.store(builder.call(multiply_add, [left, right[number], builder.load(total)]), total)
        _keep_rolled(builder.module, body.terminator)
        for way in (RECTIFY, GATE):
            with builder.if_then(builder.icmp_signed("==", finish, finish.type(way))):
                for cell, total in sums.items():
                    keep_where_positive(cell, total if way == RECTIFY else vector(gate, *cell))
        for cell, total in sums.items():
            builder.store(builder.load(total), vector(c, *cell), align=4)
        return context.get_dummy_value()

    def typed(_: Any, memory: Any, plan: Any, row: Any, column: Any) -> Any:
        return types.void(memory, plan, types.int64, types.int64), emit

    return intrinsic(typed)


_narrow, _middle, _wide = _tile_of(NARROW_ROWS, 1), _tile_of(TILE_ROWS, 2), _tile_of(TILE_ROWS, 3)


def _adding(_: Any, out: Any, at: Any, one: Any, one_at: Any, other: Any, other_at: Any) -> Any:
    """One vector of two tables' sum. The compiler's own loops would leave most of a short row to single steps."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, *terms = (
            builder.bitcast(
                builder.gep(context.make_array(kind)(context, builder, table).data, [position]), _VECTOR.as_pointer()
            )
            for kind, table, position in zip(signature.args[::2], arguments[::2], arguments[1::2], strict=True)
        )
        builder.store(builder.fadd(*(builder.load(term, align=4) for term in terms)), total, align=4)
        return context.get_dummy_value()

    return types.void(out, types.int64, one, types.int64, other, types.int64), emit


def _prefetching(_: Any, table: Any, position: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, word = context.make_array(table)(context, builder, arguments[0]).data, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *map(word, (0, 2, 1))]
        )
        return context.get_dummy_value()

    return types.void(table, types.int64), emit


_add: Any = intrinsic(_adding)
_prefetch: Any = intrinsic(_prefetching)


@_kernel
def _product(memory: Floats, plan: Ints) -> None:
    """C = start + A @ B. The plan holds what a tile unpacks, then C's rows and width.

    A has any strides; `start` is a row for all rows if `start_row` is 0. `GATE` keeps C where `gate` is positive.
    """
    tile = plan[0], plan[1], plan[2], plan[3], plan[4], plan[5], plan[6], plan[7], plan[8], plan[9], plan[10]
    rows, width, column = plan[_ROWS], plan[_WIDTH], 0
    while column < width:
        vectors = (width - column) // LANES
        vectors = 2 if vectors == 4 else min(vectors, 3)  # a narrow tile waits for its loads
        if vectors == 3:
            for row in range(0, rows, TILE_ROWS):
                _wide(memory, tile, row, column)
        elif vectors == 2:
            for row in range(0, rows, TILE_ROWS):
                _middle(memory, tile, row, column)
        else:
            for row in range(0, rows, NARROW_ROWS):
                _narrow(memory, tile, row, column)
        column += vectors * LANES


@_kernel
def _squash(values: Floats, activation: int) -> None:
    # Lambert's continued fraction gives tanh to 1e-4, and unlike the library's it runs in vector lanes.
    scale, shift = (_F(1), _F(0)) if activation == TANH else (_F(0.5), _F(0.5))
    for k in range(len(values)):
        x = min(max(values[k] * scale, _F(-4.97)), _F(4.97))
        square = x * x
        above = x * (_F(135135) + square * (_F(17325) + square * (_F(378) + square)))
        values[k] = shift + scale * above / (_F(135135) + square * (_F(62370) + square * (_F(3150) + square * _F(28))))


@_kernel
def _through(errors: Floats, outputs: Floats, activation: int) -> None:
    """Multiply by the slope of `_squash`."""
    low = _F(-1) if activation == TANH else _F(0)
    for k in range(len(errors)):
        errors[k] *= (_F(1) - outputs[k]) * (outputs[k] - low)


@_kernel
def _slopes(out: Floats, targets: Floats, rows: Ints, extras: Floats, levels: Floats, settings: Floats) -> None:
    """In place, from the outputs to the loss's slopes. A row of `extras` holds a weight, a floor and a ceiling."""
    width, huber, beyond = len(out) // ROWS, settings[0], settings[1]
    for k in range(ROWS):
        done = _U(k * width)
        if k < len(rows):
            row = _U(rows[k])
            weight, low, high = extras[row, 0], extras[row, 1], extras[row, 2]
            for output in range(targets.shape[1]):
                target = targets[row, _U(output)]
                share = weight if target == target else _F(0)
                if len(levels) == 0:
                    out[done] = share * min(max(out[done] - target, -huber), huber) if target == target else _F(0)
                    done += _U(1)
                for level in range(len(levels)):
                    found = out[done + _U(level)]
                    slope = share * ((_F(1) if found > target else _F(0)) - levels[level])
                    out[done + _U(level)] = slope * beyond if (found < low) | (found > high) else slope
                done += _U(len(levels))
        else:
            for column in range(width):
                out[done + _U(column)] = 0


@_kernel
def _step(weights: Floats, gradient: Floats, state: Floats, settings: Floats) -> None:
    """AdamW. The rows of `state` are the two moments, the decay, what is no padding, and the weights' running mean."""
    mean, square, decay, live, total = state[0], state[1], state[2], state[3], state[4]
    rate, correction, share, unit = settings[0], settings[1], settings[2], settings[3]
    for k in range(len(weights)):
        slope = gradient[k] * unit + _F(1e-12)  # keeps a dead unit's moments out of the subnormal numbers
        mean[k] += _F(0.1) * (slope - mean[k])
        square[k] += _F(0.01) * (slope * slope - square[k])
        gradient[k] = 0
    for k in range(len(weights)):
        moved = weights[k] - rate * (correction * mean[k] / (np.sqrt(square[k]) + _F(1e-8)) + decay[k] * weights[k])
        weights[k] = moved * live[k] if abs(moved) > _F(1e-12) else _F(0)
    if share:
        for k in range(len(weights)):
            total[k] += share * weights[k]


@_kernel
def train(
    memory: Floats,
    layers: Ints,
    plans: Ints,
    state: Floats,
    inputs: Floats,
    targets: Floats,
    extras: Floats,
    batches: Ints,
    noise: Floats,
    starts: Ints,
    schedule: Floats,
    levels: Floats,
    loss: Floats,
    activation: int,
) -> None:
    """One update for each row of `batches`. `perceptron_training` lays out the arguments."""
    count, features, order = state.shape[1], inputs.shape[1], batches.reshape(-1)
    for update in range(len(batches)):
        for layer in range(1, len(layers)):
            fan_in, width, weights, turned = layers[layer, 0], layers[layer, 1], layers[layer, 2], layers[layer, 5]
            for top in range(0, plans[layer, 1, _ROWS], NARROW_ROWS):
                for column in range(plans[layer, 2, _DEPTH]):
                    source, target = weights + top * width + column, turned + column * fan_in + top
                    for row in range(NARROW_ROWS):
                        memory[_U(target + row)] = memory[_U(source + row * width)]
        for first in range(0, batches.shape[1], ROWS):
            rows = batches[update, first : first + ROWS]
            for k in range(len(rows)):
                seen, given = plans[0, 0, 0] + k * layers[0, 0], rows[k] * features
                added = (starts[update] + first + k) * features
                if features < LANES:
                    for column in range(features):
                        memory[seen + column] = inputs[rows[k], column] + noise[starts[update] + first + k, column]
                    continue
                for next_column in range(0, features, LANES):
                    column = min(next_column, features - LANES)
                    _add(memory, seen + column, inputs, given + column, noise, added + column)
            for layer in range(len(layers)):
                # Shuffled rows come from main memory: fetch a share of the next ones during each product.
                later = update * batches.shape[1] + first + len(rows)
                for row in order[later + layer : later + ROWS : len(layers)]:
                    for column in range(0, features + LINE - 1, LINE):
                        _prefetch(inputs, row * features + column)
                    _prefetch(targets, row * targets.shape[1])
                    _prefetch(extras, row * 3)
                _product(memory, plans[layer, 0])
                out = memory[layers[layer, 3] : layers[layer, 3] + ROWS * layers[layer, 1]]
                if layer + 1 == len(layers):
                    _slopes(out, targets, rows, extras, levels, loss)
                elif activation != RELU:
                    _squash(out, activation)
            for layer in range(len(layers) - 1, -1, -1):
                fan_in, width, errors = layers[layer, 0], layers[layer, 1], layers[layer, 4]
                if layer + 1 < len(layers) and activation != RELU:
                    _through(memory[errors : errors + ROWS * width], memory[layers[layer, 3] :], activation)
                _product(memory, plans[layer, 1])
                bias, used = count + layers[layer, 2] + fan_in * width, plans[layer, 1, _WIDTH]
                for k in range(ROWS):
                    for column in range(0, used, LANES):
                        _add(memory, bias + column, memory, bias + column, memory, errors + k * width + column)
                if layer:
                    _product(memory, plans[layer, 2])
        _step(memory[:count], memory[count : 2 * count], state, schedule[update])
