"""Small dense algebra written as array operations, so that it fuses under `vmap`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


@jax.custom_jvp
def sums(terms: Sequence[Array]) -> list[Array]:
    """The sum of each vector, in one pass that computes what they share only once."""
    zeros = [np.zeros((), term.dtype) for term in terms]
    return lax.reduce(list(terms), zeros, lambda a, b: [p + q for p, q in zip(a, b)], (0,))


@sums.defjvp
def _sums_jvp(primals: Any, tangents: Any) -> tuple[list[Array], list[Array]]:
    return sums(*primals), [jnp.sum(term) for term in tangents[0]]


def gram(columns: Sequence[Array]) -> Array:
    """The matrix of inner products of a few vectors. Several times faster than `Jᵀ @ J`."""
    rows, cols = np.triu_indices(len(columns))
    place = np.zeros((len(columns),) * 2, int)
    place[rows, cols] = place[cols, rows] = np.arange(len(rows))
    products = [columns[a] * columns[b] for a, b in zip(rows.tolist(), cols.tolist())]
    return jnp.stack(sums(products))[place]


def solve(matrix: Array, rhs: Array) -> Array:
    """x with `matrix @ x = rhs`, for a small symmetric positive-definite matrix.

    `matrix` is (..., D, D), and `rhs` is (..., D) or (..., D, K). Gauss–Jordan elimination,
    which needs no pivoting for such a matrix.
    """
    vector = rhs.ndim < matrix.ndim
    size = matrix.shape[-1]
    table = jnp.concatenate([matrix, rhs[..., None] if vector else rhs], axis=-1)
    for k in range(size):  # each step drops the column that it has eliminated
        row = table[..., k : k + 1, 1:] / table[..., k : k + 1, :1]
        is_pivot = np.arange(size).reshape((1,) * (table.ndim - 2) + (size, 1)) == k
        table = jnp.where(is_pivot, row, table[..., 1:] - table[..., :1] * row)
    return table[..., 0] if vector else table


def restrict(matrix: Array, free: Array) -> Array:
    """`matrix` with the rows and columns that are not `free` replaced by the identity's."""
    return jnp.where(free[:, None] & free[None, :], matrix, jnp.eye(len(free), dtype=matrix.dtype))


def times(matrix: Array, x: Array) -> Array:
    """`matrix @ x` as a fusable sum, which also keeps a GPU from lowering its precision."""
    return jnp.sum(matrix * x[None, :], axis=1)


class BoundedSolution(NamedTuple):
    x: Array
    free: Array  # which coordinates no bound holds
    complete: Array  # whether the last pass reached its minimum


def solve_bounded(
    matrix: Array, rhs: Array, lower: Array, upper: Array, passes: int = 2, start: float = 0.0
) -> BoundedSolution:
    """Lower ½·xᵀ·matrix·x − rhsᵀ·x within a box, by a fixed number of active-set passes.

    Each pass walks towards the minimum over the free coordinates and holds the first one that
    meets a bound, so the result is feasible and never worse than the box's point nearest `start`.
    A coordinate that starts on a bound, and is pulled against it, stays there.
    """

    def walk(_: Array, state: BoundedSolution) -> BoundedSolution:
        x, free, _ = state
        step = solve(restrict(matrix, free), jnp.where(free, rhs - times(matrix, x), 0))
        wall = jnp.where(step < 0, lower, upper)
        room = jnp.where(step == 0, jnp.inf, (wall - x) / step)
        length = jnp.minimum(jnp.min(room), 1)
        hit = room <= length
        return BoundedSolution(jnp.where(hit, wall, x + length * step), free & ~hit, length >= 1)

    x = jnp.clip(jnp.full_like(rhs, start), lower, upper)
    pull = rhs - times(matrix, x)
    held = ((x <= lower) & (pull <= 0)) | ((x >= upper) & (pull >= 0))
    return lax.fori_loop(0, passes, walk, BoundedSolution(x, ~held, jnp.array(False)))
