"""Run an optimiser for a few steps, and see what it evaluates."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np

from pvjax.optimizers import operators as op
from pvjax.optimizers.draws import Draws
from pvjax.optimizers.driver import make_problem

KEY = jax.random.key(1)


def sphere(x):
    return jnp.sum((x - 0.3) ** 2, axis=1)


def constant(x):
    return jnp.ones(len(x))


def rand():
    return Draws(KEY, jnp.float64)


def box(cost=sphere, low=-10.0, high=10.0, size=3):
    return make_problem(cost, jnp.full(size, low), jnp.full(size, high))


def watch(optimizer, problem, steps=1, points=None, progress=0.0, **changes):
    """The first state, the state after each step, and the batches that each step evaluated.

    `points` replaces the first population, so that no move need reach a bound.
    """

    @jax.jit
    def run():
        first = optimizer.init(KEY, problem)
        if points is not None:
            first = op.start(problem, jnp.asarray(points, float), first.extra)
        first = first._replace(**changes)

        def step(state, key):
            batches = []
            spy = problem._replace(cost=lambda x: batches.append(x) or problem.cost(x))
            state = optimizer.step(key, state, spy._replace(progress=jnp.array(progress)))
            return state, (
                state,
                batches if optimizer.name not in ("adeli", "rbcnm", "psda") else [],
            )

        return first, *jax.lax.scan(step, first, jax.random.split(KEY, steps))[1]

    first, states, batches = jax.tree.map(np.asarray, run())
    last = jax.tree.map(lambda x: x[-1], states)
    return SimpleNamespace(first=first, states=states, last=last, batches=[b[0] for b in batches])


CLOUD = np.random.default_rng(0).normal(size=(8, 3))


def along(step, direction):
    """The factor by which `step` is a multiple of `direction`, or None."""
    factor = step @ direction / (direction @ direction)
    return factor if np.allclose(step, factor * direction, atol=1e-12) else None
