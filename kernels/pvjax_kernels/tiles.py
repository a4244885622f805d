"""Points that come in tiles of one shape, so that one program serves any number of them."""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Shaped

from pvjax_kernels.lanes import largest_of_lanes
from pvjax_kernels.linalg import reduce_each

Tile = Mapping[str, Float[Array, " points"]]


class Tiles(NamedTuple):
    """`tile(k)` gives the points of tile k, for k below a `number` that is known at run time.

    It must give padding for any larger k.
    """

    tile: Callable[[Array], Any]
    number: Array


def mapped(function: Callable[[Any], Any], points: Any) -> Any:
    """`function` of each tile. Here and below, points that are not `Tiles` are one tile."""
    if not isinstance(points, Tiles):
        return function(points)
    return Tiles(lambda k: function(points.tile(k)), points.number)


def fold(step: Callable[[Any, Any], Any], state: Any, points: Any) -> Any:
    """`state = step(state, tile)` for each tile. Under `vmap`, as far as the longest lane."""
    if not isinstance(points, Tiles):
        return step(state, points)
    # `vmap` goes over a loop's body several times, but over a jitted function only once.
    body = jax.jit(lambda k, state: step(state, points.tile(k)))
    return lax.fori_loop(np.int32(0), largest_of_lanes(points.number), body, state)


def summed(term: Callable[[Any], Array], zero: Array, points: Any) -> Array:
    """The sum of `term(tile)` over the tiles."""
    if not isinstance(points, Tiles):
        return term(points)
    return fold(lambda total, tile: jnp.add(total, term(tile)), zero, points)


class Reduction(NamedTuple):
    """A value at each point of a tile, and how those of all the points become one number."""

    values: Shaped[Array, " points"]
    combine: Callable[[Array, Array], Array]
    neutral: float


def total(values: Array) -> Reduction:
    return Reduction(values, lax.add, 0.0)


def highest(values: Array, where: Array) -> Reduction:
    return Reduction(lax.select(where, values, lax.full_like(values, -np.inf)), lax.max, -np.inf)


def lowest(values: Array, where: Array) -> Reduction:
    return Reduction(lax.select(where, values, lax.full_like(values, np.inf)), lax.min, np.inf)


def reduce_together(reductions: list[Reduction], dtype: Any) -> Float[Array, " reductions"]:
    """Each reduction's result in `dtype`, from one pass."""
    values, combines, neutrals = zip(*reductions)
    converted = [lax.convert_element_type(x, dtype) for x in values]
    return jnp.stack(reduce_each(converted, combines, neutrals))


def tally(terms: Callable[..., Mapping[str, Reduction]], points: Any, reach: int = 0) -> Any:
    """Reduce each of the named `terms(tile)` over all the points, in one pass.

    With a `reach` the call is `terms(tile, earlier)`, where `earlier(name, n)` is that entry of
    the tile n ≤ reach places back, and NaN before the first point.
    """
    tiles = points if isinstance(points, Tiles) else Tiles(lambda _: points, jnp.int32(1))
    tile_at, kinds = jax.jit(tiles.tile), {}
    like = tile_at.eval_shape(np.int32(0))
    dtype = jnp.result_type(*like.values())

    @jax.jit
    def over_tile(tile: Tile, past: Tile) -> tuple[Array, Tile]:
        # Fused with this copy, the arithmetic on the points would not be vectorised.
        joined = {
            name: lax.optimization_barrier(lax.concatenate([past[name], tile[name]], 0))
            for name in past
        }

        def earlier(name: str, back: Any) -> Array:
            size = len(tile[name])
            if isinstance(back, int):
                return joined[name][reach - back : reach - back + size]
            return lax.optimization_barrier(
                lax.dynamic_slice(
                    joined[name], [reach - back], [size], allow_negative_indices=False
                )
            )

        reductions = terms(tile, earlier) if reach else terms(tile)
        kinds.update({name: each.neutral for name, each in reductions.items()})
        found = reduce_together(list(reductions.values()), dtype)
        return found, {name: values[-reach:] for name, values in joined.items()}

    past = {name: jnp.full(reach, np.nan, dtype) for name in (like if reach else ())}
    over_tile.eval_shape(like, past)
    neutral = np.array(list(kinds.values()), dtype)

    def step(state: tuple[Array, Tile], tile: Tile) -> tuple[Array, Tile]:
        found, past = over_tile(tile, state[1])
        extreme = jnp.where(neutral < 0, lax.max(state[0], found), lax.min(state[0], found))
        return jnp.where(neutral == 0, state[0] + found, extreme), past

    source = Tiles(tile_at, points.number) if isinstance(points, Tiles) else points
    results, _ = fold(step, (jnp.asarray(neutral), past), source)
    return SimpleNamespace(**dict(zip(kinds, jnp.unstack(results))))
