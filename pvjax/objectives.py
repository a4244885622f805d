"""From a model and measured points to errors, and from errors to one cost."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from pvjax_kernels.elementary import log
from pvjax_kernels.roots import value_and_slope

from pvjax.errors import InputError, look_up
from pvjax.models.model import Circuit, Equations, Model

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
    """A curve's points, scaled. Padding repeats a real point with a weight of 0."""

    voltage: Array
    current: Array
    weight: Array
    cross: Array | None = None  # the other axis's sigma over that of the axis being fitted
    upper_zone: Array | None = None  # for two_zone: is the point past the maximum power point?


def _mean(values: Array, where: Array) -> Array:
    return jnp.sum(jnp.where(where, values, 0)) / jnp.maximum(jnp.sum(where), 1).astype(
        values.dtype
    )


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
        return eq.current(v, circuit) - i

    def _zones(self, points: Points) -> list[Array]:
        present = points.weight > 0
        if self.name != "two_zone" or points.upper_zone is None:
            return [present]
        return [present & ~points.upper_zone, present & points.upper_zone]

    def cost(self, squares: Array, points: Points, loss_scale: Array) -> Array:
        """The objective's value from the squared errors, in the unit of an error.

        A root mean square for the squared loss, a mean for the absolute one, and the root of
        the mean loss for a robust one.
        """
        if self.is_sum_of_squares:  # padding has no error, so it needs no mask
            return jnp.sqrt(
                jnp.sum(squares) * (1 / jnp.sum(points.weight > 0, dtype=squares.dtype))
            )
        tiny = float(jnp.finfo(squares.dtype).eps) ** 4  # keeps the slope of each root finite
        if self.loss == "absolute":
            parts = [_mean(jnp.sqrt(squares + tiny), zone) for zone in self._zones(points)]
        else:
            losses = loss_scale**2 * LOSSES[self.loss](squares / loss_scale**2)
            parts = [jnp.sqrt(_mean(losses, zone) + tiny) for zone in self._zones(points)]
        return jnp.sum(jnp.stack(parts))

    def influence(self, errors: Array, points: Points, loss_scale: Array) -> tuple[Array, Array]:
        """Each point's expected curvature and squared pull, for an M-estimator's covariance."""

        def pull(errors: Array) -> Array:
            return errors * value_and_slope(LOSSES[self.loss], (errors / loss_scale) ** 2)[1]

        curvature = variance = jnp.zeros_like(errors)
        for zone in self._zones(points):
            count = jnp.maximum(jnp.sum(zone, dtype=errors.dtype), 1)
            if self.loss == "absolute":
                # Twice the density at 0 of normal errors with this median size. The fit passes
                # through a few points, which say nothing of the noise.
                size = jnp.abs(errors)
                median = jnp.nanmedian(
                    jnp.where(zone & (size > 1e-4 * _mean(size, zone)), size, jnp.nan)
                )
                bend = (2 / jnp.pi) ** 0.5 / (NORMAL_SPREAD * jnp.nan_to_num(median) + 1e-30)
                spread, share = jnp.ones_like(bend), 1 / count
            else:
                force, stiffness = value_and_slope(pull, errors)
                bend, spread = _mean(stiffness, zone), _mean(force**2, zone)
                share = 1 / (count * jnp.sqrt(spread) + 1e-30)
            curvature = jnp.where(zone, share * bend, curvature)
            variance = jnp.where(zone, share**2 * spread, variance)
        return curvature, variance

    def cost_of(
        self, equations: Equations, points: Points, loss_scale: Array
    ) -> Callable[[Any], Array]:
        """The cost as a function of a circuit."""
        return lambda x: self.cost(
            self.errors(equations, tuple(x), points) ** 2, points, loss_scale
        )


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


def relative_sigma(voltage: Any, current: Any, dark: Any) -> Any:
    """What `relative` divides each error by: |I| plus a floor. Takes NumPy or JAX arrays.

    In the dark the floor is the third smallest |I|, or ten times the largest current of the
    impossible sign (offset and noise) if that is more. In the light it is 1% of the largest |I|.
    """
    xp = current.__array_namespace__()
    size = xp.abs(current)
    largest = xp.nanmax(size, axis=-1, keepdims=True)
    smallest = xp.sort(size, axis=-1)[..., 2:3]
    impossible = xp.max(xp.where(voltage * current >= 0, size, 0), axis=-1, keepdims=True)
    floor = xp.maximum(xp.maximum(smallest, OFFSET_MARGIN * impossible), LEAST_FLOOR * largest)
    return size + xp.where(dark, floor, LIT_FLOOR * largest)
