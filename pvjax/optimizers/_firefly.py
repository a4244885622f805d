"""The firefly algorithm. Yang, SAGA 2009, LNCS 5792, 169."""

import jax.numpy as jnp
from jax import Array, lax

from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named


@named(least=1)
def firefly(
    population: int = 20,
    generations: int = 1000,
    noise: float = 0.25,
    absorption: float = 1.0,
    attraction: float = 1.0,
    decay: bool = False,
    rational: bool = False,
) -> Optimizer:
    """Each firefly moves towards every brighter one in turn (Yang 2009), on the unit cube.

    The settings α, γ and β₀ are those of Louzazni et al. (2018), whose pseudocode evaluates after
    every pairwise move; here brightness is frozen for a generation, as in Yang's code. Constant
    noise prevents precise fits: `decay` lowers it by Yang's factor of 10⁻⁴/0.9 over the run.
    `rational` is their cheaper attraction, 1/(1 + γr²) in place of exp(−γr²).
    """

    def init(key: Array, problem: Problem) -> State:
        return op.start(problem, op.scatter(op.draws(key, problem), problem, population))

    def step(key: Array, state: State, problem: Problem) -> State:
        rand = op.draws(key, problem)
        width = problem.upper - problem.lower
        per_unit = op.ratio(jnp.ones_like(width), width, 0)
        alpha = width * noise * ((1e-4 / 0.9) ** problem.progress if decay else 1)
        jitter = alpha * (rand.uniform(population, *state.population.shape) - 0.5)

        def attract(x: Array, turn: tuple[Array, Array]) -> tuple[Array, None]:
            k, shake = turn
            gap = state.population[k] - x
            distance = jnp.sum((gap * per_unit) ** 2, axis=1, keepdims=True)
            seen = 1 / (1 + absorption * distance) if rational else jnp.exp(-absorption * distance)
            moved = x + attraction * seen * gap + shake
            return jnp.where((state.costs > state.costs[k])[:, None], moved, x), None

        x, _ = lax.scan(attract, state.population, (jnp.argsort(state.costs), jitter))
        brightest = (state.costs == jnp.min(state.costs))[:, None]
        return op.move_all(state, problem, op.clip(jnp.where(brightest, x + jitter[0], x), problem))

    return Optimizer(init, step, generations)
