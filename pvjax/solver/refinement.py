"""The second half of a fit: descend on the objective that was asked for."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int
from pvjax_kernels.lanes import only_if

from pvjax.models.model import of_kind
from pvjax.models.parameters import IDEALITY, SERIES, Coordinates
from pvjax.objectives import Objective
from pvjax.refine.first_order import descend
from pvjax.refine.gauss_newton import gauss_newton
from pvjax.refine.levenberg import Descent, LeastSquares, levenberg_marquardt
from pvjax.solver.frame import Frame
from pvjax.solver.plan import Plan
from pvjax.solver.problem import least_squares, rounding_floor
from pvjax.solver.search import with_some_shunt
from pvjax.solver.sweep import Sweep

MOST_STEPS = 486  # a fit that is still moving after these is `not_converged`
ROUGH_STEPS = 30  # what is left after these is a crawl along a valley, which gains next to nothing
REWEIGHTED_TOLERANCE = 1e-9  # of the cost, for other losses, whose descent slows near the end
NEGLIGIBLE = 1e-3  # of the cost: after any other method, a fit has converged if a step gains less
# The RMS error as a change in the diode's exponent. Below this, one Halley step gives each error to
# about 1e-5 of itself, and the cost at its optimum is within 1e-10 of the least.
NEARLY_LINEAR = 0.01


class Optimum(NamedTuple):
    """Where a refinement ended. The cost, of the scaled and weighted errors, may be an estimate."""

    x: Coordinates
    cost: Float[Array, ""]
    curvature: Float[Array, "parameters parameters"]  # JᵀJ
    converged: Bool[Array, ""]
    evaluations: Int[Array, ""]


def _optimum(end: Descent) -> Optimum:
    return Optimum(end.x, end.model.cost, end.model.curvature, end.converged, end.evaluations)


def _by_least_squares(
    plan: Plan, problem: LeastSquares, frame: Frame, x: Coordinates, steps: Array | int
) -> Optimum:
    """Levenberg–Marquardt; on reweighted errors, unless the cost is a sum of squares."""
    eps, smooth = float(jnp.finfo(x.dtype).eps), plan.objective.is_sum_of_squares
    end = levenberg_marquardt(
        problem,
        x,
        *frame.box,
        steps,
        damping=eps**0.5,
        tolerance=max(plan.model.recipe.tolerance, 10 * eps, 0 if smooth else REWEIGHTED_TOLERANCE),
        floor=rounding_floor(frame) if smooth else jnp.sqrt(rounding_floor(frame)),
        leap=smooth,
        together=plan.lanes.descending if smooth else None,
    )
    return _optimum(end)


def _by_other_means(plan: Plan, problem: LeastSquares, frame: Frame, x: Coordinates) -> Optimum:
    """Descend with optax, or not at all, and then look whether a step would still gain."""
    spent = jnp.int32(0)
    if plan.refine is True:
        near = _by_least_squares(plan, problem, frame, x, MOST_STEPS)
        x, spent = descend(problem, near.x, *frame.box, rounds=2, steps=40)
        spent += near.evaluations
    elif plan.refine is not False:
        x, spent = descend(problem, x, *frame.box, plan.refine, rounds=10, steps=200)
    look = levenberg_marquardt(problem, x, *frame.box, 0, damping=1e-6, tolerance=0.0)
    rounding = rounding_floor(frame) / jnp.finfo(x.dtype).eps
    floor = rounding if plan.objective.is_sum_of_squares else jnp.sqrt(rounding)
    converged = look.predicted <= NEGLIGIBLE * look.model.cost + floor
    return _optimum(look)._replace(converged=converged, evaluations=spent)


def _approach(plan: Plan, sweep: Sweep, frame: Frame, x: Coordinates) -> Optimum:
    """Take cheap steps from a lone start, on current errors that need no Lambert W.

    For most curves that is the whole descent.
    """
    model, tiles = plan.model, sweep.without("sigma_voltage").tiles
    nearly = least_squares(model, Objective("second_order"), tiles, frame)
    end = gauss_newton(nearly, x, *frame.box, model.recipe.steps, model.recipe.tolerance)
    sharpness = jnp.max(end.x[of_kind(model, SERIES)]) * jnp.max(end.x[of_kind(model, IDEALITY)])
    is_accurate = sharpness**2 * end.model.cost < NEARLY_LINEAR**2 * jnp.sum(frame.sizes)
    is_the_objective = plan.objective == Objective() and "sigma_voltage" not in sweep.names
    converged = end.converged & is_accurate & is_the_objective
    x = with_some_shunt(plan, end.x, frame)
    return Optimum(x, end.model.cost, end.model.curvature, converged, jnp.int32(model.recipe.steps))


def refine(
    plan: Plan, sweep: Sweep, frame: Frame, x: Coordinates, wanted: Array, rough: Array
) -> Optimum:
    """Descend from x in the way that `plan.refine` asks for. An unwanted fit costs little."""
    if plan.uses_recipe and plan.model.recipe.starts == 1 and plan.refine is True:
        near = _approach(plan, sweep, frame, x)
    else:
        infinite, flat = jnp.array(jnp.inf, x.dtype), jnp.zeros((len(x), len(x)), x.dtype)
        near = Optimum(x, infinite, flat, jnp.array(False), jnp.int32(0))

    problem = least_squares(plan.model, plan.objective, sweep.tiles, frame)
    going_on = wanted & ~near.converged
    if plan.is_least_squares:
        steps = jnp.where(going_on, jnp.where(rough, ROUGH_STEPS, MOST_STEPS), -1)
        end = _by_least_squares(plan, problem, frame, near.x, steps)
    else:
        together = None if plan.refine is False else plan.lanes.descending
        end = only_if(
            going_on, lambda: _by_other_means(plan, problem, frame, near.x), near, together
        )
    end = end._replace(evaluations=end.evaluations + near.evaluations)
    return jax.tree.map(lambda ended, before: jnp.where(going_on, ended, before), end, near)
