"""Lay rows of any length out as tiles in a buffer of one size, which a program can look into."""

import math
import mmap
import weakref
from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pvjax_kernels.tiles import Tiles

from pvjax.runtime.program import LANES, share

TILE = 32  # points: four vectors of a CPU, or one warp of a GPU
Buffer = dict[str, Array]  # for each name, (tiles, TILE). Tile 0 is all NaN.
KEPT = 12  # idle mappings: as many as two chunks use at once
_idle: deque[mmap.mmap] = deque(maxlen=KEPT)


class Span(NamedTuple):
    """Where a row's tiles are."""

    first: Any
    number: Any


def capacity() -> int:
    """The points that a buffer holds. A single longer row gets a larger one, and compiles."""
    return 2**20 if jax.default_backend() == "cpu" else 2**22


def tiles_in(points: int) -> int:
    return math.ceil(points / TILE)


def _blank(tiles: int) -> np.ndarray:
    """Mapped apart from the heap, where a buffer's unwritten pages would come to cost memory.

    A mapping is used again once nothing refers to it, since fresh pages are slow to touch.
    """
    size, usual = tiles * TILE * np.dtype(float).itemsize, tiles == 1 + capacity() // TILE
    try:
        pages = _idle.pop() if usual else mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    except IndexError:
        pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    flat = np.frombuffer(pages, float)
    if usual:
        weakref.finalize(flat, _idle.append, pages).atexit = False
    return flat.reshape(tiles, TILE)


def pack(arrays: Mapping[str, np.ndarray], lengths: np.ndarray) -> tuple[Buffer, Span]:
    """A buffer of (rows, width) arrays that are padded with NaN."""
    width = int(lengths.max(initial=1))
    rows, each, size = len(lengths), tiles_in(width), capacity() // TILE
    while size < rows * each:
        size *= 4
    buffer = {name: _blank(1 + size) for name in arrays}
    for name, tiles in buffer.items():
        used = tiles[1 : 1 + rows * each].reshape(rows, each * TILE)
        tiles[0], used[:, :width], used[:, width:] = np.nan, arrays[name][:, :width], np.nan
    first, count = 1 + each * np.arange(rows), (lengths + TILE - 1) // TILE
    return share(buffer), Span(first.astype(np.int32), count.astype(np.int32))


def tile_at(buffer: Buffer, index: Array) -> dict[str, Array]:
    tile = {
        name: lax.dynamic_index_in_dim(tiles, index, keepdims=False, allow_negative_indices=False)
        for name, tiles in buffer.items()
    }
    # Fused with this copy, the arithmetic on the points would not be vectorised.
    return lax.optimization_barrier(tile)


def tiles_of(buffer: Buffer, span: Span, together: int = 1) -> Tiles:
    """One row's tiles, inside a `Program`. The rows of a block all loop as far as its longest.

    A block of few rows is better off with several tiles `together` in each step of its loop.
    """

    def one(k: Array) -> dict[str, Array]:
        return tile_at(buffer, jnp.where(k < span.number, span.first + k, 0))

    def several(k: Array) -> dict[str, Array]:
        return jax.tree.map(jnp.ravel, jax.vmap(one)(k * together + jnp.arange(together)))

    number = lax.pmax(span.number, LANES)
    return Tiles(one, number) if together == 1 else Tiles(several, (number - 1) // together + 1)
