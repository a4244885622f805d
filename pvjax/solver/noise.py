"""How a fit scatters, under the noise that its own residuals show.

The noise is an AR(1) process along the sweep, plus white noise that enters through the slope of
the curve, as that of the voltage does. For each pair of a correlation and a share on a grid, one
pass over the points gives the restricted likelihood, with each error conditioned on the one
before it. The least-squares estimate's covariance is averaged over the grid by those likelihoods.
"""

from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pvjax_kernels.linalg import products, sums, symmetric
from pvjax_kernels.tiles import Tiles, fold

from pvjax.solver.frame import Frame, Readings
from pvjax.solver.plan import Plan
from pvjax.solver.problem import least_squares, scaled_points

# Each point has these beside its readings, in the order of the sweep.
PULL = "pull"  # its error, or for a robust loss the error that has the same effect
LEVER = "lever"  # the square of the slope, with a mean of 1
LINK = "link"  # 1, or 0 where a new sweep starts
# Where zones are averaged apart, also the weight of its column in the noise and in the fit.
SCALE, GAIN = "scale", "gain"
COLLINEAR = 1e-13  # of a column's square, below which it adds nothing to the columns before it
TINY = 1e-200  # stands in for 0 under a logarithm


class Grid(NamedTuple):
    correlations: Any  # (R,)
    shares: Any  # (S, R): the variance that comes through the slope, over that of the process
    prior: Any  # (S, R): the logarithm of each pair's weight


class Noise(NamedTuple):
    """Two symmetric matrices, as their upper triangles."""

    bread: Any
    filling: Any


class _Sums(NamedTuple):
    """After some tiles. The columns are the Jacobian's, and last the errors."""

    last: Array  # the columns and the lever at the last point
    echo: Array  # (R, P): the earlier columns, faded by each correlation
    whitened: Array  # (·, S·R): the columns' inner products
    log_determinant: Array  # (S·R,): of the noise's covariance
    faded: Array  # (R, ·): the columns' products with their echoes
    plain: Array  # (3, ·): the bread, and the columns' products without and with the lever


def _whitened(
    now: Array, before: Array, link: Array, correlation: Array, share: Array
) -> tuple[Array, Array]:
    """`now` has the columns and the lever of each point, and `before` those of the one before."""
    carried = correlation * link / (1 + share * before[-1])
    variance = 1 + share * now[-1] - correlation * link * carried
    weight = lax.rsqrt(variance)
    columns = [(a - carried * b) * weight for a, b in zip(now[:-1], before[:-1])]
    return products(columns), jnp.log(jnp.prod(variance))


def _faded(columns: Array, link: Array, correlation: Array, echo: Array) -> tuple[Array, Array]:
    """An AR(1) filter along a tile, in doubling strides. Gives its end, and the products."""

    fade = correlation * link
    values = columns + echo[:, None] * (fade * (np.arange(len(link)) == 0))
    for reach in 2 ** np.arange(int(np.log2(len(link)))):
        shift = (int(reach), -int(reach), 0)
        values += fade * lax.pad(values, 0.0, ((0, 0, 0), shift))
        values, fade = lax.optimization_barrier((values, fade * lax.pad(fade, 0.0, (shift,))))
    pairs = combinations_with_replacement(zip(columns, values), 2)
    return values[:, -1], jnp.stack(
        sums([a * echo_b + b * echo_a for (a, echo_a), (b, echo_b) in pairs])
    )


def _restricted(gram: Array) -> tuple[Array, Array]:
    """The errors' sum of squares after fitting the columns, and the columns' log determinant."""

    def pick(array: Array, k: Array) -> Array:
        return lax.dynamic_index_in_dim(array, k, keepdims=False, allow_negative_indices=False)

    def eliminate(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        row = pick(state[0], k)
        pivot = jnp.maximum(pick(row, k), COLLINEAR * pick(pick(gram, k), k) + TINY)
        # Only its changes over the grid count, and their product is within a float's range.
        return state[0] - row[:, None] * (row / pivot)[None], state[1] * pivot / jnp.max(pivot)

    first = gram, jnp.ones_like(gram[0, 0])
    rest, determinant = lax.fori_loop(0, jnp.int32(len(gram) - 1), eliminate, first)
    return jnp.maximum(rest[-1, -1], TINY), jnp.log(jnp.maximum(determinant, TINY))


def estimate_noise(plan: Plan, curve: Tiles, frame: Frame, x: Array, grid: Grid) -> Noise:
    problem, size = least_squares(plan.model, plan.objective, curve, frame), len(x)
    free, shares = frame.lower < frame.upper, grid.shares.ravel()
    correlations = jnp.broadcast_to(grid.correlations, grid.shares.shape).ravel()

    def over_tile(state: _Sums, tile: Readings) -> _Sums:
        _, columns = problem.jacobian(x, scaled_points(plan.objective, tile, frame))
        extra = {name: jnp.where(jnp.isnan(tile["voltage"]), 0, x) for name, x in tile.items()}
        design = (column * own * extra.get(SCALE, 1) for column, own in zip(columns, free))
        rows = lax.optimization_barrier([*design, extra[PULL], extra[LEVER], extra[LINK]])
        now, link = lax.optimization_barrier(jnp.stack(rows[:-1])), rows[-1]
        before = lax.optimization_barrier(jnp.concatenate([state.last[:, None], now[:, :-1]], 1))
        whiten = jax.vmap(partial(_whitened, now, before, link), out_axes=(1, 0))
        gain = extra.get(GAIN, jnp.ones_like(link))
        echo, faded = jax.vmap(partial(_faded, now[:size] * gain, link))(
            grid.correlations, state.echo
        )
        roots = jnp.stack([jnp.sqrt(gain), gain, gain * jnp.sqrt(now[-1])])
        plain = jax.vmap(lambda root: products(list(root * now[:size])))(
            lax.optimization_barrier(roots)
        )
        return _Sums(
            now[:, -1],
            echo,
            *map(jnp.add, state[2:], (*whiten(correlations, shares), faded, plain)),
        )

    count, pairs = len(grid.correlations), size * (size + 1) // 2
    whitened = (pairs + size + 1, len(shares))
    shapes = size + 2, (count, size), whitened, len(shares), (count, pairs), (3, pairs)
    end = fold(over_tile, _Sums(*map(jnp.zeros, shapes)), curve)

    spare = jnp.maximum(jnp.sum(frame.sizes) - jnp.sum(free), 1)
    squares, of_columns = _restricted(symmetric(end.whitened))
    evidence = (
        grid.prior.ravel() - (end.log_determinant + of_columns + spare * jnp.log(squares)) / 2
    )
    weights = jnp.exp(evidence - jnp.max(evidence))
    variance = (weights * squares).reshape(grid.shares.shape) / (jnp.sum(weights) * spare)
    bread, plain, levered = end.plain
    filling = jnp.sum((end.faded - plain) * jnp.sum(variance, axis=0)[:, None], axis=0)
    return Noise(bread, filling + levered * jnp.sum(variance * grid.shares))
