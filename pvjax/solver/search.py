"""The first half of a fit: search a curve's box."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pvjax_kernels.elementary import log

from pvjax.models.model import encode
from pvjax.objectives import Objective
from pvjax.optimizers.driver import drive, make_problem
from pvjax.solver import default_search
from pvjax.solver.frame import Frame, Readings
from pvjax.solver.plan import Plan
from pvjax.solver.problem import scaled_points

HISTORY_SAMPLES = 100
Tree = TypeVar("Tree")


class Found(NamedTuple):
    x: Array
    evaluations: Array
    history: Array | None = None  # rows of (evaluations so far, best objective value)


def _lower_precision(plan: Plan, tree: Tree) -> Tree:
    def cast(x: Array) -> Array:
        return x.astype(plan.search_dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x

    return jax.tree.map(cast, tree) if plan.search_dtype else tree


def _metaheuristic(plan: Plan, curve: Readings, frame: Frame, key: Array) -> Found:
    """Run a named optimiser on the parameters as the papers do.

    A linear axis is the value in V, A or Ω. A logarithmic one is ln(value/low), which is never
    negative and does not depend on the units.
    """
    assert plan.optimizer is not None and frame.axes is not None
    model, objective, (low, high, logarithmic) = plan.model, plan.objective, frame.axes
    span = log(jnp.where(logarithmic, high / low, 1))
    ends = jnp.where(logarithmic, 0, low), jnp.where(logarithmic, span, high)
    free = [k for k, name in enumerate(model.kinds) if name not in plan.fixed]

    def circuit(y: Array, low: Array, frame: Frame) -> tuple[Array, ...]:
        values = list(low)
        for place, k in enumerate(free):
            on_log = low[k] * jnp.exp(y[place])
            values[k] = jnp.where(logarithmic[k], on_log, y[place]) if plan.log_axes else y[place]
        return encode(model, values, frame.scales)

    points = scaled_points(objective, curve, frame)
    points, ends, rough_low, rough = _lower_precision(plan, (points, ends, low, frame))
    cost = objective.cost_of(model.equations, points, rough.loss_scale)
    problem = make_problem(
        jax.vmap(lambda y: cost(circuit(y, rough_low, rough)) * rough.unit),
        *(end[np.array(free)] for end in ends),
    )
    state, history, spent = drive(problem, plan.optimizer, key, plan.limits)
    x = jnp.stack(circuit(state.x.astype(low.dtype), low, frame))
    history, spent = jnp.append(history, state.cost), jnp.append(spent, state.evaluations)
    sample = (np.linspace(0, 1, HISTORY_SAMPLES) ** 2 * (len(history) - 1)).round().astype(int)
    record = jnp.stack([spent[sample], history[sample]], axis=1).astype(x.dtype)
    return Found(x, jnp.asarray(state.evaluations, jnp.int32), record)


def _by_recipe(plan: Plan, curve: Readings, frame: Frame, key: Array) -> Found:
    """The model's own search, on current errors whatever the objective."""
    curve = {name: x for name, x in curve.items() if name != "sigma_voltage"}
    largest = jnp.nanmax(curve["sigma_current"]) if "sigma_current" in curve else 1
    points = scaled_points(Objective(), curve, frame._replace(unit=frame.scales.current / largest))
    return Found(*default_search.search(plan, *_lower_precision(plan, (points, frame)), key))


def locate(plan: Plan, curve: Readings, frame: Frame, seed: Array) -> Found:
    """Search for one curve's optimum. `seed` is two uint32 words."""
    if len(plan.fixed) == len(plan.model.kinds):
        return Found(frame.lower, jnp.int32(0))
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    found = (_by_recipe if plan.uses_recipe else _metaheuristic)(plan, curve, frame, key)
    return found._replace(x=jnp.clip(found.x.astype(frame.lower.dtype), frame.lower, frame.upper))
