"""One curve as a least-squares problem."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from pvjax_kernels.tiles import Tile, Tiles, mapped

from pvjax.models.model import Model
from pvjax.objectives import Objective, Points
from pvjax.refine.levenberg import LeastSquares, Loss
from pvjax.solver.frame import Frame, weight_of


def cast(tree: Any, dtype: str | None) -> Any:
    """`tree` with its floats in `dtype`, if one is given."""

    def one(x: Array) -> Array:
        return x.astype(dtype) if jnp.issubdtype(x.dtype, jnp.floating) else x

    return jax.tree.map(one, tree) if dtype else tree


def scaled_points(objective: Objective, curve: Tile, frame: Frame) -> Points:
    """The points on the curve's own scales, with weights of about 1. Padding is at 0 V, 0 A."""
    absent, scales = jnp.isnan(curve["voltage"]), frame.scales
    curve = {k: jnp.where(absent, int(k.startswith("sigma")), x) for k, x in curve.items()}
    v, i = curve["voltage"] * (1 / scales.voltage), curve["current"] * (1 / scales.current)
    weight, cross = weight_of(objective, curve, frame)
    upper_zone = curve["voltage"] > frame.peak_voltage if objective.name == "two_zone" else None
    return Points(v, i, jnp.where(absent, 0, weight), cross, upper_zone)


def least_squares(
    model: Model,
    objective: Objective,
    curve: Tile | Tiles,
    frame: Frame,
    dtype: str | None = None,
) -> LeastSquares:
    """The objective on a curve's points, as a function of the coordinates in `dtype`."""

    def scaled(readings: Tile) -> Points:
        return cast(scaled_points(objective, readings, frame), dtype)

    def error(circuit: tuple[Array, ...], points: Points) -> Array:
        if frame.ties is not None:
            circuit = model.parts.tied(circuit, frame.ties)
        return objective.errors(model.equations, circuit, points)

    scale, sizes = cast((frame.loss_scale, jnp.maximum(frame.sizes, 1)), dtype)
    loss = Loss(lambda z: objective.losses(z, scale), objective.zones, sizes, objective.combine)
    return LeastSquares(error, mapped(scaled, curve), None if objective.is_sum_of_squares else loss)


def objective_value(objective: Objective, cost: Array, frame: Frame) -> Array:
    """A problem's cost as the user sees it: an error, in V or A or in sigmas."""
    if objective.is_sum_of_squares:
        cost = (cost * (1 / frame.sizes[0])) ** 0.5
    return cost * frame.unit


def rounding_floor(frame: Frame) -> Array:
    """A sum of squares that rounding alone can make."""
    return (8 * jnp.finfo(frame.sizes.dtype).eps) ** 2 * jnp.sum(frame.sizes)
