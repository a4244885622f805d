"""Restarted, bound-constrained Nelder–Mead. Gao et al., Energy Convers. Manage. (2016)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named


class Simplex(NamedTuple):
    vertices: Array  # in the free variables y, cheapest first
    costs: Array
    iterations: Array
    evaluations: Array
    opening_cost: Array
    finished: Array


def to_box(y: Array, problem: Problem) -> Array:
    return op.clip(problem.lower + (problem.upper - problem.lower) * (1 + jnp.sin(y)) / 2, problem)


def fresh_vertices(x: Array, problem: Problem) -> Array:
    unit = op.ratio(2 * (x - problem.lower), problem.upper - problem.lower, 1) - 1
    # The 2π keeps the simplex large, since its edges are 5% of each coordinate.
    y = jnp.where(jnp.abs(unit) >= 1, jnp.sign(unit) * jnp.pi / 2, 2 * jnp.pi + jnp.arcsin(unit))
    return y * (1 + 0.05 * jnp.eye(len(x) + 1, len(x), k=-1, dtype=x.dtype))


def _sorted(simplex: Simplex) -> Simplex:
    order = jnp.argsort(simplex.costs, stable=True)
    return simplex._replace(vertices=simplex.vertices[order], costs=simplex.costs[order])


def _advance(
    simplex: Simplex, problem: Problem, ended: Array, origin: Array
) -> tuple[Simplex, Array]:
    """One iteration, or a restart at `origin` if the run has `ended`, and its evaluations."""
    y, phi = simplex.vertices, simplex.costs
    dimensions, centre = y.shape[1], jnp.mean(y[:-1], axis=0)
    # Reflection, expansion, outer and inner contraction, then a shrunk or fresh simplex.
    line = centre + jnp.array([[1], [2], [0.5], [-0.5]], y.dtype) * (centre - y[-1])
    whole = jnp.where(ended, fresh_vertices(origin, problem), (y + y[0]) / 2)
    costs = problem.cost(to_box(jnp.concatenate([line, whole]), problem))
    reflected, expanded, outer, inner = costs[:4]
    cases = [reflected < phi[0], reflected < phi[-2], reflected < phi[-1]]
    choice = jnp.select(cases, [(expanded < reflected).astype(int), 0, 2], 3)
    replace_all = ended | jnp.select(cases, [False, False, outer > reflected], inner >= phi[-1])
    needed = 2 - (cases[1] & ~cases[0]) + dimensions * replace_all
    needed = jnp.where(ended, dimensions + 1, needed).astype(jnp.int32)
    new = Simplex(
        jnp.where(replace_all, whole, y.at[-1].set(line[choice])),
        jnp.where(replace_all, costs[4:], phi.at[-1].set(costs[choice])),
        jnp.where(ended, 0, simplex.iterations + 1),
        jnp.where(ended, 0, simplex.evaluations) + needed,
        jnp.where(ended, phi[0], simplex.opening_cost),
        simplex.finished,
    )
    return _sorted(new), needed


@named(least=1)
def rbcnm(
    population: int = 1,
    generations: int = 20000,
    x_tolerance: float = 1e-6,
    cost_tolerance: float = 1e-4,
    restart_gain: float = 1e-9,
) -> Optimizer:
    """Nelder–Mead on sine-transformed axes, restarted while it gains (Gao et al. 2016).

    `population` is the number of independent starts, and a generation is one iteration or one
    restart of each. All trial points are evaluated together, which leaves the sequential path
    unchanged; only those that it needs are counted. A simplex with no finite cost starts again at
    a random point.
    """

    def summarise(state: State, simplices: Simplex, problem: Problem) -> State:
        x, costs = to_box(simplices.vertices[:, 0], problem), simplices.costs[:, 0]
        best = jnp.argmin(costs)
        leader = jnp.where(costs[best] < state.cost, x[best], state.x)
        return State(
            leader, jnp.minimum(costs[best], state.cost), state.evaluations, x, costs, simplices
        )

    def init(key: Array, problem: Problem) -> State:
        x = op.scatter(op.draws(key, problem), problem, population)
        y = jax.vmap(lambda x: fresh_vertices(x, problem))(x)
        state = op.start(problem, to_box(y.reshape(-1, x.shape[1]), problem))
        costs, zeros = state.costs.reshape(population, -1), jnp.zeros(population, jnp.int32)
        simplices = Simplex(y, costs, zeros, zeros + y.shape[1], costs[:, 0], zeros > 0)
        return summarise(state, jax.vmap(_sorted)(simplices), problem)

    def step(key: Array, state: State, problem: Problem) -> State:
        def one(old: Simplex, elsewhere: Array) -> tuple[Simplex, Array]:
            small = jnp.max(jnp.abs(old.vertices - old.vertices[0])) <= x_tolerance
            level = op.capped(old.costs[-1]) - op.capped(old.costs[0]) <= cost_tolerance
            ended = (small & level) | (old.iterations >= 5000) | (old.evaluations >= 10000)
            gained = old.opening_cost - old.costs[0] >= restart_gain
            lost = jnp.isinf(old.costs[0])
            finished = old.finished | (ended & ~gained & ~lost)
            origin = jnp.where(lost, elsewhere, to_box(old.vertices[0], problem))
            new, needed = _advance(old, problem, ended | lost, origin)
            new = jax.tree.map(lambda a, b: jnp.where(finished, a, b), old, new)
            return new._replace(finished=finished), needed * ~finished

        simplices, needed = jax.vmap(one)(
            state.extra, op.scatter(op.draws(key, problem), problem, population)
        )
        state = state._replace(evaluations=state.evaluations + jnp.sum(needed, dtype=jnp.int32))
        return summarise(state, simplices, problem)

    return Optimizer(init, step, generations, pace=lambda _: population)
