"""`fit_traceable`: one fit as a pure JAX function, for `jit`, `vmap` and `grad`."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pvjax_kernels.tiles import Tile

from pvjax.curves.weights import needed_sigmas
from pvjax.errors import InputError
from pvjax.fitting.settings import PER_DEVICE, Settings, bound_arrays
from pvjax.models import thermal_voltage
from pvjax.models.model import Model, decode, of_kind
from pvjax.models.parameters import IDEALITY
from pvjax.objectives import relative_floor
from pvjax.refine.implicit import as_minimum
from pvjax.solver.curve_fit import Request, locate
from pvjax.solver.frame import Frame, Given
from pvjax.solver.outline import outline_of
from pvjax.solver.problem import least_squares, objective_value
from pvjax.solver.search import seeds
from pvjax.solver.sweep import Sweep


def _sorted_points(voltage: Any, current: Any, sigmas: Mapping[str, Any]) -> dict[str, Array]:
    """One curve by rising voltage, with its padding last."""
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
    return {name: jnp.where(usable, x, jnp.nan).astype(dtype)[order] for name, x in given.items()}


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
    curve = _sorted_points(voltage, current, needed_sigmas(objective, sigma_current, sigma_voltage))
    dtype = curve["voltage"].dtype
    zero = jnp.zeros((), dtype)
    sign = outline_of(Sweep.of_arrays(lax.stop_gradient(curve)), zero).current_sign
    curve["current"] *= sign
    if objective == "relative":
        dark = box.get("photocurrent") == (0, 0)
        floor = relative_floor(curve["voltage"], curve["current"], dark)
        curve["sigma_current"] = jnp.abs(curve["current"]) + floor

    thermal = jnp.asarray(thermal_voltage(temp_cell, cells_in_series), dtype)
    ends = bound_arrays(plan.model, box, np.ones(1))[:, 0].astype(dtype)
    per_device = np.array(
        [name == "ideality_factor" and PER_DEVICE in box for name in plan.model.kinds]
    )
    scaled = per_device & np.isfinite(ends)
    low, high = jnp.where(scaled, np.where(scaled, ends, 0) / thermal, ends)

    given = Given(thermal, low, high, zero, zero + (loss_scale or 1))
    request = lax.stop_gradient(Request.of(given, seeds(seed, range(1))[0]))
    located = locate(plan, Sweep.of_arrays(lax.stop_gradient(curve)), request)
    frame = located.frame._replace(ties=None)

    # The temperature moves the bounds of the ideality factors, and nothing else in the box.
    bounded = of_kind(plan.model, IDEALITY) & ~per_device & np.isfinite(ends).any(axis=0)
    drift = (frame.scales.thermal - thermal) / thermal
    lower, upper = (end + end * drift * bounded for end in frame.box)

    def cost(x: Array, data: tuple[Tile, Frame]) -> Array:
        return least_squares(plan.model, plan.objective, *data).cost(x)

    x = as_minimum(cost, located.optimum.x, (curve, frame), lower, upper)
    x = plan.model.parts.arranged(x, frame.box, request.ties)
    scales = frame.scales._replace(thermal=thermal)
    values = dict(zip(plan.model.kinds, decode(plan.model, x, scales)))
    if "ideality_factor" in values:
        values[PER_DEVICE] = values["ideality_factor"] * thermal
    value = objective_value(plan.objective, cost(x, (curve, frame)), frame)
    return {**values, "objective_value": value}
