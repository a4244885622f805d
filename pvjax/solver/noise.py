"""How a fit scatters, under the noise that its own residuals show.

The noise is an AR(1) process along the sweep, plus white noise that enters through the slope of
the curve, as that of the voltage does. For each pair of a correlation and a share on a grid, one
pass over the points gives the restricted likelihood, with each error conditioned on the one
before it. The least-squares estimate's covariance is averaged over the grid by those likelihoods.
"""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float
from pvjax_kernels.elementary import log
from pvjax_kernels.lanes import lanes_last
from pvjax_kernels.linalg import symmetric
from pvjax_kernels.tiles import Reduction, Tile, Tiles, fold, reduce_together, total

from pvjax.solver.colour import Grid
from pvjax.solver.influence import Influence
from pvjax.solver.residuals import TINY, Pulls

COLLINEAR = 1e-10  # of a column's square, below which it adds nothing to the columns before it
LONGEST_LEVER = 1e4  # keeps a tile's determinant finite
Matrix = Float[Array, "parameters parameters"]


class Sandwich(NamedTuple):
    """The coordinates' covariance is bread⁻¹·filling·bread⁻¹."""

    bread: Matrix
    filling: Matrix


class _Sums(NamedTuple):
    """After some tiles. A point's values are its Jacobian's row, its pull, lever and presence."""

    last: Float[Array, "values 1"]  # those of the last point
    whitened: Float[Array, "pairs candidates"]  # the inner products of the columns and the pulls
    log_determinant: Float[Array, " candidates"]  # of the noise's covariance
    echo: Float[Array, "correlations parameters"]  # the earlier rows, faded by each correlation
    faded: Float[Array, "correlations parameters parameters"]  # each row times its echo
    plain: Float[Array, "3 pairs"]  # the columns' products, with three kinds of weight


def _whitened(
    now: Float[Array, "values points"], before: Array, correlation: Array, share: Array
) -> Float[Array, " pairs+2"]:
    """A tile's inner products once one candidate's noise is whitened, then its determinant.

    That comes as two factors, since one could overflow.
    """
    *columns, lever, present = now
    *columns_before, lever_before, present_before = before
    link = correlation * present * present_before
    # With q the variance of the point before, this one's is v − link²/q, or d/q.
    q = 1 + share * lever_before
    d = (1 + share * lever) * q - link * link
    inverse = 1 / (d * q)
    scaled = [a * q - link * b for a, b in zip(columns, columns_before)]
    pairs = combinations_with_replacement(range(len(scaled)), 2)
    sums = [total(scaled[a] * inverse * scaled[b]) for a, b in pairs]
    variance, early = d * d * inverse, np.arange(len(d)) < len(d) // 2
    factors = [Reduction(jnp.where(half, variance, 1), lax.mul, 1.0) for half in (early, ~early)]
    return reduce_together([*sums, *factors], now.dtype)


@lanes_last
def _faded(
    rows: Float[Array, "points parameters *lanes"],
    fades: Float[Array, "points correlations *lanes"],
    echo: Float[Array, "correlations parameters *lanes"],
    faded: Float[Array, "correlations parameters parameters *lanes"],
) -> tuple[Array, Array]:
    """Run an AR(1) filter along a tile's rows, and add up each row times the filter's state."""

    def advance(state: tuple[Array, Array], point: tuple[Array, Array]) -> tuple[Any, None]:
        row, fade = point
        echo = lax.optimization_barrier(row[None] + fade[:, None] * state[0])
        return (echo, state[1] + row[None, :, None] * echo[:, None]), None

    points = lax.optimization_barrier((rows, fades))
    return lax.optimization_barrier(lax.scan(advance, (echo, faded), points, unroll=4)[0])


def _restricted(gram: Float[Array, "columns columns candidates"]) -> tuple[Array, Array]:
    """The pulls' sum of squares after fitting the columns, and the columns' log determinant."""
    rest, log_determinant = gram, jnp.zeros_like(gram[0, 0])
    for k in range(len(gram) - 1):
        pivot = jnp.maximum(rest[0, 0], COLLINEAR * gram[k, k] + TINY)
        rest = rest[1:, 1:] - rest[1:, :1] * (rest[:1, 1:] / pivot[None, None])
        # Not as a product: the compiler may regroup that, and held columns' pivots would underflow.
        log_determinant += log(pivot)
    return jnp.maximum(rest[0, 0], TINY), log_determinant


def sandwich_of(
    sweeps: Tiles,
    influence: Callable[[Tile], Influence],
    pulls: Pulls,
    grid: Grid,
    count: Array,
    free: Bool[Array, " parameters"],
) -> Sandwich:
    """The two matrices of the covariance, averaged over the grid's candidates."""
    size, shares = len(free), grid.shares.ravel()
    correlations, prior = (
        jnp.broadcast_to(x, grid.shares.shape).ravel() for x in (grid.correlations, grid.prior)
    )

    def over_tile(state: _Sums, tile: Tile) -> _Sums:
        own = influence(tile)
        present = own.residual == own.residual
        lever = jnp.minimum(own.lever * pulls.lever_scale, LONGEST_LEVER)
        columns = [jnp.where(present & moves, x, 0) for x, moves in zip(own.columns, free)]
        # The barriers leave the model and the copying in loops of their own, which vectorise.
        values = lax.optimization_barrier([*columns, own.pull, lever, present.astype(lever.dtype)])
        now = lax.optimization_barrier(jnp.concatenate(values)).reshape(len(values), -1)
        before = lax.optimization_barrier(jnp.concatenate([state.last, now[:, :-1]], axis=1))
        whitened = jax.vmap(partial(_whitened, now, before), out_axes=1)(correlations, shares)

        gain = jnp.ones_like(lever) if own.gain is None else own.gain
        rows = (now[:size] * gain[None]).T
        fades = now[-1][:, None] * grid.correlations[None]
        echo, faded = _faded(rows, fades, state.echo, state.faded)
        weights = lax.optimization_barrier(jnp.stack([gain, gain * gain, gain * gain * now[-2]]))
        pairs = list(combinations_with_replacement(now[:size], 2))
        plain = jax.vmap(lambda w: reduce_together([total(w * a * b) for a, b in pairs], w.dtype))
        return _Sums(
            last=now[:, -1:],
            whitened=state.whitened + whitened[:-2],
            log_determinant=state.log_determinant + jnp.sum(log(whitened[-2:]), axis=0),
            echo=echo,
            faded=faded,
            plain=state.plain + plain(weights),
        )

    candidates, pairs = len(shares), size * (size + 1) // 2
    first = _Sums(
        last=jnp.zeros((size + 3, 1)),
        whitened=jnp.zeros((pairs + size + 1, candidates)),
        log_determinant=jnp.zeros(candidates),
        echo=jnp.zeros((len(grid.correlations), size)),
        faded=jnp.zeros((len(grid.correlations), size, size)),
        plain=jnp.zeros((3, pairs)),
    )
    end = fold(over_tile, first, sweeps)

    spare = jnp.maximum(count - jnp.sum(free), 1)
    squares, of_columns = _restricted(symmetric(end.whitened))
    evidence = prior - (end.log_determinant + of_columns + spare * log(squares)) / 2
    weights = jnp.exp(evidence - jnp.max(evidence))
    variance = (weights * squares).reshape(grid.shares.shape) / (jnp.sum(weights) * spare)
    bread, plain, levered = jnp.unstack(symmetric(end.plain.T), axis=2)
    correlated = end.faded + end.faded.swapaxes(1, 2) - plain[None]
    filling = jnp.sum(correlated * jnp.sum(variance, axis=0)[:, None, None], axis=0)
    return Sandwich(bread, filling + levered * jnp.sum(variance * grid.shares))
