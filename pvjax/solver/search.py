"""The first half of a fit: search a curve's box for a point from which to descend."""

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, UInt32
from pvjax_kernels.elementary import log

from pvjax.models.model import encode, of_kind
from pvjax.models.parameters import SHUNT, Coordinates
from pvjax.optimizers.driver import drive, make_problem
from pvjax.solver import default_search
from pvjax.solver.frame import Frame
from pvjax.solver.plan import Plan
from pvjax.solver.problem import cast, least_squares, objective_value
from pvjax.solver.sweep import Sweep

HISTORY_SAMPLES = 100
LEAST_SHUNT = 1e-3  # a conductance on the curve's own scales, which hardly moves the curve


class Start(NamedTuple):
    """Where a search ended, and what it spent."""

    x: Coordinates
    evaluations: Int[Array, ""]
    history: Float[Array, "samples 2"] | None = None  # evaluations so far, and the best objective


@lru_cache(maxsize=64)
def seeds(seed: int, runs: range) -> UInt32[np.ndarray, "runs 2"]:
    """A key for each run number. It does not depend on the curve or on its place in a batch."""
    sequences = (np.random.SeedSequence(seed, spawn_key=(run,)) for run in runs)
    return np.array([sequence.generate_state(2) for sequence in sequences], np.uint32)


def _metaheuristic(plan: Plan, sweep: Sweep, frame: Frame, key: Array) -> Start:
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

    errors = least_squares(model, objective, sweep.tiles, frame, plan.search_dtype)
    ends, rough = cast((ends, frame), plan.search_dtype)

    def cost(y: Array) -> Array:
        return objective_value(objective, errors.cost(cast(circuit(y), plan.search_dtype)), rough)

    problem = make_problem(jax.vmap(cost), *(end[np.array(free)] for end in ends))
    state, history, spent = drive(problem, plan.optimizer, key, plan.limits)
    x = jnp.stack(circuit(state.x))
    history, spent = jnp.append(history, state.cost), jnp.append(spent, state.evaluations)
    sample = (np.linspace(0, 1, HISTORY_SAMPLES) ** 2 * (len(history) - 1)).round().astype(int)
    record = jnp.stack([spent[sample], history[sample]], axis=1).astype(x.dtype)
    return Start(x, jnp.asarray(state.evaluations, jnp.int32), record)


def with_some_shunt(plan: Plan, x: Coordinates, frame: Frame) -> Coordinates:
    """A start for the objective. With no shunt, no voltage gives a current above Iph."""
    if plan.objective.name != "voltage":
        return x
    shunted = jnp.where(of_kind(plan.model, SHUNT), jnp.maximum(x, LEAST_SHUNT), x)
    return jnp.clip(shunted, *frame.box)


def _by_recipe(plan: Plan, sweep: Sweep, frame: Frame, key: Array, exploring: Array) -> Start:
    """Run the model's own search on a sample of the curve."""
    sample = sweep.sample(plan.model.recipe.points)
    x, spent = default_search.search(plan, sample, frame, key, exploring)
    x = x.astype(frame.unit.dtype)
    return Start(with_some_shunt(plan, x, frame), spent)


def search(
    plan: Plan, sweep: Sweep, frame: Frame, seed: UInt32[Array, "2"], exploring: Array
) -> Start:
    """Search for one curve's optimum. When `exploring`, a model's guess is not relied on."""
    key = jax.random.wrap_key_data(seed, impl="threefry2x32")
    if not plan.free:
        return Start(frame.box.lower, jnp.int32(0))
    if plan.uses_recipe:
        start = _by_recipe(plan, sweep, frame, key, exploring)
    else:
        start = _metaheuristic(plan, sweep, frame, key)
    return start._replace(x=jnp.clip(start.x, *frame.box))
