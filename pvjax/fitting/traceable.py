"""`fit_traceable`: one fit as a pure JAX function, for `jit`, `vmap` and `grad`."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pvjax.curves.orientation import falling_sign
from pvjax.curves.weights import needed_sigmas
from pvjax.errors import InputError
from pvjax.fitting.settings import PER_DEVICE, Settings, bound_arrays
from pvjax.models import thermal_voltage
from pvjax.models.model import Model, decode, of_kind
from pvjax.models.parameters import IDEALITY
from pvjax.objectives import Objective, relative_floor
from pvjax.refine.implicit import as_minimum
from pvjax.solver.batch import PASSES, seeds
from pvjax.solver.frame import Frame, Readings, frame_of, sample_of
from pvjax.solver.groups import in_falling_order, with_whole_shares
from pvjax.solver.plan import Plan
from pvjax.solver.problem import least_squares, objective_value
from pvjax.solver.refinement import approach, finish
from pvjax.solver.refinement import refine as descend
from pvjax.solver.search import locate, usable_start


def _arranged(voltage: Any, current: Any, sigmas: Mapping[str, Any]) -> Readings:
    """One curve by rising voltage, with generated current positive and its padding last."""
    v, i = jnp.asarray(voltage), jnp.asarray(current)
    if v.ndim != 1 or v.shape != i.shape or len(v) < 3:
        raise InputError(
            f"voltage and current must be vectors of one length, not of shapes {v.shape} and "
            f"{i.shape}. For several curves, use jax.vmap."
        )
    dtype = jnp.result_type(v, i, float)
    usable = jnp.isfinite(v) & jnp.isfinite(i)
    order = jnp.argsort(jnp.where(usable, v, jnp.inf))
    given = {"voltage": v, "current": i, **{f"sigma_{axis}": x for axis, x in sigmas.items()}}
    curve = {name: jnp.where(usable, x, jnp.nan).astype(dtype)[order] for name, x in given.items()}
    sign = falling_sign(curve["voltage"], curve["current"]).astype(dtype)
    return curve | {"current": curve["current"] * sign}


def _start(plan: Plan, curve: Readings, frame: Frame, key: Any) -> Array:
    if not plan.uses_recipe:
        return locate(plan, curve, frame, key).x
    model = plan.model
    sample, framed = sample_of(curve, frame, min(model.recipe.points, len(curve["voltage"])))
    x = locate(plan, sample, framed, key).x
    if model.recipe.starts == 1 and plan.refine is True:
        x = descend(Plan(model, Objective()), sample, framed, x, approach(model)).x
    return usable_start(plan, x, frame)


def fit_traceable(
    voltage: Any,
    current: Any,
    model: str | Model = "single_diode",
    *,
    objective: str = "current",
    optimizer: Any = "auto",
    refine: Any = True,
    bounds: Mapping[str, tuple[float, float]] | None = None,
    fixed: Mapping[str, float] | None = None,
    seed: int = 0,
    temp_cell: Any = 25.0,
    cells_in_series: Any = 1,
    loss: str = "squared",
    loss_scale: float | None = None,
    sigma_current: Any = None,
    sigma_voltage: Any = None,
    precision: str = "auto",
    substrings: int = 3,
) -> dict[str, Array]:
    """The parameters of one curve, and `objective_value`, in the dtype of the data.

    Derivatives with respect to the measurements, sigmas and temperature are those of the exact
    optimum, by implicit differentiation. The other options, as in `fit`, must be static. NaN
    marks padding. There is no verdict, and no recognition of clipped points or dark curves: for
    those, fix `photocurrent` at 0 and use the "relative" objective.
    """
    if model == "auto" or loss == "absolute":
        raise InputError("Model 'auto' and loss 'absolute' have no derivatives. Choose others.")
    settings = Settings(
        model, objective, optimizer, refine, bounds, fixed,
        seed=seed, loss=loss, loss_scale=loss_scale, precision=precision, substrings=substrings,
    )  # fmt: skip
    plan, box = settings.plan(), settings.box()
    if plan.objective.is_robust and loss_scale is None:
        raise InputError(f"Give the loss_scale at which the {loss} loss turns over.")
    curve = _arranged(voltage, current, needed_sigmas(objective, sigma_current, sigma_voltage))
    if objective == "relative":
        dark = box.get("photocurrent") == (0, 0)
        floor = relative_floor(curve["voltage"], curve["current"], dark)
        curve["sigma_current"] = jnp.abs(curve["current"]) + floor

    dtype = curve["voltage"].dtype
    thermal = jnp.asarray(thermal_voltage(temp_cell, cells_in_series), dtype)
    ends = bound_arrays(plan.model, box, np.ones(1))[:, 0].astype(dtype)
    per_device = np.array(
        [name == "ideality_factor" and PER_DEVICE in box for name in plan.model.kinds]
    )
    scaled = per_device & np.isfinite(ends)
    low, high = jnp.where(scaled, np.where(scaled, ends, 0) / thermal, ends)

    still, low, high = lax.stop_gradient((curve, low, high))
    frame = frame_of(
        plan, still, lax.stop_gradient(thermal), low, high, loss_scale or 1, jnp.zeros_like(low[0])
    )
    start = _start(plan, still, frame, seeds(seed, [0])[0])
    x = descend(plan, still, frame, start, finish(plan, sum(PASSES))).x

    # The temperature moves the bounds of the ideality factors, and nothing else in the box.
    bounded = of_kind(plan.model, IDEALITY) & ~per_device & np.isfinite(ends).any(axis=0)
    drift = (frame.scales.thermal - thermal) / thermal
    lower, upper = (end + end * drift * bounded for end in (frame.lower, frame.upper))

    def cost(x: Array, data: tuple[Readings, Frame]) -> Array:
        return least_squares(plan.model, plan.objective, *data).cost(x)

    x = as_minimum(cost, x, (curve, frame), lower, upper)
    if plan.model.groups:
        x = with_whole_shares(plan.model, in_falling_order(plan.model, x, frame))
    scales = frame.scales._replace(thermal=thermal)
    values = dict(zip(plan.model.kinds, decode(plan.model, x, scales)))
    if "ideality_factor" in values:
        values[PER_DEVICE] = values["ideality_factor"] * thermal
    value = objective_value(plan.objective, cost(x, (curve, frame)), frame)
    return {**values, "objective_value": value}
