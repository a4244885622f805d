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
from pvjax.solver.sweep import PLACE

BEND = 6  # the variance of a second difference of white noise of variance 1
END = 6  # points, over which a fit spreads most of the error of a short run at its end
TINY = 1e-200  # stands in for 0 in a divisor or under a logarithm


class Residuals(NamedTuple):
    """Model minus measured current. All but the first two are relative for a relative fit."""

    rmse: Number  # in A
    largest: Number  # their greatest magnitude, in A
    size: Number  # their root mean square
    worst: Number  # their greatest magnitude
    noise: Number  # the part of their size that changes from point to point within a sweep
    memory: Number  # their lag-one autocorrelation
    at_an_end: Number  # their sum of squares over the first or the last points, whichever is more
    voltage_noise: Number  # in V, as far as their growth with the slope shows it
    crowding: Number  # the share of that at points that lie nearer to a neighbour than the curve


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

    count = jnp.sum(frame.sizes)

    def at_points(tile: Tile) -> Tile:
        own = influence(tile)
        # The barrier leaves the model in a loop of its own, which vectorises.
        residual, pull, lever = lax.optimization_barrier((own.residual, own.pull, own.lever))
        amps = residual * frame.scales.current
        relative = amps / (jnp.abs(tile["current"]) + frame.floor)
        fitted = jnp.where(frame.floor > 0, relative, amps)
        found = {"amps": amps, "fitted": fitted, "pull": pull, "lever": lever}
        return found | {"voltage": tile["voltage"], PLACE: tile[PLACE]}

    def terms(tile: Tile, earlier: Any) -> dict[str, Reduction]:
        r, before, pull, lever = tile["fitted"], earlier("fitted", 1), tile["pull"], tile["lever"]
        bend = r - 2 * before + earlier("fitted", 2)
        gap = (tile["voltage"] - earlier("voltage", 1)) * (1 / frame.scales.voltage)
        return {
            "amps": total(or_zero(tile["amps"] ** 2)),
            "largest": highest(jnp.abs(tile["amps"]), r == r),
            "squares": total(or_zero(r * r)),
            "first": total(jnp.where(tile[PLACE] < END, or_zero(r * r), 0)),
            "last": total(jnp.where(tile[PLACE] >= count - END, or_zero(r * r), 0)),
            "crowded": total(jnp.where(gap * gap * lever < pull * pull, pull * pull * lever, 0)),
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

    sums = tally(terms, mapped(at_points, sweeps), reach=2)
    valid = jnp.where(sums.points == count, count, np.nan)  # NaN where the model's current is
    scale = valid / (sums.lever + TINY)
    pulls = Pulls(
        squares=sums.pulls,
        memory=sums.pull_neighbours / sums.pulls,
        lever_scale=scale,
        lever_at_large_pulls=sums.levered_pulls / sums.pulls * scale,
        lever_variance=sums.lever_squares * scale * scale / valid - 1,
        sweeps=valid - sums.links,
    )
    # A regression of the squared pulls on the levers gives the share that comes through the slope.
    share = jnp.clip((pulls.lever_at_large_pulls - 1) / pulls.lever_variance, 0, 1)
    residuals = Residuals(
        rmse=jnp.sqrt(sums.amps / valid),
        largest=sums.largest,
        size=jnp.sqrt(sums.squares / valid),
        worst=sums.worst,
        noise=jnp.sqrt(sums.bends / (BEND * sums.triples)),
        memory=sums.neighbours / sums.squares,
        at_an_end=jnp.maximum(sums.first, sums.last),
        voltage_noise=jnp.sqrt(share * sums.pulls / sums.lever) * frame.scales.voltage,
        crowding=sums.crowded / sums.levered_pulls,
    )
    return residuals, pulls
