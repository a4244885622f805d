"""From a model and measured points to errors, and from errors to one cost."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from pvjax_kernels.elementary import log
from pvjax_kernels.roots import value_and_slope, value_slope_and_bend

from pvjax.errors import InputError, look_up
from pvjax.models.model import Equations, Model
from pvjax.models.parameters import Circuit

OBJECTIVES = {
    "current": "model current minus measured current",
    "residual": "the circuit equation with the measured current put in, as in most papers",
    "lber": "Gao's Lambert W form of the double diode",
    "voltage": "model voltage minus measured voltage",
    "two_zone": "RMS current error below the maximum power point plus RMS voltage error above it",
    "relative": "current error over current, with a floor; for dark curves",
}

NORMAL_SPREAD = 1.4826  # the standard deviation of normal errors over their median size
OFFSET_MARGIN = 10  # times the largest current of the impossible sign, below which errors are noise
LEAST_FLOOR = 1e-13  # of the largest current: no sweep resolves more decades
LIT_FLOOR = 0.01  # of the largest current, or the point at Voc would take all the weight

# Each loss as a function of the squared error. The robust ones turn over at an error of 1.
LOSSES: dict[str, Callable[[Array], Array]] = {
    "squared": lambda z: z,
    "absolute": jnp.sqrt,
    "huber": lambda z: jnp.where(z <= 1, z, 2 * jnp.sqrt(jnp.maximum(z, 1)) - 1),
    "soft_l1": lambda z: 2 * z / (jnp.sqrt(1 + z) + 1),
    "cauchy": lambda z: jnp.where(z < 1e-4, z * (1 - z * (1 / 2 - z / 3)), log(1 + z)),
}


class Points(NamedTuple):
    """A curve's points, scaled. Padding has a weight of 0."""

    voltage: Array
    current: Array
    weight: Array
    cross: Array | None = None  # the other axis's sigma over that of the axis being fitted
    upper_zone: Array | None = None  # for two_zone: is the point past the maximum power point?


def _tiny(like: Array) -> float:
    """Keeps the slope of a root finite."""
    return float(jnp.finfo(like.dtype).eps) ** 4


class Objective(NamedTuple):
    """An error at each point and a loss over them. Hashable, so it can be a static argument."""

    name: str = "current"
    loss: str = "squared"

    @property
    def is_sum_of_squares(self) -> bool:
        return self.loss == "squared" and self.name != "two_zone"

    @property
    def is_robust(self) -> bool:
        return self.loss not in ("squared", "absolute")

    def errors(self, equations: Equations, circuit: Circuit, points: Points) -> Array:
        """The weighted error at each point."""
        v, i = points.voltage, points.current
        if points.cross is None:
            return points.weight * self._raw(equations, circuit, v, i, points)
        # Effective variance: the other axis's noise counts through the slope of the curve.
        if self.name == "voltage":
            raw, slope = value_and_slope(lambda i: self._raw(equations, circuit, v, i, points), i)
        else:
            raw, slope = value_and_slope(lambda v: self._raw(equations, circuit, v, i, points), v)
        return points.weight * raw / jnp.sqrt(1 + (points.cross * slope) ** 2)

    def _raw(self, eq: Equations, circuit: Circuit, v: Array, i: Array, points: Points) -> Array:
        if self.name == "residual":
            return eq.residual(v, i, circuit)
        if self.name == "lber":
            assert eq.lber is not None
            return eq.lber(v, i, circuit)
        if self.name == "voltage":
            return eq.voltage(i, circuit) - v
        if self.name == "two_zone":
            assert points.upper_zone is not None
            # V(I) can be infinite in the lower zone, and 0·∞ would spoil the gradient.
            across = eq.voltage(jnp.where(points.upper_zone, i, 0), circuit) - v
            return jnp.where(points.upper_zone, across, eq.current(v, circuit) - i)
        if self.name == "first_order" and eq.mismatch is not None:
            # One Newton step from the measured current: the search's stand-in for `current`.
            mismatch = eq.mismatch
            value, slope = value_and_slope(lambda i: mismatch(v, i, circuit), i)
            return -value / slope
        if self.name == "second_order" and eq.mismatch is not None:
            # One Halley step, whose optimum is all but that of `current`.
            mismatch = eq.mismatch
            value, slope, bend = value_slope_and_bend(lambda i: mismatch(v, i, circuit), i)
            return value * slope / (value * bend / 2 - slope * slope)
        return eq.current(v, circuit) - i

    def zones(self, points: Points) -> list[Array]:
        """The groups of points whose errors are averaged apart."""
        present = points.weight > 0
        if points.upper_zone is None:
            return [present]
        return [present & ~points.upper_zone, present & points.upper_zone]

    def losses(self, squares: Array, loss_scale: Array) -> Array:
        if self.loss == "absolute":
            return jnp.sqrt(squares + _tiny(squares))
        return loss_scale**2 * LOSSES[self.loss](squares / loss_scale**2)

    def combine(self, means: Array) -> Array:
        """The objective's value from each zone's mean loss, in the unit of an error."""
        return jnp.sum(means if self.loss == "absolute" else jnp.sqrt(means + _tiny(means)))


def find_objective(name: str, loss: str, model: Model) -> Objective:
    look_up("objective", name, OBJECTIVES)
    look_up("loss", loss, LOSSES)
    if name == "lber" and model.equations.lber is None:
        raise InputError(
            f"The lber objective is not defined for {model.name}. "
            "Use it with double_diode, or use objective 'current'."
        )
    # `relative` is `current` with weights, so the two share their programs.
    return Objective("current" if name == "relative" else name, loss)


def current_sigma(points: Mapping[str, Any], floor: Any) -> Any:
    """What each current error is divided by, in A. Takes NumPy or JAX arrays."""
    if "sigma_current" in points:
        return points["sigma_current"]
    xp = points["current"].__array_namespace__()
    return xp.where(floor > 0, xp.abs(points["current"]) + floor, 1)


def relative_floor(voltage: Any, current: Any, dark: Any) -> Any:
    """`relative` divides each error by |I| plus this floor. Takes NumPy or JAX arrays.

    In the dark the floor is the third smallest |I|, or ten times the largest impossible reading if
    that is more. One of the wrong sign is noise. An exact 0 away from 0 V may stand for anything
    below the least reading that is not. In the light the floor is 1% of the largest |I|.
    """
    xp = current.__array_namespace__()
    size = xp.abs(current)
    largest = xp.nanmax(size, axis=-1, keepdims=True)
    smallest = xp.sort(size, axis=-1)[..., 2:3]
    impossible = xp.max(xp.where(voltage * current >= 0, size, 0), axis=-1, keepdims=True)
    least = xp.min(xp.where(size > 0, size, xp.inf), axis=-1, keepdims=True)
    zeros = xp.sum((size == 0) & (voltage != 0), axis=-1, keepdims=True)
    impossible = xp.maximum(impossible, xp.where(zeros > 1, least, 0))
    floor = xp.maximum(xp.maximum(smallest, OFFSET_MARGIN * impossible), LEAST_FLOOR * largest)
    return xp.where(dark, floor[..., 0], LIT_FLOOR * largest[..., 0])
