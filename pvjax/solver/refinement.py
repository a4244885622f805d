"""The second half of a fit: descend on the objective that was asked for."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from pvjax_kernels.tiles import Tiles

from pvjax.models.model import Model
from pvjax.refine.first_order import descend
from pvjax.refine.levenberg import Descent, LeastSquares, levenberg_marquardt
from pvjax.solver.frame import Frame, Readings
from pvjax.solver.plan import Plan
from pvjax.solver.problem import least_squares, rounding_floor

NEAR = 1e-2  # of the cost: a sample's optimum is further than this from the whole curve's


class Effort(NamedTuple):
    """How far a descent goes. These are run-time values, so every descent shares one program."""

    steps: Any
    damping: Any
    tolerance: Any  # the share of the cost that a further step must gain


class Refined(NamedTuple):
    x: Any
    cost: Any
    curvature: Any
    converged: Any
    evaluations: Any
    damping: Any  # for a descent that goes on from here


def approach(model: Model) -> Effort:
    """The first steps from a lone start, which a sample of the curve is enough for."""
    return Effort(model.recipe.steps, 0.0, NEAR)


def finish(plan: Plan, steps: int) -> Effort:
    if plan.model.equations.kinks:  # a point on a kink keeps the last digits moving for ever
        return Effort(steps, 0.0, 1e-6)
    return Effort(steps, 0.0, 1e-11 if plan.objective.is_sum_of_squares else 1e-9)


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


def _descend(plan: Plan, problem: LeastSquares, frame: Frame, x: Array, effort: Effort) -> Descent:
    box, smooth = (frame.lower, frame.upper), plan.objective.is_sum_of_squares
    floor = rounding_floor(frame) if smooth else jnp.sqrt(rounding_floor(frame))
    eps = float(jnp.finfo(x.dtype).eps)
    spent: Any = 0
    if plan.refine is True:
        end = levenberg_marquardt(
            problem,
            x,
            *box,
            effort.steps,
            damping=jnp.maximum(effort.damping, eps**0.5),
            tolerance=jnp.maximum(effort.tolerance, 10 * eps),
            floor=floor,
            leap=smooth,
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


def refine(plan: Plan, curve: Readings | Tiles, frame: Frame, x: Array, effort: Effort) -> Refined:
    """Descend from x in the way that `plan.refine` asks for, and put the diodes in their order."""
    end = _descend(plan, least_squares(plan.model, plan.objective, curve, frame), frame, x, effort)
    x, curvature = end.x, end.model.curvature
    if plan.model.twins:
        order = _order_twins(plan.model, x, frame)
        x, curvature = x[order], curvature[order][:, order]
    return Refined(x, end.model.cost, curvature, end.converged, end.evaluations, end.damping)
