"""NDE. Tian & Gao, Inf. Sci. 478 (2019) 422."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named
from pvjax.optimizers.draws import Draws


class Extra(NamedTuple):
    mean_f: Array
    mean_cr: Array
    live: Array
    radius: Array
    stalled: Array  # generations for which the neighbourhood's best has not fallen
    stagnant: Array  # those of them in which its mean has not fallen either


class Neighbourhood(NamedTuple):
    lowest: Array
    highest: Array
    mean: Array
    deviation: Array
    best: Array


def neighbourhoods(costs: Array, radius: Array, live: Array) -> Neighbourhood:
    slot = jnp.arange(len(costs), dtype=jnp.int32)
    apart = jnp.abs(slot[:, None] - slot[None, :])
    near = (jnp.minimum(apart, live - apart) <= radius[:, None]) & (slot < live)[None, :]
    near, f = lax.optimization_barrier((near, op.capped(costs)[None, :]))
    count = (2 * radius + 1).astype(costs.dtype)
    mean = jnp.sum(jnp.where(near, f, 0), axis=1) / count
    variance = jnp.sum(jnp.where(near, (f - mean[:, None]) ** 2, 0), axis=1) / count
    # Whole numbers in the order of the costs, since a CPU vectorises only their extremes.
    keys = lax.optimization_barrier(op.ranks(f[0]) * len(slot) + slot)[None]
    best = jnp.min(jnp.where(near, keys, len(slot) ** 2 - 1), axis=1) % len(slot)
    worst = jnp.max(jnp.where(near, keys, 0), axis=1) % len(slot)
    found = op.pick(f[0], best), op.pick(f[0], worst), mean, jnp.sqrt(variance), best
    return lax.optimization_barrier(Neighbourhood(*found))


def exploration_chance(costs: Array, near: Neighbourhood) -> Array:
    """ξ: one half for an average member of its neighbourhood, and more for a worse one."""
    span = near.highest - near.lowest
    return jax.nn.sigmoid(op.ratio(20 * (op.capped(costs) - near.mean), span, -jnp.inf))


def _mutants(rand: Draws, state: State, near: Neighbourhood, f: Array) -> Array:
    x, radius, live = state.population, state.extra.radius, state.extra.live
    first = rand.other_than(2 * radius + 1, radius)  # offsets into the window, past its centre
    second = rand.other_than(2 * radius + 1, radius, first)
    slot = jnp.arange(len(x), dtype=jnp.int32)
    places = [(slot + k - radius) % live for k in (first, second)]
    d, e = (op.pick(x, k) for k in rand.partners(len(x), 2, live))
    explore = rand.uniform(len(x)) < exploration_chance(state.costs, near)
    places, explore = lax.optimization_barrier((places, explore))  # once, not for each dimension
    p, q = (op.pick(x, k) for k in places)
    exploit = x + f * (op.pick(x, near.best) - x) + f * (p - q)
    return jnp.where(explore[:, None], p, exploit) + f * (d - e)


def _rebuilt(rand: Draws, state: State, problem: Problem, near: Neighbourhood) -> Array:
    x, f, live = state.population, op.capped(state.costs), state.extra.live
    alive = jnp.arange(len(x)) < live
    worst = jnp.max(jnp.where(alive, f, -jnp.inf))
    keep = jnp.minimum(problem.progress, op.ratio(worst - f, worst - jnp.min(f), 1))
    converged = near.deviation < jnp.sum(jnp.where(alive, near.deviation, 0)) / live
    donor = jnp.where(converged[:, None], op.scatter(rand, problem, len(x)), op.pick(x, near.best))
    return jnp.where(rand.uniform(*x.shape) < keep[:, None], x, donor)


@named(least=5)
def nde(
    population: int | None = None,
    generations: int = 5000,
    patience: int = 10,
    learning_rate: float = 0.1,
) -> Optimizer:
    """DE with neighbourhood-based adaptation (Tian & Gao 2019); 10·D members shrinking to 5.

    The paper rebuilds stalled members one by one; here all are rebuilt from one snapshot. The
    population shrinks with the generations, not with the evaluations spent.
    """

    def init(key: Array, problem: Problem) -> State:
        x = op.scatter(op.draws(key, problem), problem, population or 10 * len(problem.lower))
        half, zeros = jnp.array(0.5, x.dtype), jnp.zeros(len(x), jnp.int32)
        return op.start(problem, x, Extra(half, half, jnp.int32(len(x)), zeros + 1, zeros, zeros))

    def step(key: Array, state: State, problem: Problem) -> State:
        rand = op.draws(key, problem)
        size, old = len(state.costs), state.extra
        live, slot = op.live_count(size, 5, problem.progress), jnp.arange(size)
        state, order = op.shrink(state, live)
        widest, alive = (live - 1) // 2, slot < live
        radius = jnp.minimum(old.radius[order], widest)
        state = state._replace(extra=old._replace(live=live, radius=radius))

        before = neighbourhoods(state.costs, radius, live)
        f, cr = op.adaptive_draws(rand, size, old.mean_f, old.mean_cr)
        mutants = op.reflect(_mutants(rand, state, before, f), problem)
        trials = op.cross(rand, mutants, state.population, cr)
        state, costs = op.evaluate(state, problem, trials, alive)
        gain = op.gains(state.costs, costs)
        state = op.accept(state, alive & (costs <= state.costs), trials, costs)
        mean_f = old.mean_f + learning_rate * (op.lehmer_mean(f, gain, old.mean_f) - old.mean_f)
        mean_cr = old.mean_cr + learning_rate * (
            op.weighted_mean(cr, gain, old.mean_cr) - old.mean_cr
        )

        after = neighbourhoods(state.costs, radius, live)
        fell = after.lowest < before.lowest
        flat = (after.mean >= before.mean) & (slot != jnp.argmin(state.costs))
        stalled = jnp.where(fell, 0, old.stalled[order] + 1)
        stagnant = jnp.where(fell, 0, old.stagnant[order] + flat)
        due = alive & (stalled >= patience)
        rebuild = due & (rand.uniform(size) * patience < stagnant)
        rebuilt = _rebuilt(rand, state, problem, after)
        state, costs = op.evaluate(state, problem, rebuilt, rebuild)
        radius = jnp.minimum(radius + (due & ~rebuild), widest)
        extra = Extra(mean_f, mean_cr, live, radius, stalled * ~due, stagnant * ~due)
        return op.accept(state, rebuild, rebuilt, costs)._replace(extra=extra)

    return Optimizer(init, step, generations, pace=lambda d: ((population or 10 * d) + 5) / 2)
