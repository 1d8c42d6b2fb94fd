"""The correlation matrix as one triangle of float32 tiles: checking, packing and multiplying.

The triangle is a quarter of the caller's matrix, so at 490 assets it stays in the L2 cache.
Tile (I, J), for J >= I, holds 16 rows of 16; the tiles of one block row follow each other.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..core.checks import ROUNDING
from ..core.jit import kernel
from . import simd
from .simd import TILE, Lanes, advance, load_row, narrow, splat_row, store, widen

AREA = TILE * TILE
# Above `ROUNDING` by float32's own error, so `check_entries` can name whatever is flagged here.
SUSPECT = ROUNDING + 1.5e-7
_ROW = Lanes(types.float32, TILE)
_ROWS = types.UniTuple(_ROW, TILE)
_EVENS, _ODDS = list(range(0, 2 * TILE, 2)), list(range(1, 2 * TILE, 2))


def _rows_at(builder: Any, tile: Any) -> list[Any]:
    offsets = (ir.IntType(64)(r * TILE) for r in range(TILE))
    return [simd.read(builder, tile, offset, ir.FloatType(), TILE) for offset in offsets]


def _unzip(builder: Any, rows: list[Any]) -> tuple[list[Any], list[Any]]:
    pairs = list(zip(rows[::2], rows[1::2], strict=True))
    return (
        [simd.shuffle(builder, a, b, _EVENS) for a, b in pairs],
        [simd.shuffle(builder, a, b, _ODDS) for a, b in pairs],
    )


@intrinsic
def _zero_rows(typing: Any) -> Any:
    return _ROWS(), lambda context, *_: context.get_constant_null(_ROWS)


@intrinsic
def _apply_tile(typing: Any, sums: Any, tile: Any, right: Any, left: Any) -> Any:
    """Add ``tile * right`` to each row's running sums, and also return ``left @ tile``."""
    result = types.Tuple((_ROWS, _ROW))

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return builder.fadd(builder.fmul(a, b, flags=("contract",)), c, flags=("contract",))

        running = args[0]
        chains = [context.get_constant_null(_ROW)] * 2
        for r, row in enumerate(_rows_at(builder, args[1])):
            added = multiply_add(row, args[2], builder.extract_value(running, r))
            running = builder.insert_value(running, added, r)
            weight = builder.load(builder.gep(args[3], [ir.IntType(64)(r)]))
            chains[r % 2] = multiply_add(row, simd.broadcast(builder, weight, TILE), chains[r % 2])
        return context.make_tuple(builder, result, [running, builder.fadd(*chains)])

    return result(sums, tile, right, left), emit


@intrinsic
def _row_totals(typing: Any, sums: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows = [builder.extract_value(args[0], r) for r in range(TILE)]
        while len(rows) > 1:
            rows = [builder.fadd(a, b) for a, b in zip(*_unzip(builder, rows), strict=True)]
        return rows[0]

    return _ROW(sums), emit


@kernel()
def padded(n: int) -> int:
    """Round a length up to whole tiles."""
    return (n + TILE - 1) // TILE * TILE


@kernel()
def tile_space(n: int) -> int:
    """Count the float64 slots that `pack` needs: the triangle and two spare float64 tiles."""
    blocks = padded(n) // TILE
    return blocks * (blocks + 1) // 2 * (AREA // 2) + 2 * AREA


@kernel()
def invert_volatilities(cov: Any, n: int, scale: Any) -> bool:
    """Fill ``scale`` with 1/σ, and say whether every variance is positive and finite."""
    for i in range(n):
        scale[i] = cov[i * (n + 1)]
    valid = True
    for i in range(n):
        valid &= (scale[i] > 0.0) & (scale[i] < math.inf)
        scale[i] = 1.0 / math.sqrt(scale[i])
    return valid


class Sums(NamedTuple):
    """What `pack` multiplies by, and adds to, in float64. All are padded to whole tiles."""

    scale: Any  # 1/σ, and zero in the padding
    x: Any
    y: Any  # gains C x
    probe: Any
    echo: Any  # gains each column's product with the probe, down to the end of its diagonal tile


@kernel(inline=True)
def _convert(
    source: Any, stride: int, height: int, v: Sums, top: int, left: int, tile: Any, across: Any
) -> Any:
    """Write one tile of correlations and add it to the sums. Return its largest entries."""
    column_scale, column_x = load_row(v.scale, left), load_row(v.x, left)
    column_sum, echo = load_row(v.y, left), load_row(v.echo, left)
    peak = splat_row(np.float32(0.0))
    for r in range(height):
        row = load_row(source, r * stride) * column_scale * splat_row(v.scale[top + r])
        column_sum += row * splat_row(v.x[top + r])
        echo += row * splat_row(v.probe[top + r])
        store(across, r * TILE, load_row(across, r * TILE) + row * column_x)
        short = narrow(row)
        peak = simd.maximum(simd.magnitude(short), peak)
        store(tile, r * TILE, short)
    for r in range(height, TILE):
        store(tile, r * TILE, splat_row(np.float32(0.0)))
    store(v.y, left, column_sum)
    store(v.echo, left, echo)
    return peak


@kernel()
def pack(cov: Any, n: int, v: Sums, space: Any) -> bool:
    """Pack the upper triangle's correlations C and fill the sums, in one reading.

    Returns whether the entries that it read are finite and within ±1.
    """
    corner = advance(space, tile_space(n) - AREA)
    across = advance(corner, -AREA)  # each row's part of C x, lane by lane
    tile, peak = simd.as_float32(space), splat_row(np.float32(0.0))
    for top in range(0, n, TILE):
        height = min(TILE, n - top)
        if height < TILE:  # the last corner has no next row to read on into
            for r in range(height):
                store(corner, r * TILE, splat_row(0.0))
                for j in range(height):
                    corner[r * TILE + j] = cov[(top + r) * n + top + j]
            peak = simd.maximum(_convert(corner, TILE, height, v, top, top, tile, across), peak)
            break
        for left in range(top, n, TILE):
            # A row's last tile reads on into the next row, which the zero padding cancels.
            source = advance(cov, top * n + left)
            peak = simd.maximum(_convert(source, n, TILE, v, top, left, tile, across), peak)
            tile = advance(tile, AREA)
            if left == top:  # the diagonal tile's rows have been counted as its columns
                for r in range(TILE):
                    store(across, r * TILE, splat_row(0.0))
        for r in range(TILE):
            v.y[top + r] += simd.total(load_row(across, r * TILE))
    checksum = 0.0  # any NaN or infinity has reached y
    for i in range(n):
        checksum += v.y[i]
    return math.isfinite(checksum) and simd.largest(peak) <= 1.0 + SUSPECT


@kernel()
def packed_product(space: Any, size: int, v: Any, out: Any, scratch: Any) -> None:
    """Round ``v`` to float32 in place, and set ``out`` to C v at float32 accuracy."""
    short = simd.as_float32(scratch)
    result = advance(short, size)
    for i in range(0, size, TILE):
        rounded = narrow(load_row(v, i))
        store(short, i, rounded)
        store(v, i, widen(rounded))
        store(result, i, splat_row(np.float32(0.0)))
    tile = simd.as_float32(space)
    for top in range(0, size, TILE):
        left = advance(short, top)
        sums, _ = _apply_tile(_zero_rows(), tile, load_row(short, top), left)
        tile = advance(tile, AREA)
        for j in range(top + TILE, size, TILE):
            sums, mirrored = _apply_tile(sums, tile, load_row(short, j), left)
            store(result, j, load_row(result, j) + mirrored)
            tile = advance(tile, AREA)
        store(out, top, widen(load_row(result, top)) + widen(_row_totals(sums)))
