"""Kinds of circuit parameter, and the coordinates in which the equations take them.

The equations take ln I0, 1/(n·Ns·kT/q) and the shunt conductance. An infinite shunt is then an
ordinary point, no exponential overflows, and the valley between I0 and n is a straight line.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from pvjax_kernels.elementary import log

BOLTZMANN = 1.380649e-23 / 1.602176634e-19  # V/K
ZERO_CELSIUS = 273.15

Circuit = tuple[Array, ...]  # one coordinate for each parameter, in the model's order
Coordinates = Float[Array, " parameters"]  # the same, as one vector


class Box(NamedTuple):
    """The lowest and the highest coordinates."""

    lower: Float[Any, "*curves parameters"]
    upper: Float[Any, "*curves parameters"]


def thermal_voltage(temp_cell: Any = 25.0, cells_in_series: Any = 1) -> Any:
    """Ns·kT/q in V, for a cell temperature in °C."""
    return cells_in_series * BOLTZMANN * (temp_cell + ZERO_CELSIUS)


class Scales(NamedTuple):
    """What one unit of voltage and of current stands for, and Ns·kT/q in V."""

    voltage: Any
    current: Any
    thermal: Any


class Kind(NamedTuple):
    """How a parameter scales with its curve, and how it becomes a coordinate."""

    unit: str
    scale: Callable[[Scales], Any]
    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]
    slope: Callable[[Any], Any]  # of `backward`
    spans_decades: bool = False

    def encode(self, value: Array, scales: Scales) -> Array:
        return self.forward(value / self.scale(scales))

    def decode(self, coordinate: Array, scales: Scales) -> Array:
        return self.backward(coordinate) * self.scale(scales)


def _same(x: Array) -> Array:
    return x


@jax.custom_jvp
def _traced_inverse(x: Array) -> Array:
    return 1 / x


# An infinite shunt sits on its bound and does not move. Without this, 0·∞ would make it NaN.
_traced_inverse.defjvps(lambda dx, y, x: dx * -(jnp.where(x == 0, 0, y) ** 2))


# These maps take NumPy arrays too, for error bars that are found by simulation.
def _inverse(x: Array) -> Array:
    return _traced_inverse(x) if isinstance(x, Array) else 1 / x


def _inverse_slope(x: Array) -> Array:
    return -1 / x**2


def _one(x: Array) -> Array:
    return x.__array_namespace__().ones_like(x)


def _exp(x: Array) -> Array:
    return x.__array_namespace__().exp(x)


def _floored_log(x: Array) -> Array:
    if not isinstance(x, Array):
        return np.log(np.maximum(x, np.finfo(float).tiny))
    value = log(jnp.maximum(x, jnp.finfo(x.dtype).tiny))
    # The smallest float32 would still be a diode that conducts.
    return value if x.dtype == jnp.float64 else jnp.where(x == 0, -700, value)


CURRENT = Kind("A", lambda s: s.current, _same, _same, _one)
SATURATION = Kind("A", lambda s: s.current, _floored_log, _exp, _exp, spans_decades=True)
IDEALITY = Kind("", lambda s: s.voltage / s.thermal, _inverse, _inverse, _inverse_slope)
SERIES = Kind("Ω", lambda s: s.voltage / s.current, _same, _same, _one)
SHUNT = Kind(
    "Ω", lambda s: s.voltage / s.current, _inverse, _inverse, _inverse_slope, spans_decades=True
)
VOLTAGE = Kind("V", lambda s: s.voltage, _same, _same, _one)
WIDE_VOLTAGE = Kind("V", lambda s: s.voltage, _floored_log, _exp, _exp, spans_decades=True)
EXPONENT = Kind("", lambda s: 1 + 0 * s.voltage, _same, _same, _one)
SHARE = Kind("", lambda s: 1 + 0 * s.voltage, _same, _same, _one)


class Traits(NamedTuple):
    """The outline of a curve whose largest voltage and largest |current| are 1."""

    top: Array  # the largest generated current, or 0 in the dark
    forward: Array  # the largest current in the other direction, or 0
    resistance: Array  # the chord resistance of the steep end, a ceiling on Rs
    thermal: Array  # Ns·kT/q
    reach: Array  # the largest voltage, which for a model that is `in_volts` is in V
    knee: Array  # the voltage of most power, or in the dark three quarters of the reach


class Range(NamedTuple):
    """A parameter's default box, in the units of `Traits` (for ideality: n·Ns·kT/q)."""

    low: Any  # no fit leaves low…high
    high: Any
    likely_low: Any  # searches start in likely_low…likely_high
    likely_high: Any
