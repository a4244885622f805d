"""One curve's points, as a traced function sees them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Int
from pvjax_kernels.tiles import Tile, Tiles, mapped

from pvjax.runtime.tiling import Buffer, Span, points_at, tiles_of

PLACE = "place"  # beside voltage, current and any sigmas: each point's number, from 0


class Sweep(NamedTuple):
    """Points in V and A, by rising voltage. NaN is padding, and comes last."""

    tiles: Any  # `Tiles`, or one `Tile` that holds them all
    length: Int[Array, ""]
    names: tuple[str, ...]  # of the values that each point has
    look_up: Callable[[Int[Array, " some"]], Tile]

    @classmethod
    def in_buffer(cls, buffer: Buffer, span: Span, count: Array) -> "Sweep":
        """A curve of any length, inside a `Program`."""
        tiles, size = tiles_of(buffer, span), buffer.tiles.shape[-1]

        def numbered(k: Array) -> Tile:
            return {**tiles.tile(k), PLACE: (k * size).astype(float) + lax.iota(float, size)}

        return cls(
            Tiles(numbered, tiles.number), count, buffer.names, partial(points_at, buffer, span)
        )

    @classmethod
    def of_arrays(cls, points: Tile) -> "Sweep":
        """A curve of a fixed length."""
        v = points["voltage"]
        count = jnp.sum(~jnp.isnan(v), dtype=jnp.int32)
        numbered = {**points, PLACE: lax.iota(v.dtype, len(v))}
        return cls(
            numbered, count, tuple(points), lambda at: {name: x[at] for name, x in points.items()}
        )

    def at(self, places: Int[Array, " some"]) -> Tile:
        """Some of the points. Places beyond the curve count as its ends."""
        return self.look_up(jnp.maximum(jnp.minimum(places, self.length - 1), 0))

    def _changed(self, change: Callable[[Tile], Tile]) -> "Sweep":
        return self._replace(
            tiles=mapped(change, self.tiles), look_up=lambda at: change(self.look_up(at))
        )

    def oriented(self, sign: Array) -> "Sweep":
        """The same with its currents multiplied by `sign`."""
        return self._changed(lambda tile: {**tile, "current": tile["current"] * sign})

    def without(self, unwanted: str) -> "Sweep":
        """The same with one kind of value left out."""
        return self._changed(lambda tile: {k: x for k, x in tile.items() if k != unwanted})

    def sample(self, size: int) -> Tile:
        """`size` evenly spread points, or all of them and padding, weighted by current alone."""
        place = np.arange(size, dtype=np.int32)
        last = jnp.maximum(self.length, size) - 1
        points = self.without("sigma_voltage").at(
            lax.div(place * last + (size - 1) // 2, np.int32(size - 1))
        )
        return {**points, "voltage": jnp.where(place < self.length, points["voltage"], np.nan)}
