"""One curve as a least-squares problem."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from pvjax.models.model import Model
from pvjax.objectives import Objective, Points
from pvjax.refine.levenberg import LeastSquares
from pvjax.solver.frame import Frame, Readings, fitted_sigma


def scaled_points(objective: Objective, curve: Readings, frame: Frame) -> Points:
    """The points on the curve's own scales, with weights of about 1."""
    present, scales = ~jnp.isnan(curve["voltage"]), frame.scales
    curve = {name: jnp.where(present, x, x[0]) for name, x in curve.items()}
    v, i = curve["voltage"] * (1 / scales.voltage), curve["current"] * (1 / scales.current)
    sigma, cross = fitted_sigma(objective, curve, scales, frame.peak_voltage)
    weight = jnp.where(present, 1 / (frame.unit * sigma), 0)
    upper_zone = curve["voltage"] > frame.peak_voltage if objective.name == "two_zone" else None
    return Points(v, i, weight, cross, upper_zone)


def least_squares(model: Model, objective: Objective, points: Points, scale: Any) -> LeastSquares:
    """`scale` is where a robust loss turns over, in the unit of the weighted errors."""
    return LeastSquares(
        lambda circuit, points: objective.errors(model.equations, circuit, points),
        points,
        None if objective.is_sum_of_squares else lambda z: objective.cost(z, points, scale),
    )


def rounding_floor(points: Points) -> Array:
    """A sum of squares that rounding alone can make."""
    return (8 * jnp.finfo(points.weight.dtype).eps) ** 2 * jnp.sum(points.weight > 0)
