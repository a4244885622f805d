"""What each point does to a fit: its residual, its pull on the estimate, and its lever.

A point's pull is its weighted error, or for another loss the error that would have the same
effect. Its lever is the square of the slope through which the other axis's noise reaches it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from pvjax_kernels.roots import value_slope_and_bend
from pvjax_kernels.tiles import Reduction, Tile, Tiles, mapped, tally, total

from pvjax.models.parameters import Coordinates
from pvjax.objectives import LOSSES, NORMAL_SPREAD, Objective, Points
from pvjax.solver.frame import Frame
from pvjax.solver.plan import Plan
from pvjax.solver.problem import least_squares, scaled_points

THROUGH_THE_POINT = 1e-4  # of the mean error: an absolute-loss fit passes through a few points
BISECTIONS = 12  # they fix a median to a quarter of a percent
Zones = Float[Array, " zones"]
AtPoints = Float[Array, " points"]


class Calibration(NamedTuple):
    """For a loss that is not a sum of squares: the means over each zone that scale its pulls."""

    stiffness: Zones  # how fast a point's force grows with its error
    spread: Zones  # the RMS force


class Influence(NamedTuple):
    """At each point of a tile. Padding has a residual of NaN, and 0 for the rest."""

    residual: AtPoints  # model minus measured current, on the curve's scale
    pull: AtPoints
    lever: AtPoints
    columns: list[AtPoints]  # of the pulls' Jacobian
    gain: AtPoints | None  # where zones are averaged apart: the point's weight in the estimate


def _force(objective: Objective, errors: AtPoints, frame: Frame) -> tuple[AtPoints, AtPoints]:
    """Half the loss's first and second derivatives at each error."""
    if objective.loss == "absolute":
        return jnp.sign(errors), jnp.zeros_like(errors)
    z, loss = (errors / frame.loss_scale) ** 2, LOSSES[objective.loss]
    _, weight, bend = value_slope_and_bend(loss, z)
    return errors * weight, weight + 2 * z * bend


def _zone_means(errors: Tiles, frame: Frame, function: Any) -> list[Zones]:
    """Each zone's mean of each array that `function(errors, zone number)` gives."""

    def terms(tile: Tile) -> dict[str, Reduction]:
        return {
            f"{n} {k}": total(jnp.where(tile["zone"] == k, values, 0))
            for k in range(len(frame.sizes))
            for n, values in enumerate(function(tile["error"], k))
        }

    sums = jnp.stack(list(vars(tally(terms, errors)).values())).reshape(len(frame.sizes), -1)
    return list(sums.T / jnp.maximum(frame.sizes, 1))


def _median_size(errors: Tiles, frame: Frame, mean: Zones) -> Zones:
    """The median size of each zone's errors that are not all but 0, by bisecting its logarithm."""
    least = THROUGH_THE_POINT * mean

    def halve(_: Array, ends: tuple[Zones, Zones]) -> tuple[Zones, Zones]:
        middle = jnp.sqrt(ends[0] * ends[1])
        telling, larger = _zone_means(
            errors, frame, lambda e, k: [abs(e) > least[k], abs(e) > middle[k]]
        )
        low = 2 * larger > telling
        return jnp.where(low, middle, ends[0]), jnp.where(low, ends[1], middle)

    low, high = lax.fori_loop(0, BISECTIONS, halve, (least, 4 * mean))
    return jnp.sqrt(low * high)


def calibration_of(plan: Plan, tiles: Tiles, frame: Frame, x: Coordinates) -> Calibration | None:
    """Average a loss's derivatives over each zone. A sum of squares needs none of it."""
    objective = plan.objective
    if objective.is_sum_of_squares:
        return None

    def with_errors(tile: Tile) -> Tile:
        points = scaled_points(objective, tile, frame)
        zones = objective.zones(points)
        zone = jnp.select(zones, [float(k) for k in range(len(zones))], np.nan)
        return {"error": objective.errors(plan.model.equations, tuple(x), points), "zone": zone}

    def moments(errors: AtPoints, _: int) -> list[AtPoints]:
        force, stiffness = _force(objective, errors, frame)
        return [force**2, stiffness, jnp.abs(errors)]

    errors = mapped(with_errors, tiles)
    squares, stiffness, size = _zone_means(errors, frame, moments)
    if objective.loss == "absolute":  # twice the density at 0 of normal errors of this median size
        stiffness = (2 / np.pi) ** 0.5 / (NORMAL_SPREAD * _median_size(errors, frame, size))
    return Calibration(stiffness, jnp.sqrt(squares))


def _lever(objective: Objective, points: Points, slope: AtPoints) -> AtPoints:
    if objective.name == "voltage":
        slope = 1 / slope
    elif points.upper_zone is not None:
        slope = jnp.where(points.upper_zone, 1 / slope, slope)
    lever = (points.weight * slope) ** 2
    if points.cross is not None:
        lever = lever / (1 + (points.cross * slope) ** 2)
    return jnp.where((points.weight > 0) & (lever < np.inf), lever, 0)


def influence_of(
    plan: Plan, frame: Frame, x: Coordinates, calibration: Calibration | None, tile: Tile
) -> Influence:
    """Compare a fit with a tile of its points. What a caller leaves unused is never computed."""
    objective, model = plan.objective, plan.model
    points = scaled_points(objective, tile, frame)

    def current(v: Array, circuit: tuple[Array, ...]) -> Array:
        return model.equations.current(v, model.parts.tied(circuit, frame.ties))

    each = jax.vmap(jax.value_and_grad(current, (0, 1)), (0, None))
    fitted, (slope, moves) = each(points.voltage, tuple(x))
    residual = fitted - points.current
    if objective.name == "current" and points.cross is None:
        errors, columns = points.weight * residual, [points.weight * move for move in moves]
    else:
        errors, of_errors = least_squares(model, objective, tile, frame).jacobian(x, points)
        columns = list(of_errors)
    residual = jnp.where(points.weight > 0, residual, np.nan)
    lever = _lever(objective, points, slope)
    if calibration is None:
        return Influence(residual, errors, lever, columns, None)

    force, _ = _force(objective, errors, frame)
    if (upper_zone := points.upper_zone) is None:
        return Influence(residual, force / calibration.stiffness[0], lever, columns, None)

    def by_zone(values: Zones) -> AtPoints:
        values = jnp.nan_to_num(values, posinf=0)
        return jnp.where(upper_zone, values[1], values[0])

    scale = calibration.stiffness / calibration.spread
    pull, gain = force * by_zone(1 / calibration.spread), by_zone(1 / (frame.sizes * scale))
    return Influence(residual, pull, lever, [by_zone(scale) * own for own in columns], gain)
