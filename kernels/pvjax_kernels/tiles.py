"""Points that come in tiles of one shape, so that one program serves any number of them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax


class Tiles(NamedTuple):
    """`tile(k)` gives the points of tile k, for k below a `number` that is known at run time."""

    tile: Callable[[Array], Any]
    number: Array


def fold(step: Callable[[Any, Any], Any], state: Any, points: Any) -> Any:
    """`state = step(state, tile)` for each tile. Points that are not `Tiles` are one tile."""
    if not isinstance(points, Tiles):
        return step(state, points)
    # `vmap` goes over a loop's body several times, but over a jitted function only once.
    body = jax.jit(lambda k, state: step(state, points.tile(k)))
    return lax.fori_loop(0, points.number, body, state)


def summed(term: Callable[[Any], Array], zero: Array, points: Any) -> Array:
    """The sum of `term(tile)` over the tiles."""
    if not isinstance(points, Tiles):
        return term(points)
    return fold(lambda total, tile: jnp.add(total, term(tile)), zero, points)
