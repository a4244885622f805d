"""Small dense algebra written as array operations, so that it fuses under `vmap`."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

SINGULAR = 1e-3  # over the rounding error: a variance inflated this much is all rounding


def reduce_each(
    vectors: Sequence[Array], combines: Sequence[Callable[..., Array]], neutrals: Sequence[float]
) -> list[Array]:
    """Reduce each vector in its own way, in one pass that computes what they share only once."""
    starts = [np.array(neutral, x.dtype) for x, neutral in zip(vectors, neutrals)]
    if jax.default_backend() != "cpu":
        # A GPU's compiler joins these itself, and only as far as its shared memory allows.
        return [lax.reduce(*each, (0,)) for each in zip(vectors, starts, combines)]

    def combine(these: list[Array], those: list[Array]) -> list[Array]:
        return [own(a, b) for own, a, b in zip(combines, these, those)]

    return lax.reduce(list(vectors), starts, combine, (0,))


@jax.custom_jvp
def sums(terms: Sequence[Array]) -> list[Array]:
    """The sum of each vector, in one pass."""
    return reduce_each(terms, [lax.add] * len(terms), [0.0] * len(terms))


@sums.defjvp
def _sums_jvp(primals: Any, tangents: Any) -> tuple[list[Array], list[Array]]:
    return sums(*primals), [jnp.sum(term) for term in tangents[0]]


def products(columns: Sequence[Array]) -> Array:
    """The inner product of each pair of a few vectors: the upper triangle, row by row."""
    pairs = combinations_with_replacement(columns, 2)
    return jnp.stack(sums([lax.mul(a, b) for a, b in pairs]))


def places(pairs: int) -> np.ndarray:
    """For each entry of a symmetric matrix, its place in an upper triangle of so many."""
    size = math.isqrt(2 * pairs)
    rows, columns = np.triu_indices(size)
    place = np.zeros((size, size), np.int32)
    place[rows, columns] = place[columns, rows] = np.arange(pairs)
    return place


def symmetric(triangle: Array) -> Array:
    """The matrix whose upper triangle `products` gives."""
    return triangle.at[places(len(triangle))].get(
        mode="promise_in_bounds", wrap_negative_indices=False
    )


def gram(columns: Sequence[Array]) -> Array:
    """The matrix of inner products of a few vectors. Several times faster than `Jᵀ @ J`."""
    return symmetric(products(columns))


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


def diagonal_of(matrix: Array) -> Array:
    """As a strided slice, which traces and compiles quicker than `jnp.diagonal`'s gather."""
    return lax.slice(matrix.ravel(), (0,), (matrix.size,), (len(matrix) + 1,))


def times(matrix: Array, x: Array) -> Array:
    """`matrix @ x` as a fusable sum, which also keeps a GPU from lowering its precision."""
    return jnp.sum(matrix * x[None, :], axis=1)


def inverse_over(
    matrix: Float[Any, "size size *lanes"], free: Bool[Any, "size *lanes"]
) -> tuple[Float[Any, "size size *lanes"], Bool[Any, "size *lanes"]]:
    """Invert the `free` part of a positive semi-definite matrix, in NumPy or JAX.

    The other rows and columns come out as 0. Also says in which coordinates it is singular.
    """
    xp, size, lanes = matrix.__array_namespace__(), len(matrix), matrix.shape[2:]
    identity = np.eye(size, dtype=bool).reshape(size, size, *(1 for _ in lanes))
    eps = float(np.finfo(matrix.dtype).eps)

    def diagonal(matrix: Any) -> Any:
        return matrix.reshape(size * size, *lanes)[:: size + 1]

    felt = free & (diagonal(matrix) > 0)
    scale = 1 / xp.sqrt(xp.where(felt, diagonal(matrix), np.inf))
    outer = scale[:, None] * scale[None]
    table = xp.where(identity, 1 + 8 * eps, xp.where(outer > 0, matrix * outer, 0))
    for k, unit in enumerate(identity):  # Gauss–Jordan, which needs no pivoting for such a matrix
        row = (xp.where(unit, 1, table[k]) / table[k, k][None])[None]
        rest = xp.where(unit[None], 0, table) - table[:, k][:, None] * row
        table = xp.where(unit[:, None], row, rest)
    resolved = (diagonal(table) > 0) & (diagonal(table) < SINGULAR / eps)
    return table * outer, free & ~(felt & resolved)
