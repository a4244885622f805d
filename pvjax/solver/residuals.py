"""One pass over a fit's residuals: their size, and the sums that show whether they are white."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pvjax_kernels.tiles import Reduction, Tile, Tiles, highest, mapped, tally, total

from pvjax.solver.frame import Frame
from pvjax.solver.influence import Influence
from pvjax.solver.outline import Number

BEND = 6  # the variance of a second difference of white noise of variance 1
TINY = 1e-200  # stands in for 0 in a divisor or under a logarithm


class Residuals(NamedTuple):
    """Model minus measured current. All but the first two are relative for a relative fit."""

    rmse: Number  # in A
    largest: Number  # their greatest magnitude, in A
    size: Number  # their root mean square
    worst: Number  # their greatest magnitude
    noise: Number  # the part of their size that changes from point to point within a sweep
    memory: Number  # their lag-one autocorrelation


class Pulls(NamedTuple):
    """Of the points' pulls and levers."""

    squares: Array  # the sum of the squared pulls
    memory: Array  # the pulls' lag-one autocorrelation
    lever_scale: Array  # what gives the levers a mean of 1. The next two are of those levers.
    lever_at_large_pulls: Array  # their mean, weighted by the squared pulls
    lever_variance: Array
    sweeps: Array  # how many runs of points there are


def or_zero(values: Array) -> Array:
    """0 for NaN, which marks padding and the gaps between sweeps."""
    return jnp.where(values == values, values, 0)


def summarise(
    sweeps: Tiles, frame: Frame, influence: Callable[[Tile], Influence]
) -> tuple[Residuals, Pulls]:
    """Sum up the residuals along the sweeps, which have a NaN between them."""

    def at_points(tile: Tile) -> Tile:
        own = influence(tile)
        # The barrier leaves the model in a loop of its own, which vectorises.
        residual, pull, lever = lax.optimization_barrier((own.residual, own.pull, own.lever))
        amps = residual * frame.scales.current
        relative = amps / (jnp.abs(tile["current"]) + frame.floor)
        fitted = jnp.where(frame.floor > 0, relative, amps)
        return {"amps": amps, "fitted": fitted, "pull": pull, "lever": lever}

    def terms(tile: Tile, earlier: Any) -> dict[str, Reduction]:
        r, before, pull, lever = tile["fitted"], earlier("fitted", 1), tile["pull"], tile["lever"]
        bend = r - 2 * before + earlier("fitted", 2)
        return {
            "amps": total(or_zero(tile["amps"] ** 2)),
            "largest": highest(jnp.abs(tile["amps"]), r == r),
            "squares": total(or_zero(r * r)),
            "worst": highest(jnp.abs(r), r == r),
            "neighbours": total(or_zero(r * before)),
            "links": total(r - before == r - before),
            "points": total(r == r),
            "bends": total(or_zero(bend * bend)),
            "triples": total(bend == bend),
            "pulls": total(pull * pull),
            "pull_neighbours": total(or_zero(pull * earlier("pull", 1))),
            "levered_pulls": total(pull * pull * lever),
            "lever": total(lever),
            "lever_squares": total(lever * lever),
        }

    sums, count = tally(terms, mapped(at_points, sweeps), reach=2), jnp.sum(frame.sizes)
    count = jnp.where(sums.points == count, count, np.nan)  # where the model's current is NaN
    residuals = Residuals(
        rmse=jnp.sqrt(sums.amps / count),
        largest=sums.largest,
        size=jnp.sqrt(sums.squares / count),
        worst=sums.worst,
        noise=jnp.sqrt(sums.bends / (BEND * sums.triples)),
        memory=sums.neighbours / sums.squares,
    )
    scale = count / (sums.lever + TINY)
    pulls = Pulls(
        squares=sums.pulls,
        memory=sums.pull_neighbours / sums.pulls,
        lever_scale=scale,
        lever_at_large_pulls=sums.levered_pulls / sums.pulls * scale,
        lever_variance=sums.lever_squares * scale * scale / count - 1,
        sweeps=count - sums.links,
    )
    return residuals, pulls
