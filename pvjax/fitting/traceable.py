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
from pvjax.fitting.solving import PASSES, seeds
from pvjax.models import thermal_voltage
from pvjax.models.model import Model, decode, of_kind
from pvjax.models.parameters import IDEALITY
from pvjax.objectives import relative_sigma
from pvjax.refine.implicit import as_minimum
from pvjax.refine.levenberg import LeastSquares
from pvjax.solver.finish import settle
from pvjax.solver.frame import Frame, Readings, frame_of, thin
from pvjax.solver.problem import least_squares, scaled_points
from pvjax.solver.search import locate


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
        seed=seed, loss=loss, loss_scale=loss_scale, precision=precision,
    )  # fmt: skip
    plan, box = settings.plan(), settings.box()
    if plan.objective.is_robust and loss_scale is None:
        raise InputError(f"Give the loss_scale at which the {loss} loss turns over.")
    curve = _arranged(voltage, current, needed_sigmas(objective, sigma_current, sigma_voltage))
    if objective == "relative":
        dark = box.get("photocurrent") == (0, 0)
        curve["sigma_current"] = relative_sigma(curve["voltage"], curve["current"], dark)

    dtype = curve["voltage"].dtype
    thermal = jnp.asarray(thermal_voltage(temp_cell, cells_in_series), dtype)
    ends = bound_arrays(plan.model, box, np.ones(1))[:, 0].astype(dtype)
    per_device = np.array(
        [name == "ideality_factor" and PER_DEVICE in box for name in plan.model.kinds]
    )
    scaled = per_device & np.isfinite(ends)
    low, high = jnp.where(scaled, np.where(scaled, ends, 0) / thermal, ends)

    still, low, high = lax.stop_gradient((curve, low, high))
    frame = frame_of(plan, still, lax.stop_gradient(thermal), low, high, loss_scale or 1)
    searched = thin(still, plan.model.recipe.points) if plan.uses_recipe else still
    found = locate(plan, searched, frame, seeds(seed, [0])[0])
    x = settle(plan, still, frame, found.x, sum(PASSES)).x

    # The temperature moves the bounds of the ideality factors, and nothing else in the box.
    bounded = of_kind(plan.model, IDEALITY) & ~per_device & np.isfinite(ends).any(axis=0)
    drift = (frame.scales.thermal - thermal) / thermal
    lower, upper = (end + end * drift * bounded for end in (frame.lower, frame.upper))

    def problem_of(curve: Readings, frame: Frame) -> LeastSquares:
        points = scaled_points(plan.objective, curve, frame)
        return least_squares(plan.model, plan.objective, points, frame.loss_scale)

    x = as_minimum(lambda x, data: problem_of(*data).cost(x), x, (curve, frame), lower, upper)
    points = problem_of(curve, frame).points
    cost = plan.objective.cost_of(plan.model.equations, points, frame.loss_scale)
    scales = frame.scales._replace(thermal=thermal)
    values = dict(zip(plan.model.kinds, decode(plan.model, x, scales)))
    if "ideality_factor" in values:
        values[PER_DEVICE] = values["ideality_factor"] * thermal
    return {**values, "objective_value": cost(x) * frame.unit}
