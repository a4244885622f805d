"""Parallel successive discretisation. Deaconu, Cotfas & Cotfas, Int. J. Photoenergy (2020)."""

import jax.numpy as jnp
from jax import Array, lax

from pvjax.errors import InputError, whole_number
from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named

CHUNK = 2048  # nodes evaluated at once


def _cheapest(points: Array, costs: Array, count: int, same: Array) -> tuple[Array, Array]:
    """The `count` cheapest points, taking those within `same` of each other as one."""

    def take(costs: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        k = jnp.argmin(costs)
        twins = jnp.all(jnp.abs(points - points[k]) <= same, axis=1)
        return jnp.where(twins, jnp.inf, costs), (points[k], costs[k])

    return lax.scan(take, costs, length=count)[1]


def _round(state: State, problem: Problem, centres: Array, nodes: int) -> State:
    """Lay a grid within ± `state.extra` of each centre, and keep the cheapest nodes."""
    dimensions = centres.shape[1]
    spacing, total = 2 * state.extra / (nodes + 1), len(centres) * nodes**dimensions
    if total >= 2**31:
        raise InputError(f"psda would lay {total:.1e} nodes a round. Use fewer nodes per axis.")
    size, place = min(CHUNK, total), nodes ** jnp.arange(dimensions, dtype=jnp.int32)

    def chunk(state: State, first: Array) -> tuple[State, None]:
        index = first + jnp.arange(size, dtype=jnp.int32)
        digits = (index[:, None] // place % nodes).astype(centres.dtype)
        grid = op.pick(centres, index // nodes**dimensions) + (digits - (nodes - 1) / 2) * spacing
        grid = op.clip(grid, problem)
        state, costs = op.evaluate(state, problem, grid, index < total)
        pool = jnp.concatenate([grid, state.population]), jnp.append(costs, state.costs)
        survivors, costs = lax.cond(
            jnp.min(costs) < jnp.max(state.costs),
            lambda: _cheapest(*pool, len(state.costs), spacing / 100),
            lambda: (state.population, state.costs),
        )
        return state._replace(population=survivors, costs=costs), None

    state = state._replace(costs=jnp.full_like(state.costs, jnp.inf), extra=spacing)
    return lax.scan(chunk, state, jnp.arange(0, total, size, dtype=jnp.int32))[0]


@named(least=1)
def psda(population: int = 10, generations: int = 3, nodes: int | None = None) -> Optimizer:
    """Ever finer grids around the `population` cheapest nodes (Deaconu et al. 2020).

    `init` is the first round and each generation one more, so the default is the paper's four.
    The paper gives no grid size: `nodes` per axis defaults to the most, up to 15, that keep a
    grid within 80,000 nodes. Deterministic and synchronous; duplicate survivors are dropped.
    """
    if nodes is not None:
        whole_number("psda: nodes", nodes, 2)

    def per_axis(dimensions: int) -> int:
        return nodes or max(2, min(15, int(80_000 ** (1 / dimensions))))

    def init(key: Array, problem: Problem) -> State:
        centre, half = (problem.lower + problem.upper) / 2, (problem.upper - problem.lower) / 2
        costs = jnp.full(population, jnp.inf, centre.dtype)
        state = State(
            centre, costs[0], jnp.int32(0), jnp.tile(centre, (population, 1)), costs, half
        )
        return _round(state, problem, centre[None], per_axis(len(centre)))

    def step(key: Array, state: State, problem: Problem) -> State:
        return _round(state, problem, state.population, per_axis(len(problem.lower)))

    return Optimizer(init, step, generations, pace=lambda d: population * per_axis(d) ** d)
