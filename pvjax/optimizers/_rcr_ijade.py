"""Rcr-IJADE. Gong & Cai, Sol. Energy 94 (2013) 209."""

import jax.numpy as jnp
from jax import Array

from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named
from pvjax.optimizers.draws import Draws


def ranked_partners(rand: Draws, rank: Array) -> tuple[Array, Array, Array]:
    """For each member a and d, drawn with weight ((N − rank)/N)², and e, drawn uniformly."""
    size = len(rank)
    slot = jnp.arange(size, dtype=jnp.int32)
    weights = (size - 1 - rank).astype(rand.dtype) ** 2  # whole numbers, so their sums are exact
    a = rand.weighted(weights, size, slot)
    d = rand.weighted(weights, size, slot, a)
    return a, d, rand.other_than(size, slot, a, d)


@named(least=4)
def rcr_ijade(
    population: int = 50, generations: int = 399, learning_rate: float = 0.1, elite: float = 0.05
) -> Optimizer:
    """JADE with ranked partners and a repaired crossover rate (Gong & Cai 2013).

    Synchronous as published. The defaults spend the paper's 20,000 evaluations.
    """

    def init(key: Array, problem: Problem) -> State:
        x = op.scatter(op.draws(key, problem), problem, population)
        return op.start(problem, x, jnp.full(2, 0.5, x.dtype))

    def step(key: Array, state: State, problem: Problem) -> State:
        rand = op.draws(key, problem)
        x, (mean_f, mean_cr) = state.population, state.extra
        f, cr = op.adaptive_draws(rand, population, mean_f, mean_cr)
        rank = op.ranks(state.costs)
        a, d, e = (op.pick(x, k) for k in ranked_partners(rand, rank))
        elites = jnp.arange(max(1, int(elite * population)))
        leaders = jnp.argmax(rank[None] == elites[:, None], axis=1)
        leader = op.pick(leaders, rand.index(len(elites), population))
        mutants = op.redraw(rand, a + f * (op.pick(x, leader) - a) + f * (d - e), problem)
        taken = op.crossover_mask(rand, cr, *x.shape)
        trials = jnp.where(taken, mutants, x)
        state, costs = op.evaluate(state, problem, trials)

        kept = costs <= state.costs
        won, repaired = kept[:, None].astype(x.dtype), jnp.mean(taken, 1, x.dtype, keepdims=True)
        seen = jnp.stack([op.lehmer_mean(f, won, mean_f), op.weighted_mean(repaired, won, mean_cr)])
        means = (1 - learning_rate) * state.extra + learning_rate * seen
        return op.accept(state, kept, trials, costs)._replace(extra=means)

    return Optimizer(init, step, generations)
