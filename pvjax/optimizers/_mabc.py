"""Modified artificial bee colony. Karaboga, Kockanat & Dogan, Appl. Intell. 38 (2013) 279."""

import jax.numpy as jnp
from jax import Array

from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named
from pvjax.optimizers.draws import Draws


def _moves(rand: Draws, x: Array, source: Array, problem: Problem) -> Array:
    own, other = op.pick(x, source), op.pick(x, rand.other_than(len(x), source))
    return op.penalty(rand, own + (2 * rand.uniform(len(x), 1) - 1) * (own - other), problem)


@named(least=2)
def mabc(population: int | None = None, generations: int = 8000, limit: int = 36) -> Optimizer:
    """A bee colony whose moves shift all coordinates (Karaboga et al. 2013); 8·D sources.

    Each phase builds its moves from one snapshot, so repeat visits of onlookers do not compound:
    a source takes its cheapest visit. A scout uses its slot in the next employed phase. A
    negative cost f attracts onlookers with Karaboga's usual 1 + |f|.
    """

    def init(key: Array, problem: Problem) -> State:
        x = op.scatter(op.draws(key, problem), problem, population or 8 * len(problem.lower))
        return op.start(problem, x, jnp.zeros(len(x), jnp.int32))

    def step(key: Array, state: State, problem: Problem) -> State:
        rand = op.draws(key, problem)
        size, failures = len(state.costs), state.extra
        slot = jnp.arange(size, dtype=jnp.int32)
        scout = (failures > limit) & (slot != jnp.argmin(state.costs))
        moves = _moves(rand, state.population, slot, problem)
        moves = jnp.where(scout[:, None], op.scatter(rand, problem, size), moves)
        state, costs = op.evaluate(state, problem, moves)
        moved = scout | (costs < state.costs)
        state, failures = op.accept(state, moved, moves, costs), jnp.where(moved, 0, failures + 1)

        f = op.capped(state.costs)
        source = rand.weighted(jnp.where(f >= 0, 1 / (1 + jnp.abs(f)), 1 - f), size)
        moves = _moves(rand, state.population, source, problem)
        state, costs = op.evaluate(state, problem, moves)
        visits = jnp.where(source[None, :] == slot[:, None], costs[None, :], jnp.inf)
        cheapest, costs = jnp.argmin(visits, axis=1), jnp.min(visits, axis=1)
        moved = costs < state.costs
        state = op.accept(state, moved, op.pick(moves, cheapest), costs)
        return state._replace(extra=jnp.where(moved, 0, failures))

    return Optimizer(init, step, generations)
