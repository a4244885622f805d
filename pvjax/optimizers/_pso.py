"""Particle swarm optimisation. Kennedy & Eberhart, IEEE ICNN (1995) 1942."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named


class Extra(NamedTuple):
    velocity: Array
    personal: Array
    personal_costs: Array


@named(least=1)
def pso(
    population: int | None = None,
    generations: int = 4000,
    cognitive: float = 2.0,
    social: float = 2.0,
    inertia_start: float = 0.9,
    inertia_end: float = 0.4,
) -> Optimizer:
    """A swarm of 15·D particles with falling inertia (Kennedy & Eberhart 1995).

    The settings are those of Ye, Wang & Xu (2009). The method is synchronous as published.
    """

    def init(key: Array, problem: Problem) -> State:
        x = op.scatter(op.draws(key, problem), problem, population or 15 * len(problem.lower))
        state = op.start(problem, x)
        return state._replace(extra=Extra(jnp.zeros_like(x), x, state.costs))

    def step(key: Array, state: State, problem: Problem) -> State:
        rand = op.draws(key, problem)
        x, (velocity, personal, personal_costs) = state.population, state.extra
        inertia = inertia_start + (inertia_end - inertia_start) * problem.progress
        velocity = (
            inertia * velocity
            + cognitive * rand.uniform(*x.shape) * (personal - x)
            + social * rand.uniform(*x.shape) * (state.x - x)
        )
        moved = op.clip(x + velocity, problem)
        state = op.move_all(state, problem, moved)
        personal = jnp.where((state.costs < personal_costs)[:, None], moved, personal)
        return state._replace(
            extra=Extra(moved - x, personal, jnp.minimum(state.costs, personal_costs))
        )

    return Optimizer(init, step, generations)
