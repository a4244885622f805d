"""`fit_traceable`: one fit as a pure JAX function, for `jit`, `vmap` and `grad`."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pvjax.curves.cleaning import falling_sign
from pvjax.errors import InputError
from pvjax.fitting.batch import solver_plan
from pvjax.fitting.programs.finish import settle
from pvjax.fitting.programs.problem import Measured, Request, least_squares, scaled_points, thin
from pvjax.fitting.programs.search import locate, uses_recipe
from pvjax.fitting.settings import PER_DEVICE, Settings, bound_arrays
from pvjax.fitting.solver import PASSES, seeds
from pvjax.fitting.weights import needed_sigmas
from pvjax.models import thermal_voltage
from pvjax.models.model import Model, decode, of_kind
from pvjax.models.parameters import IDEALITY, Scales
from pvjax.objectives import relative_sigma
from pvjax.refine.implicit import as_minimum
from pvjax.refine.levenberg import LeastSquares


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
        model,
        objective,
        optimizer,
        refine,
        bounds,
        fixed,
        1,
        seed,
        loss,
        loss_scale,
        precision=precision,
    )
    plan, box = solver_plan(settings.plan()), settings.box()
    if plan.objective.is_robust and loss_scale is None:
        raise InputError(f"Give the loss_scale at which the {loss} loss turns over.")
    needed_sigmas(objective, sigma_current, sigma_voltage)
    v, i = jnp.asarray(voltage), jnp.asarray(current)
    if v.ndim != 1 or v.shape != i.shape or len(v) < 3:
        raise InputError(
            f"voltage and current must be vectors of one length, not of shapes {v.shape} and "
            f"{i.shape}. For several curves, use jax.vmap."
        )
    dtype = jnp.result_type(v, i, float)
    usable = jnp.isfinite(v) & jnp.isfinite(i)
    order = jnp.argsort(jnp.where(usable, v, jnp.inf))

    def arranged(x: Any) -> Any:
        return x if x is None else jnp.where(usable, x, jnp.nan).astype(dtype)[order]

    curve = Measured(*map(arranged, (v, i, sigma_current, sigma_voltage)))
    curve = curve._replace(current=curve.current * falling_sign(*curve[:2]).astype(dtype))
    if objective == "relative":
        curve = curve._replace(
            sigma_current=relative_sigma(*curve[:2], box.get("photocurrent") == (0, 0))
        )

    thermal = jnp.asarray(thermal_voltage(temp_cell, cells_in_series), dtype)
    ends = bound_arrays(plan.model, box, np.ones(1))[:, 0].astype(dtype)
    per_device = np.array(
        [name == "ideality_factor" and PER_DEVICE in box for name in plan.model.kinds]
    )
    scaled = per_device & np.isfinite(ends)
    low, high = jnp.where(scaled, np.where(scaled, ends, 0) / thermal, ends)
    request = Request(thermal, low, high, jnp.asarray(loss_scale or 1, dtype), seeds(seed, [0])[0])

    still, asked = lax.stop_gradient((curve, request))
    searched = thin(still, plan.model.recipe.points) if uses_recipe(plan) else still
    found = locate(plan, searched, asked)
    x = settle(plan, still, found.frame, found.x, asked.loss_scale, sum(PASSES)).x

    # The temperature moves the bounds of the ideality factors, and nothing else in the box.
    scales = found.frame.scales._replace(thermal=thermal)
    ideality = of_kind(plan.model, IDEALITY) & ~per_device
    drift = (asked.thermal - thermal) / thermal
    lower, upper = (
        end + end * drift * (ideality & np.isfinite(ends).any(axis=0)) for end in found.frame[1:]
    )

    def weighted(curve: Measured, scales: Scales) -> tuple[LeastSquares, Array]:
        points, unit = scaled_points(plan.objective, curve, scales)
        return least_squares(plan.model, plan.objective, points, (loss_scale or 1) / unit), unit

    data = (curve, found.frame.scales)
    x = as_minimum(lambda x, data: weighted(*data)[0].cost(x), x, data, lower, upper)
    problem, unit = weighted(*data)
    cost = plan.objective.cost_of(plan.model.equations, problem.points, (loss_scale or 1) / unit)
    values = dict(zip(plan.model.kinds, decode(plan.model, x, scales)))
    if "ideality_factor" in values:
        values[PER_DEVICE] = values["ideality_factor"] * thermal
    return {**values, "objective_value": cost(x) * unit}
