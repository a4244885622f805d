"""Improved sine cosine algorithm. Long, Wu, Liang & Xu, Expert Syst. Appl. 123 (2019) 108."""

import jax.numpy as jnp
from jax import Array

from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named


@named(least=1)
def isca(
    population: int = 30,
    generations: int = 5000,
    jumping_rate: float = 0.1,
    amplitude_start: float = 2.0,
    amplitude_end: float = 0.0,
    inertia_start: float = 1.0,
    inertia_end: float = 0.0,
    modulation: float = 15.0,
) -> Optimizer:
    """Sine–cosine moves with inertia (Long et al. 2019) and opposition (Gupta & Deep 2019).

    The combination is Olikh's, and is synchronous already. His paper prints a final inertia of
    1; his program, followed here, has 0.
    """

    def init(key: Array, problem: Problem) -> State:
        return op.start(problem, op.scatter(op.draws(key, problem), problem, population))

    def step(key: Array, state: State, problem: Problem) -> State:
        rand = op.draws(key, problem)
        x, progress = state.population, problem.progress
        inertia = inertia_end + (inertia_start - inertia_end) * (1 - progress)
        fading = jnp.exp(-((progress / modulation) ** 2))
        amplitude = amplitude_end + (amplitude_start - amplitude_end) * fading
        angle = 2 * jnp.pi * rand.uniform(population, 1)
        wave = jnp.where(rand.uniform(population, 1) < 0.5, jnp.sin(angle), jnp.cos(angle))
        distance = jnp.abs(2 * rand.uniform(population, 1) * op.best_member(state) - x)
        moved = op.penalty(rand, inertia * x + amplitude * wave * distance, problem)

        jump = rand.uniform() < jumping_rate
        trials = jnp.where(jump, op.clip(problem.lower + problem.upper - x, problem), moved)
        state, costs = op.evaluate(state, problem, trials)
        pooled = op.keep_cheapest(state, trials, costs)
        paired = op.accept(state, costs < state.costs, trials, costs)
        return op.accept(paired, jump[None], pooled.population, pooled.costs)

    return Optimizer(init, step, generations)
