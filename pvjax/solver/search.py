"""The first half of a fit: search a curve's box."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pvjax_kernels.elementary import log
from pvjax_kernels.tiles import Tiles

from pvjax.models.model import encode, of_kind
from pvjax.models.parameters import SHUNT
from pvjax.optimizers.driver import drive, make_problem
from pvjax.solver import default_search
from pvjax.solver.frame import Frame, Readings
from pvjax.solver.plan import Plan
from pvjax.solver.problem import cast, least_squares, objective_value

HISTORY_SAMPLES = 100
LEAST_SHUNT = 1e-3  # a conductance on the curve's own scales, which hardly moves the curve


class Found(NamedTuple):
    x: Any
    evaluations: Any
    history: Any = None  # rows of (evaluations so far, best objective value)


def _metaheuristic(plan: Plan, curve: Readings | Tiles, frame: Frame, key: Array) -> Found:
    """Run a named optimiser on the parameters as the papers do.

    A linear axis is the value in V, A or Ω. A logarithmic one is ln(value/low), which is never
    negative and does not depend on the units.
    """
    assert plan.optimizer is not None and frame.axes is not None
    model, objective, (low, high, logarithmic) = plan.model, plan.objective, frame.axes
    span = log(jnp.where(logarithmic, high / low, 1))
    ends = jnp.where(logarithmic, 0, low), jnp.where(logarithmic, span, high)
    free = [k for k, name in enumerate(model.kinds) if name not in plan.fixed]

    def circuit(y: Array) -> tuple[Array, ...]:
        """In the frame's precision, since a bound such as 1e-50 is beyond float32."""
        values, y = list(low), y.astype(low.dtype)
        for place, k in enumerate(free):
            on_log = low[k] * jnp.exp(y[place])
            values[k] = jnp.where(logarithmic[k], on_log, y[place]) if plan.log_axes else y[place]
        return encode(model, values, frame.scales)

    errors = least_squares(model, objective, curve, frame, plan.search_dtype)
    ends, rough = cast((ends, frame), plan.search_dtype)

    def cost(y: Array) -> Array:
        return objective_value(objective, errors.cost(cast(circuit(y), plan.search_dtype)), rough)

    problem = make_problem(jax.vmap(cost), *(end[np.array(free)] for end in ends))
    state, history, spent = drive(problem, plan.optimizer, key, plan.limits)
    x = jnp.stack(circuit(state.x))
    history, spent = jnp.append(history, state.cost), jnp.append(spent, state.evaluations)
    sample = (np.linspace(0, 1, HISTORY_SAMPLES) ** 2 * (len(history) - 1)).round().astype(int)
    record = jnp.stack([spent[sample], history[sample]], axis=1).astype(x.dtype)
    return Found(x, jnp.asarray(state.evaluations, jnp.int32), record)


def locate(plan: Plan, curve: Readings | Tiles, frame: Frame, seed: Array) -> Found:
    """Search for one curve's optimum. `seed` is two uint32 words.

    The model's own search takes a `sample_of` the curve, and a named optimiser all of it.
    """
    if not plan.free:
        return Found(frame.lower, jnp.int32(0))
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    if plan.uses_recipe:
        found = Found(*default_search.search(plan, curve, frame, key))
    else:
        found = _metaheuristic(plan, curve, frame, key)
    return found._replace(x=jnp.clip(found.x.astype(frame.lower.dtype), frame.lower, frame.upper))


def usable_start(plan: Plan, x: Any, frame: Frame) -> Any:
    """With no shunt, no voltage gives a current above Iph, so voltage errors need some."""
    if plan.objective.name != "voltage" or not plan.uses_recipe:
        return x
    xp = x.__array_namespace__()
    shunted = xp.where(of_kind(plan.model, SHUNT), xp.maximum(x, LEAST_SHUNT), x)
    return xp.clip(shunted, frame.lower, frame.upper)
