"""A perceptron's whole training as one compiled loop. BLAS would spend half its time packing such small matrices.

All matrices lie in one float32 `memory`, row by row, and are named by where they start. Widths are multiples of `PAD`.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from wpf_models.arrays import Floats, Ints
from wpf_models.compiling import compiled

PAD, ROWS = 16, 64  # a batch goes through in parts of `ROWS`, which stay in the processor's cache
RELU, TANH, SIGMOID = range(3)
# A tile's sums fill most of the vector registers. They run in the same order at any width, so they round alike.
LANES = 16 if "+avx512f" in binding.get_host_cpu_features().flatten() else 8
TILE_ROWS = LANES // 2
_F = np.float32


def _kernel(function: Any) -> Any:
    return compiled(function, {"contract", "nsz"})


def _tile_of(vectors: int) -> Any:
    """C = start + A @ B, for `TILE_ROWS` rows and `vectors` × `LANES` columns."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        a, a_row, a_step, b, width, c, start, start_row, depth = arguments[1:]
        lanes, zeros = ir.VectorType(ir.FloatType(), LANES), ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        kind = ir.FunctionType(lanes, [lanes] * 3)
        multiply_add = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f32")

        def at(first: Any, row: Any, stride: Any, column: int = 0) -> Any:
            row = depth.type(row) if isinstance(row, int) else row
            return builder.gep(data, [builder.add(builder.add(first, builder.mul(row, stride)), depth.type(column))])

        def vector(first: Any, row: Any, stride: Any, number: int) -> Any:
            return builder.bitcast(at(first, row, stride, number * LANES), lanes.as_pointer())

        cells = [(row, number) for row in range(TILE_ROWS) for number in range(vectors)]
        sums = {
            cell: cgutils.alloca_once_value(builder, builder.load(vector(start, cell[0], start_row, cell[1]), align=4))
            for cell in cells
        }
        with cgutils.for_range(builder, depth) as loop:
            right = [builder.load(vector(b, loop.index, width, number), align=4) for number in range(vectors)]
            column = builder.add(a, builder.mul(loop.index, a_step))
            for row in range(TILE_ROWS):
                one = builder.insert_element(lanes(None), builder.load(at(column, row, a_row)), ir.IntType(32)(0))
                left = builder.shuffle_vector(one, one, zeros)
                for number in range(vectors):
                    total = sums[row, number]
                    builder.store(builder.call(multiply_add, [left, right[number], builder.load(total)]), total)
        for (row, number), total in sums.items():
            builder.store(builder.load(total), vector(c, row, width, number), align=4)
        return context.get_dummy_value()

    def typed(
        _: Any, memory: Any, a: Any, a_row: Any, a_step: Any, b: Any, n: Any, c: Any, start: Any, row: Any, depth: Any
    ) -> Any:
        return types.void(memory, *[types.int64] * 9), emit

    return intrinsic(typed)


_narrow, _middle, _wide = map(_tile_of, (1, 2, 3))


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


_prefetch: Any = intrinsic(_prefetching)


@_kernel
def _product(memory: Floats, plan: Ints) -> None:
    """C = start + A @ B. A has any strides; `start` is a row for all rows if `start_row` is 0."""
    a, a_row, a_step, b, c = plan[0], plan[1], plan[2], plan[3], plan[4]
    start, start_row, rows, width, depth = plan[5], plan[6], plan[7], plan[8], plan[9]
    column = 0
    while column < width:
        vectors = (width - column) // LANES
        vectors = 2 if vectors == 4 else min(vectors, 3)  # a narrow tile waits for its own sums
        for row in range(0, rows, TILE_ROWS):
            left, out, first = a + row * a_row, c + row * width + column, start + row * start_row + column
            if vectors == 3:
                _wide(memory, left, a_row, a_step, b + column, width, out, first, start_row, depth)
            elif vectors == 2:
                _middle(memory, left, a_row, a_step, b + column, width, out, first, start_row, depth)
            else:
                _narrow(memory, left, a_row, a_step, b + column, width, out, first, start_row, depth)
        column += vectors * LANES


@_kernel
def _activate(values: Floats, activation: int) -> None:
    if activation == RELU:
        for k in range(len(values)):
            values[k] = values[k] if values[k] > 0 else _F(0)
        return
    # Lambert's continued fraction gives tanh to 1e-4, and unlike the library's it runs in vector lanes.
    scale, shift = (_F(1), _F(0)) if activation == TANH else (_F(0.5), _F(0.5))
    for k in range(len(values)):
        x = min(max(values[k] * scale, _F(-4.97)), _F(4.97))
        square = x * x
        above = x * (_F(135135) + square * (_F(17325) + square * (_F(378) + square)))
        values[k] = shift + scale * above / (_F(135135) + square * (_F(62370) + square * (_F(3150) + square * _F(28))))


@_kernel
def _through(errors: Floats, outputs: Floats, activation: int) -> None:
    """Multiply by the activation's slope."""
    if activation == RELU:
        for k in range(len(errors)):
            errors[k] = errors[k] if outputs[k] > 0 else _F(0)
        return
    low = _F(-1) if activation == TANH else _F(0)
    for k in range(len(errors)):
        errors[k] *= (_F(1) - outputs[k]) * (outputs[k] - low)


@_kernel
def _slopes(out: Floats, targets: Floats, rows: Ints, extras: Floats, levels: Floats, settings: Floats) -> None:
    """In place, from the outputs to the loss's slopes. A row of `extras` holds a weight, a floor and a ceiling."""
    width, huber, beyond = len(out) // ROWS, settings[0], settings[1]
    for k in range(ROWS):
        found, done = out[k * width : (k + 1) * width], 0
        if k < len(rows):
            weight, low, high = extras[rows[k], 0], extras[rows[k], 1], extras[rows[k], 2]
            for output in range(targets.shape[1]):
                target = targets[rows[k], output]
                share = weight if target == target else _F(0)
                if len(levels) == 0:
                    found[done] = share * min(max(found[done] - target, -huber), huber) if target == target else _F(0)
                    done += 1
                own = found[done:]
                for level in range(len(levels)):
                    slope = share * ((_F(1) if own[level] > target else _F(0)) - levels[level])
                    own[level] = slope * beyond if (own[level] < low) | (own[level] > high) else slope
                done += len(levels)
        rest = found[done:]
        for column in range(len(rest)):
            rest[column] = 0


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
            fan_in, width = layers[layer, 0], layers[layer, 1]
            weights, turned = memory[layers[layer, 2] :], memory[layers[layer, 5] :]
            for row in range(fan_in):
                for column in range(width):
                    turned[np.uint64(column * fan_in + row)] = weights[np.uint64(row * width + column)]
        for first in range(0, batches.shape[1], ROWS):
            rows = batches[update, first : first + ROWS]
            for k in range(len(rows)):
                seen, given = memory[plans[0, 0, 0] + k * layers[0, 0] :], inputs[rows[k]]
                added = noise[starts[update] + first + k]
                for column in range(features):
                    seen[column] = given[column] + added[column]
            for layer in range(len(layers)):
                # Shuffled rows come from main memory: fetch a share of the next ones during each product.
                later = update * batches.shape[1] + first + len(rows)
                for row in order[later + layer : later + ROWS : len(layers)]:
                    for column in range(0, features + PAD - 1, PAD):
                        _prefetch(inputs, row * features + column)
                    _prefetch(targets, row * targets.shape[1])
                    _prefetch(extras, row * 3)
                _product(memory, plans[layer, 0])
                out = memory[layers[layer, 3] : layers[layer, 3] + ROWS * layers[layer, 1]]
                if layer + 1 < len(layers):
                    _activate(out, activation)
                else:
                    _slopes(out, targets, rows, extras, levels, loss)
            for layer in range(len(layers) - 1, -1, -1):
                fan_in, width = layers[layer, 0], layers[layer, 1]
                errors = memory[layers[layer, 4] : layers[layer, 4] + ROWS * width]
                if layer + 1 < len(layers):
                    _through(errors, memory[layers[layer, 3] :], activation)
                _product(memory, plans[layer, 1])
                bias = memory[count + layers[layer, 2] + fan_in * width :]
                for k in range(ROWS):
                    row_errors = errors[k * width :]
                    for column in range(width):
                        bias[column] += row_errors[column]
                if layer:
                    _product(memory, plans[layer, 2])
        _step(memory[:count], memory[count : 2 * count], state, schedule[update])
