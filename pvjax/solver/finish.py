"""The second half of a fit: refine on the objective asked for, and describe the result."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pvjax.models.model import Model, decode
from pvjax.refine.first_order import descend
from pvjax.refine.levenberg import Descent, LeastSquares, levenberg_marquardt
from pvjax.solver.frame import Frame, Readings
from pvjax.solver.plan import Plan
from pvjax.solver.problem import least_squares, rounding_floor, scaled_points
from pvjax.solver.uncertainty import covariance


class Outcome(NamedTuple):
    """One fit, in V, A and Ω. On the host each field has a leading axis of fits."""

    x: Any
    parameters: Any
    stderr: Any
    correlation: Any  # the upper triangle
    on_bound: Any
    objective_value: Any
    converged: Any
    evaluations: Any
    key_points: Any
    residuals: Any  # model minus measured current; 0 for padding


def _order_twins(model: Model, x: Array, frame: Frame) -> Array:
    """The order of coordinates that puts the lower ideality factor first, if the box allows."""
    same = np.arange(len(x))
    if model.twins is None:
        return jnp.asarray(same)
    first, second = ([model.parameter_names.index(name) for name in twin] for twin in model.twins)
    swapped = same.copy()
    swapped[first + second] = second + first
    allowed = jnp.all((x[swapped] >= frame.lower) & (x[swapped] <= frame.upper))
    return jnp.where(allowed & (x[first[1]] < x[second[1]]), swapped, same)


def refine(plan: Plan, problem: LeastSquares, frame: Frame, x: Array, steps: Any) -> Descent:
    """Take up to `steps` steps from x, in the way that `plan.refine` asks for."""
    box, smooth = (frame.lower, frame.upper), plan.objective.is_sum_of_squares
    floor = rounding_floor(problem.points)
    floor = floor if smooth else jnp.sqrt(floor)
    eps = float(jnp.finfo(x.dtype).eps)
    spent: Any = 0
    if plan.refine is True:
        end = levenberg_marquardt(
            problem,
            x,
            *box,
            steps,
            damping=eps**0.5,
            tolerance=max(1e-12 if smooth else 1e-9, 10 * eps),
            floor=floor,
        )
        if smooth:
            return end
        x, spent = descend(problem, end.x, *box, rounds=2, steps=40)
        spent += end.evaluations
    elif plan.refine is not False:
        x, spent = descend(problem, x, *box, plan.refine, rounds=10, steps=200)
    # One look from x, without moving: it has converged if a step would gain almost nothing.
    look = levenberg_marquardt(problem, x, *box, 0, damping=1e-6, tolerance=0.0)
    negligible = 1e-3 * look.model.cost + floor / eps ** (1 if smooth else 0.5)
    return look._replace(converged=look.predicted <= negligible, evaluations=jnp.int32(0) + spent)


def settle(plan: Plan, curve: Readings, frame: Frame, x: Array, steps: Any) -> Descent:
    """The refined point, with its diodes in their fixed order."""
    points = scaled_points(plan.objective, curve, frame)
    problem = least_squares(plan.model, plan.objective, points, frame.loss_scale)
    end = refine(plan, problem, frame, x, steps)
    if plan.model.twins is None:
        return end
    order = _order_twins(plan.model, end.x, frame)
    model = end.model._replace(curvature=end.model.curvature[order][:, order])
    return end._replace(x=end.x[order], model=model)


def finish(plan: Plan, curve: Readings, frame: Frame, x: Array, steps: Any) -> Outcome:
    model, objective, scales = plan.model, plan.objective, frame.scales
    end = settle(plan, curve, frame, x, steps)
    x, free = end.x, frame.lower < frame.upper
    points = scaled_points(objective, curve, frame)
    problem = least_squares(model, objective, points, frame.loss_scale)
    value = end.model.cost
    if objective.is_sum_of_squares:
        value = jnp.sqrt(value / jnp.sum(points.weight > 0))

    parameters, slope = jax.jvp(lambda x: decode(model, x, scales), (x,), (jnp.ones_like(x),))
    matrix, singular = covariance(objective, problem, x, end.model, free, frame.loss_scale)
    sigma = jnp.sqrt(jnp.diagonal(matrix))
    signed = jnp.where(slope > 0, sigma, -sigma)
    rows, columns = np.triu_indices(len(x), 1)
    correlation = jnp.clip(matrix[rows, columns] / (signed[rows] * signed[columns]), -1, 1)
    near = 1e-9 * (1 + jnp.abs(x))
    on_bound = free & ((x <= frame.lower + near) | (x >= frame.upper - near))
    stderr = jnp.where(singular, jnp.inf, sigma * jnp.abs(slope))

    volts, amps = scales.voltage, scales.current
    units = jnp.stack([amps, volts, amps, volts, amps * volts, jnp.ones_like(amps)])
    residuals = (model.equations.current(points.voltage, tuple(x)) - points.current) * amps
    return Outcome(
        x,
        parameters,
        jnp.where(free & ~on_bound, stderr, jnp.nan),
        correlation,
        on_bound,
        value * frame.unit,
        end.converged,
        end.evaluations,
        jnp.stack(model.equations.key_points(tuple(x))) * units,
        jnp.where(points.weight > 0, residuals, 0),
    )
