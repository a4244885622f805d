"""How a fit scatters, under the noise that its own residuals show.

The noise is an AR(1) process along the sweep, plus white noise that enters through the slope of
the curve, as that of the voltage does. A Kalman filter gives the restricted likelihood of each
pair of a correlation and a share on a grid, in one pass over the points. The least-squares
estimate's covariance is then averaged over the grid by those likelihoods.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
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
    shares: Any  # (S,): the variance that comes through the slope, over that of the process
    prior: Any  # (S, R): the logarithm of each pair's weight


class Noise(NamedTuple):
    bread: Any
    filling: Any
    weights: Any  # (S, R): the probability of each pair


class _Filter(NamedTuple):
    """After some points. The first axes are over the Jacobian's columns, and the errors last."""

    mean: Array  # (C, S, R): the process at the last point, as each column would imply it
    variance: Array  # (S, R)
    gram: Array  # (C, C, S, R): of the whitened columns
    log_determinant: Array  # (S, R)
    echo: Array  # (C, R): the earlier columns, faded by the correlation
    lagged: Array  # (C, C, R): their products with the columns
    plain: Array  # (3, C, C): the bread, and the columns' products without and with the lever


def _advance(grid: Grid, state: _Filter, point: tuple[Array, ...]) -> _Filter:
    row, lever, link, gain = point
    phi = grid.correlations * link
    before = phi**2 * (state.variance - 1) + 1
    total = before + grid.shares[:, None] * lever
    surprise = row[:, None, None] - phi * state.mean
    whitened = surprise / total
    pulled = gain * row
    factors = jnp.stack([gain, gain**2, gain**2 * lever])
    return _Filter(
        phi * state.mean + before * whitened,
        before - before**2 / total,
        state.gram + surprise[:, None] * whitened[None],
        state.log_determinant * total,
        phi * state.echo + pulled[:, None],
        state.lagged + pulled[:, None, None] * (phi * state.echo)[None],
        state.plain + factors[:, None, None] * (row[:, None] * row[None, :])[None],
    )


def _restricted(gram: Array) -> tuple[Array, Array]:
    """The errors' sum of squares after fitting the columns, and the columns' log determinant."""

    def pick(array: Array, k: Array) -> Array:
        return lax.dynamic_index_in_dim(array, k, keepdims=False, allow_negative_indices=False)

    def eliminate(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        row = pick(state[0], k)
        pivot = jnp.maximum(pick(row, k), COLLINEAR * pick(pick(gram, k), k) + TINY)
        return state[0] - row[:, None] * (row / pivot)[None], state[1] + jnp.log(pivot)

    first = gram, jnp.zeros_like(gram[0, 0])
    rest, log_determinant = lax.fori_loop(0, jnp.int32(len(gram) - 1), eliminate, first)
    return jnp.maximum(rest[-1, -1], TINY), log_determinant


def estimate_noise(plan: Plan, curve: Tiles, frame: Frame, x: Array, grid: Grid) -> Noise:
    problem = least_squares(plan.model, plan.objective, curve, frame)
    free, size = frame.lower < frame.upper, len(x) + 1

    def over_tile(state: _Filter, tile: Readings) -> _Filter:
        _, columns = problem.jacobian(x, scaled_points(plan.objective, tile, frame))
        extra = {name: jnp.where(jnp.isnan(tile["voltage"]), 0, x) for name, x in tile.items()}
        design = jnp.stack(columns, axis=1) * free * extra.get(SCALE, np.ones(1))[:, None]
        rows = jnp.concatenate([design, extra[PULL][:, None]], axis=1)
        points = rows, extra[LEVER], extra[LINK], extra.get(GAIN, jnp.ones_like(extra[LINK]))
        # Over one tile the determinant is a plain product, which cannot overflow.
        start = state._replace(log_determinant=jnp.ones_like(state.variance))
        advance = jax.jit(lambda state, point: (_advance(grid, state, point), None))
        end, _ = lax.scan(advance, start, points)
        return end._replace(log_determinant=state.log_determinant + jnp.log(end.log_determinant))

    pairs, square = grid.prior.shape, (size, size)
    shapes = (
        (size, *pairs), pairs, (*square, *pairs), pairs,
        (size, pairs[1]), (*square, pairs[1]), (3, *square),
    )  # fmt: skip
    end = fold(over_tile, _Filter(*map(jnp.zeros, shapes)), curve)

    spare = jnp.maximum(jnp.sum(frame.sizes) - jnp.sum(free), 1)
    squares, of_columns = _restricted(end.gram)
    evidence = grid.prior - (end.log_determinant + of_columns + spare * jnp.log(squares)) / 2
    weights = jnp.exp(evidence - jnp.max(evidence))
    weights = weights / jnp.sum(weights)
    variance = weights * squares / spare
    lagged = jnp.sum(end.lagged * jnp.sum(variance, axis=0), axis=-1)
    bread, plain, levered = end.plain
    filling = plain * jnp.sum(variance) + levered * jnp.sum(variance * grid.shares[:, None])
    return Noise(bread[:-1, :-1], (filling + lagged + lagged.T)[:-1, :-1], weights)
