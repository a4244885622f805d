"""Linear least squares for some of a circuit's parameters, with the others held."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pvjax_kernels.bounded import solve_bounded
from pvjax_kernels.linalg import gram, times

from pvjax.models.model import Model, of_kind
from pvjax.models.parameters import IDEALITY, SATURATION, SERIES, Box, Coordinates, Traits
from pvjax.objectives import Points
from pvjax.refine.levenberg import LeastSquares


def is_linear(model: Model) -> np.ndarray:
    """A mask of the parameters in which the model's residual is linear."""
    return np.array([name in model.recipe.linear for name in model.kinds])


def _last_current(points: Points) -> Array:
    return points.current[jnp.argmax(points.voltage)]


def solve_linear(
    model: Model, x: Coordinates, points: Points, box: Box, traits: Traits
) -> tuple[Coordinates, Array]:
    """x with the best values of its linear parameters, and the cost that they leave.

    The residual is weighted by an estimate of 1/|∂f/∂I|, which makes it a current error.
    """
    linear = np.flatnonzero(is_linear(model))
    is_diode = of_kind(model, SATURATION)[linear]
    rates, series = x[of_kind(model, IDEALITY)], x[of_kind(model, SERIES)][0]
    # Solve for each diode's current at the top junction voltage, to keep the columns near 1.
    peak = jnp.maximum(traits.reach + series * _last_current(points), 0)
    shift = jnp.where(is_diode, peak * rates[np.maximum(np.cumsum(is_diode) - 1, 0)], 0)
    reference = list(x)
    for place, k in enumerate(linear):
        reference[k] = -shift[place]
    columns = jax.vmap(jax.grad(model.equations.residual, 2), (0, 0, None))(
        points.voltage, points.current, tuple(reference)
    )
    weight = points.weight / (1 + series * jnp.mean(rates) * (traits.top - points.current))
    matrix = gram([weight * column for column in (*(columns[k] for k in linear), points.current)])

    lower, upper = (jnp.where(is_diode, jnp.exp(end[linear] + shift), end[linear]) for end in box)
    normal, rhs = matrix[:-1, :-1], matrix[-1, :-1]
    ridge = 1 + 10 * jnp.finfo(x.dtype).eps * np.eye(len(rhs), dtype=x.dtype)
    found = solve_bounded(normal * ridge, rhs, lower, upper, len(rhs) - 1, start=0.5).x
    cost = matrix[-1, -1] - jnp.sum(found * (2 * rhs - times(normal, found)))
    # A diode that carries nothing has no gradient, so it starts with a little.
    found = jnp.where(is_diode, jnp.log(jnp.maximum(found, 1e-3)) - shift, found)
    return jnp.clip(x.at[linear].set(found), *box), cost


def corrector(model: Model, problem: LeastSquares, box: Box) -> Callable[[Array, Array], Array]:
    """Variable projection: after each step, solve again for the linear parameters.

    Parallel diodes trade current along a valley that is curved in ln I0 and straight in I0.
    """
    linear = np.flatnonzero(is_linear(model))
    diodes, rates = (np.flatnonzero(of_kind(model, kind)) for kind in (SATURATION, IDEALITY))
    is_diode, last_current = np.isin(linear, diodes), _last_current(problem.points)

    def correct(origin: Coordinates, x: Coordinates) -> Coordinates:
        peak = jnp.maximum(1 + origin[of_kind(model, SERIES)][0] * last_current, 0)
        # Take the step in each diode's current at the top voltage, not in its logarithm.
        growth = (x - origin)[diodes] + peak * (x - origin)[rates]
        x = jnp.clip(x.at[diodes].add(jnp.log(jnp.maximum(1 + growth, 0.1)) - growth), *box)

        errors, columns = problem.jacobian(x, problem.points)
        matrix = gram([*(columns[k] for k in linear), errors])
        normal, eps = matrix[:-1, :-1], float(jnp.finfo(x.dtype).eps)
        lower, upper = (end[linear] - x[linear] for end in box)
        # A diode that is not wanted keeps a trace of current, from which it can come back.
        trace = 1e-7 * jnp.sqrt(matrix[-1, -1] / (jnp.diagonal(normal) + eps**4))
        lower = jnp.where(is_diode, jnp.exp(lower) - 1, lower)
        upper = jnp.where(is_diode, jnp.exp(upper) - 1, upper)
        identity = np.eye(len(linear), dtype=x.dtype)
        normal = normal * (1 + 100 * eps * identity) + eps**4 * identity
        step = solve_bounded(normal, -matrix[-1, :-1], lower, upper).x
        step = jnp.where(is_diode, jnp.log(jnp.maximum(1 + step, jnp.minimum(trace, 1))), step)
        return jnp.clip(x.at[linear].add(step), *box)

    return correct
