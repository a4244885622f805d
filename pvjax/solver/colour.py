"""A first look at a fit's noise: is it white, and if not, what noise could it be?"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float
from pvjax_kernels.elementary import log
from pvjax_kernels.tiles import Reduction, Tile, Tiles, mapped, tally, total

from pvjax.solver.influence import Influence
from pvjax.solver.outline import Number
from pvjax.solver.residuals import Pulls, or_zero

# Standard errors of each test. White noise fails one of the two about once in eight, which only
# costs time; coloured noise that passes both is too mild to matter.
CORRELATED = 1.4
UNEVEN = 1.6
# On a short curve the fit takes up most of the evidence, so the tests are eased below this length.
SHORT, CORRELATED_EASING, UNEVEN_EASING = 80, 2.0, 2.2
# The correlations on the grid, as shares of their likely range. They are about two standard
# errors apart, which integrates a bell curve to 1%.
NODES = np.linspace(0.05, 0.95, 4)
SHARES = np.array([0, 0.6, 1.8])  # on the grid, as multiples of a first estimate
SHARE_RANGE = (0.3, 300)  # of that estimate: less changes nothing, and more is all of the noise
RUNG = 5.0  # the ratio between the shares at which the pass weighs the points
LADDER = RUNG ** np.arange(4)
PRIOR = 0.8  # the power of 1 − correlation: 1 is an even prior, and less allows for slow drift
SHORTEST_SWEEP = 0.5  # correlation lengths; noise that is slower still is part of the curve
LAG = 1 / 40  # of the points: far enough for noise to fade, and short beside a misfit's waves
LONGEST_LAG = 32  # points, each of which the pass must carry from tile to tile


class Grid(NamedTuple):
    """Candidates for the noise."""

    correlations: Float[Array, " correlations"]
    shares: Float[Array, "shares correlations"]  # the variance through the slope, over the rest
    prior: Float[Array, " correlations"]  # the logarithm of each one's weight


class Persistence(NamedTuple):
    """How long the pulls remember: autocorrelations, or 0 for noise that looks white."""

    memory: Number  # at a lag of 1
    smoothness: Number  # the same for their steps
    lag: Number
    far_memory: Number  # at that lag


def looks_white(pulls: Pulls, count: Array, free: Array) -> Bool[Array, ""]:
    """Test for correlation between neighbours, and for noise that grows with the lever."""
    ease = jnp.maximum(1 - count / SHORT, 0)
    # Each fitted parameter takes up a smooth part of the noise, which lowers the correlation.
    correlation = (pulls.memory + free / count) * jnp.sqrt(count)
    unevenness = (pulls.lever_at_large_pulls - 1) / jnp.sqrt(2 * pulls.lever_variance / count)
    correlated = correlation > CORRELATED - CORRELATED_EASING * ease
    return ~(correlated | (unevenness > UNEVEN - UNEVEN_EASING * ease))


def _sums(points: Tiles, lag: Array) -> Any:
    """For each rung: a regression of roughness on the lever, and the evened pulls' memory."""

    def terms(tile: Tile, earlier: Any) -> dict[str, Reduction]:
        pull, before, twice = tile["pull"], earlier("pull", 1), earlier("pull", 2)
        lever, lever_before = tile["lever"], or_zero(earlier("lever", 1))
        step, bend = pull - before, pull - 2 * before + twice
        rough, square = or_zero(bend * bend), or_zero(pull * pull)
        neighbour = or_zero(pull * before)
        sums = {
            "squares": total(square),
            "far": total(or_zero(pull * earlier("pull", lag))),
            "steps": total(or_zero(step * step)),
            "step_neighbours": total(or_zero(step * (before - twice))),
        }
        for k, share in enumerate(LADDER):
            even, even_before = 1 / (1 + share * lever), 1 / (1 + share * lever_before)
            w = jnp.where(bend == bend, even_before * even_before, 0)
            moments = [w, w * lever_before, w * lever_before * lever_before, w * rough]
            moments += [
                w * lever_before * rough,
                square * even * even,
                neighbour * even * even_before,
            ]
            sums |= {f"rung {k} {n}": total(x) for n, x in enumerate(moments)}
        return sums

    return tally(terms, points, reach=LONGEST_LAG)


def _share_and_memory(rungs: Float[Array, "rungs 7"]) -> tuple[Array, Array]:
    """The roughness that comes through the slope over the rest of it, and the memory without it.

    The best weights for that regression depend on its answer, so it is repeated along the ladder.
    """
    weight, x, xx, y, xy, squares, neighbours = jnp.unstack(rungs, axis=1)
    slope = (xy * weight - x * y) / (xx * weight - x * x)
    base = jnp.maximum(y - slope * x, y / 10) / weight
    places = log(jnp.clip(or_zero(slope / base), *SHARE_RANGE)) / np.log(RUNG)

    def at(values: Array, place: Array) -> Array:
        distance = jnp.abs(np.arange(len(LADDER)) - jnp.clip(place, 0, len(LADDER) - 1))
        return jnp.sum(values * jnp.maximum(1 - distance, 0))

    place = at(places, at(places, places[0]))
    return jnp.exp(place * np.log(RUNG)), at(or_zero(neighbours / squares), place)


def _grid(share: Array, memory: Array, count: Array, sweeps: Array, free: Array) -> Grid:
    """Correlations and shares that span what is likely."""
    memory = jnp.clip(memory, 0, 1 - 1 / count)
    spread, bias = jnp.sqrt((1 + memory) / (1 - memory) / count), 2 * free / count / (1 - memory)
    # The grid is even in ln(1 − correlation), on which the error bars depend evenly.
    centre, slowest = jnp.log(1 - memory), jnp.log(SHORTEST_SWEEP * sweeps / count)
    most = jnp.maximum(centre - 3 * spread - 2 * bias - 0.2, slowest)
    least = jnp.minimum(jnp.maximum(centre + 2 * spread, most + 0.5), 0)
    log_rest = least + (jnp.minimum(most, 0) - least) * NODES
    rest = jnp.exp(log_rest)
    # A slow process is smooth, so the same roughness stands for more of its variance.
    shares = (share * SHARES)[:, None] * (rest * (2 + rest) / 3)[None]
    return Grid(1 - rest, shares, PRIOR * log_rest)


def examine(
    sweeps: Tiles, influence: Callable[[Tile], Influence], pulls: Pulls, count: Array, free: Array
) -> tuple[Grid, Persistence]:
    """Place a grid of candidates for coloured noise, and measure how long it lasts."""

    def at_points(tile: Tile) -> Tile:
        own = influence(tile)
        pull = jnp.where(own.residual == own.residual, own.pull, np.nan)
        return lax.optimization_barrier({"pull": pull, "lever": own.lever * pulls.lever_scale})

    lag = jnp.floor(jnp.clip(LAG * count / pulls.sweeps, 2, LONGEST_LAG))
    sums = _sums(mapped(at_points, sweeps), lag.astype(jnp.int32))
    rungs = jnp.stack([x for name, x in vars(sums).items() if name.startswith("rung")])
    share, memory = _share_and_memory(rungs.reshape(len(LADDER), -1))
    smoothness, far_memory = sums.step_neighbours / sums.steps, sums.far / sums.squares
    persistence = Persistence(pulls.memory, smoothness, lag, far_memory)
    return _grid(share, memory, count, pulls.sweeps, free), persistence
