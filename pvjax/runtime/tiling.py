"""Lay rows of any length out as tiles in a buffer of one size, which a program can look into."""

import dataclasses
import math
import mmap
import weakref
from collections import defaultdict, deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from pvjax_kernels.lanes import rows_of
from pvjax_kernels.tiles import Tile, Tiles

from pvjax.runtime.program import share

TILE = 32  # points: four vectors of a CPU, or one warp of a GPU
WIDEST_TILE = 128  # beyond this, a block's arrays would not stay in a core's cache
VECTORS = 8  # points that a CPU's loop takes at once
KEPT = 4  # idle mappings of each size: as many as two chunks use at once
_idle: dict[int, deque[mmap.mmap]] = defaultdict(lambda: deque(maxlen=KEPT))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Buffer:
    """The points of many rows. Tile 0 is all NaN, and so is the end of each row's last tile."""

    tiles: Float[Any, "tiles names points"]
    names: tuple[str, ...] = dataclasses.field(metadata={"static": True})


class Span(NamedTuple):
    """Where a row's tiles are."""

    first: Int[Any, "*rows"]
    number: Int[Any, "*rows"]


def capacity() -> int:
    """The points that a buffer holds. A single longer row gets a larger one, and compiles."""
    return 2**20 if jax.default_backend() == "cpu" else 2**22


def tiles_in(points: int, tile: int = TILE) -> int:
    return math.ceil(points / tile)


def tile_for(longest: int) -> int:
    """The tile with the least padding for rows of up to so many points, if one can hold a row."""
    return VECTORS * math.ceil(longest / VECTORS) if TILE < longest <= WIDEST_TILE else TILE


def _blank(tiles: int, names: int, tile: int) -> Float[np.ndarray, "tiles names points"]:
    """Memory apart from the heap, where a buffer's unwritten pages would come to cost memory.

    A mapping is used again once nothing refers to it, since fresh pages are slow to touch.
    """
    size = tiles * names * tile * np.dtype(float).itemsize
    try:
        pages = _idle[size].pop()
    except IndexError:
        pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    flat = np.frombuffer(pages, float)
    if tiles == 1 + capacity() // tile:
        weakref.finalize(flat, _idle[size].append, pages).atexit = False
    return flat.reshape(tiles, names, tile)


def pack(
    arrays: Mapping[str, Float[np.ndarray, "rows width"]],
    lengths: Int[np.ndarray, " rows"],
    tile: int = TILE,
) -> tuple[Buffer, Span]:
    """A buffer of arrays that are padded with NaN."""
    width = int(lengths.max(initial=1))
    rows, each, size = len(lengths), tiles_in(width, tile), capacity() // tile
    while size < rows * each:
        size *= 4
    tiles, names = _blank(1 + size, len(arrays), tile), tuple(sorted(arrays))
    used = tiles[1 : 1 + rows * each].reshape(rows, each, len(names), tile)
    whole, rest = divmod(width, tile)
    tiles[0], used[:, whole:, :, rest:] = np.nan, np.nan
    for k, name in enumerate(names):
        used[:, :whole, k] = arrays[name][:, : whole * tile].reshape(rows, whole, tile)
        used[:, whole:, k, :rest] = arrays[name][:, None, whole * tile : width]
    first, count = 1 + each * np.arange(rows), (lengths + tile - 1) // tile
    return share(Buffer(tiles, names)), Span(first.astype(np.int32), count.astype(np.int32))


def points_at(buffer: Buffer, span: Span, places: Int[Array, " points"]) -> Tile:
    """Some points of one row, inside a `Program`. The places must be within the row."""
    size = np.int32(buffer.tiles.shape[-1])
    tile, offset = span.first + lax.div(places, size), lax.rem(places, size)
    names = np.arange(len(buffer.names), dtype=np.int32)[:, None]
    index = (tile[None] * len(names) + names) * size + offset[None]
    values = lax.optimization_barrier(rows_of(buffer.tiles.ravel(), index))
    return dict(zip(buffer.names, jnp.unstack(values)))


def tiles_of(buffer: Buffer, span: Span, together: int = 1) -> Tiles:
    """One row's tiles, inside a `Program`. The rows of a block all loop as far as its longest.

    A block of few rows is better off with several tiles `together` in each step of its loop.
    """

    def one(k: Array) -> Tile:
        index = lax.select(k < span.number, span.first + k, np.int32(0))
        # Fused with this copy, the arithmetic on the points would not be vectorised.
        values = lax.optimization_barrier(rows_of(buffer.tiles, index))
        return dict(zip(buffer.names, jnp.unstack(values)))

    def several(k: Array) -> Tile:
        steps = jnp.arange(together, dtype=jnp.int32)
        return jax.tree.map(jnp.ravel, jax.vmap(one)(k * together + steps))

    return (
        Tiles(one, span.number)
        if together == 1
        else Tiles(several, (span.number - 1) // together + 1)
    )
