"""A fixed number of plain Gauss–Newton steps, for a start that is already near the optimum."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float
from pvjax_kernels.bounded import solve_free

from pvjax.refine.levenberg import LeastSquares, Quadratic, is_last_step

TRUSTED = 0.5  # of the cost: a last step that promises more is too long to take unseen
Vector = Float[Array, " size"]


class Approach(NamedTuple):
    """Where the steps ended. The last one is not evaluated."""

    x: Vector
    model: Quadratic  # at the point before it
    converged: Bool[Array, ""]


class _State(NamedTuple):
    trial: Vector
    best: Vector  # of the points that were evaluated
    model: Quadratic  # at the last of them, but with the best one's cost
    gain: Array  # what the step to the best point gained
    predicted: Array  # what the step from it to the trial should, or infinity if it was cut short


def gauss_newton(
    problem: LeastSquares, x: Vector, lower: Vector, upper: Vector, steps: int, tolerance: float
) -> Approach:
    """Step `steps` times within the box. A step that raises the cost is halved instead."""
    ridge = 1 + 100 * float(jnp.finfo(x.dtype).eps) * np.eye(len(x), dtype=x.dtype)

    def advance(_: Array, state: _State) -> _State:
        x, new = state.trial, problem.linearise(state.trial)
        held = ((x <= lower) & (new.gradient >= 0)) | ((x >= upper) & (new.gradient <= 0))
        step = solve_free(new.curvature * ridge, -new.gradient, ~held)
        trial = jnp.clip(x + step, lower, upper)
        predicted = jnp.sum(jnp.where(trial == x + step, -step * new.gradient, np.inf))
        better = new.cost < state.model.cost
        return _State(
            trial=jnp.where(better, trial, (x + state.best) / 2),
            best=jnp.where(better, x, state.best),
            model=new._replace(cost=jnp.fmin(new.cost, state.model.cost)),
            gain=state.model.cost - new.cost,
            predicted=jnp.where(better, predicted, np.inf),
        )

    infinite = jnp.array(jnp.inf, x.dtype)
    unknown = Quadratic(infinite, jnp.zeros_like(x), jnp.zeros((len(x),) * 2, x.dtype))
    end = lax.fori_loop(0, steps, advance, _State(x, x, unknown, infinite, infinite))
    trusted = jnp.abs(end.predicted) < TRUSTED * end.model.cost
    converged = trusted & is_last_step(end.model.cost, end.gain, end.predicted, tolerance)
    return Approach(jnp.where(trusted, end.trial, end.best), end.model, converged)
