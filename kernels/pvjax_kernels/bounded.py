"""Small quadratic problems in a box, laid out so that a batch of them vectorises.

`vmap` puts its axis first, which leaves a CPU looping over rows of five numbers. The functions
here take any axes after those of one problem, and `vmap` is told to put its own there.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from pvjax_kernels.lanes import lanes_last


def _solve_free(matrix: Array, rhs: Array, free: Array) -> Array:
    """Gauss–Jordan elimination over the free coordinates. The others come out as 0."""
    table = jnp.concatenate([matrix, rhs[:, None]], axis=1)
    place = lax.broadcasted_iota(jnp.int32, table.shape, 0)

    def pick(array: Array, k: Array, axis: int) -> Array:
        return lax.dynamic_index_in_dim(array, k, axis, allow_negative_indices=False)

    def eliminate(k: Array, table: Array) -> Array:
        row = pick(table, k, 0)
        row = jnp.where(pick(free, k, 0), row, 0) / jnp.where(pick(free, k, 0), pick(row, k, 1), 1)
        return jnp.where(place == k, row, table - pick(table, k, 1) * row)

    return jnp.where(free, lax.fori_loop(0, jnp.int32(len(rhs)), eliminate, table)[:, -1], 0)


solve_free = lanes_last(_solve_free)


class BoundedSolution(NamedTuple):
    x: Array
    free: Array  # which coordinates no bound holds
    complete: Array  # whether the last pass reached its minimum


def _solve_bounded(
    passes: int, start: float, matrix: Array, rhs: Array, lower: Array, upper: Array
) -> BoundedSolution:
    def pull(x: Array) -> Array:
        return rhs - jnp.sum(matrix * x[None], axis=1)

    def walk(loop: tuple[Array, BoundedSolution]) -> tuple[Array, BoundedSolution]:
        done, (x, free, complete) = loop
        step = jnp.where(complete, 0, _solve_free(matrix, pull(x), free))
        wall = jnp.where(step < 0, lower, upper)
        room = jnp.where(step == 0, jnp.inf, (wall - x) / step)
        length = jnp.minimum(jnp.min(room, axis=0), 1)
        hit = room <= length
        moved = jnp.where(hit, wall, x + length * step)
        return done + 1, BoundedSolution(moved, free & ~hit, length >= 1)

    def unfinished(loop: tuple[Array, BoundedSolution]) -> Array:
        return (loop[0] < passes) & ~jnp.all(loop[1].complete)

    x = jnp.minimum(jnp.maximum(start, lower), upper)
    held = ((x <= lower) & (pull(x) <= 0)) | ((x >= upper) & (pull(x) >= 0))
    first = BoundedSolution(x, ~held, jnp.zeros(x.shape[1:], bool))
    return lax.while_loop(unfinished, walk, (jnp.int32(0), first))[1]


@cache
def _bounded_solver(passes: int, start: float) -> Callable[..., BoundedSolution]:
    return lanes_last(partial(_solve_bounded, passes, start))


def solve_bounded(
    matrix: Array, rhs: Array, lower: Array, upper: Array, passes: int = 2, start: float = 0.0
) -> BoundedSolution:
    """Lower ½·xᵀ·matrix·x − rhsᵀ·x within a box, by a few active-set passes.

    Each pass walks towards the minimum over the free coordinates and holds the first one that
    meets a bound, so the result is feasible and never worse than the box's point nearest `start`.
    A coordinate that starts on a bound, and is pulled against it, stays there.
    """
    return _bounded_solver(passes, start)(matrix, rhs, lower, upper)
