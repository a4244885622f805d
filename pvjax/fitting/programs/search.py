"""The first half of a fit: frame the curve and search its box."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pvjax_kernels.elementary import log

from pvjax.fitting.programs import default_search
from pvjax.fitting.programs.problem import (
    Frame,
    Measured,
    Plan,
    Request,
    coordinate_box,
    outline,
    ranges,
    scaled_points,
)
from pvjax.models.model import encode
from pvjax.models.parameters import Range
from pvjax.objectives import Objective
from pvjax.optimizers.driver import drive, make_problem

HISTORY_SAMPLES = 100


class Found(NamedTuple):
    frame: Frame
    x: Array
    evaluations: Array
    history: Array | None = None  # rows of (evaluations so far, best objective value)


def uses_recipe(plan: Plan) -> bool:
    return plan.optimizer is None or (
        plan.optimizer.name == "auto" and bool(plan.model.recipe.linear)
    )


def _lower_precision(plan: Plan, tree: Any) -> Any:
    def cast(x: Array) -> Array:
        return x.astype(plan.search_dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x

    return jax.tree.map(cast, tree) if plan.search_dtype else tree


def _metaheuristic(
    plan: Plan, curve: Measured, request: Request, frame: Frame, box: Range, key: Array
) -> Found:
    """Run a named optimiser on the parameters as the papers do.

    A linear axis is the value in V, A or Ω. A logarithmic one is ln(value/low), which is never
    negative and does not depend on the units.
    """
    model, objective = plan.model, plan.objective
    low = jnp.where(request.low > 0, box.low, jnp.maximum(box.likely_low / 2, box.low))
    high = jnp.where(request.high < jnp.inf, box.high, jnp.minimum(2 * box.likely_high, box.high))
    decades = np.array([kind.spans_decades for kind in model.kinds.values()])
    logarithmic = plan.log_axes & (low > 0) & (low < high) & (decades | (high >= 100 * low))
    low = jnp.where((request.low == 0) & ~logarithmic, box.low, low)
    span = log(jnp.where(logarithmic, high / low, 1))
    ends = jnp.where(logarithmic, 0, low), jnp.where(logarithmic, span, high)
    free = [k for k, name in enumerate(model.kinds) if name not in plan.fixed]

    def circuit(y: Array, low: Array, frame: Frame) -> tuple[Array, ...]:
        values = list(low)
        for place, k in enumerate(free):
            on_log = low[k] * jnp.exp(y[place])
            values[k] = jnp.where(logarithmic[k], on_log, y[place]) if plan.log_axes else y[place]
        return encode(model, values, frame.scales)

    points, unit = scaled_points(objective, curve, frame.scales)
    points, scale, ends, rough = _lower_precision(
        plan, (points, request.loss_scale / unit, ends, (low, frame))
    )
    cost = objective.cost_of(model.equations, points, scale)
    problem = make_problem(
        jax.vmap(lambda y: cost(circuit(y, *rough)) * unit.astype(scale.dtype)),
        *(end[np.array(free)] for end in ends),
    )
    assert plan.optimizer is not None
    state, history, spent = drive(problem, plan.optimizer, key, plan.limits)
    x = jnp.clip(jnp.stack(circuit(state.x.astype(low.dtype), low, frame)), *frame[1:])
    history, spent = jnp.append(history, state.cost), jnp.append(spent, state.evaluations)
    sample = (np.linspace(0, 1, HISTORY_SAMPLES) ** 2 * (len(history) - 1)).round().astype(int)
    record = jnp.stack([spent[sample], history[sample]], axis=1).astype(x.dtype)
    return Found(frame, x, jnp.asarray(state.evaluations, jnp.int32), record)


def locate(plan: Plan, curve: Measured, request: Request) -> Found:
    """Search for one curve's optimum."""
    model = plan.model
    scales, traits = outline(curve, request.thermal)
    box = ranges(model, scales, traits, request)
    frame = Frame(scales, *coordinate_box(model, scales, box.low, box.high))
    key = jax.random.wrap_key_data(request.seed, impl="threefry2x32")
    if len(plan.fixed) == len(model.kinds):
        return Found(frame, frame.lower, jnp.int32(0))
    if not uses_recipe(plan):
        return _metaheuristic(plan, curve, request, frame, box, key)
    points, _ = scaled_points(Objective(), curve._replace(sigma_voltage=None), scales)
    likely = coordinate_box(model, scales, box.likely_low, box.likely_high)
    points, rough, likely, traits = _lower_precision(plan, (points, frame, likely, traits))
    x, evaluations = default_search.search(plan, points, rough, likely, traits, key)
    return Found(frame, jnp.clip(x.astype(frame.lower.dtype), *frame[1:]), evaluations)
