"""Pieces that the circuits share: a diode, a shunted junction and their default ranges.

Throughout, u is the voltage across the junction, `rate` is 1/(n·Ns·kT/q) and `shunt` is a
conductance.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from pvjax_kernels.lambert import g, lambertw_exp
from pvjax_kernels.roots import newton, value_and_slope

from pvjax.models.parameters import Circuit, Range, Traits

# From Voc, each step takes the diode's current down by about e until the peak is near. That is
# six steps for the sharpest knee in the default box, and five more reach the last digit.
PEAK_STEPS = 12


def not_zero(x: Array) -> Array:
    """A resistance or conductance, raised from 0 to a value too small to change any result."""
    return jnp.maximum(x, float(jnp.finfo(x.dtype).eps) ** 2)


def diode(u: Array, log_i0: Array, rate: Array) -> Array:
    """I0·(exp(u·rate) − 1)."""
    return jnp.exp(log_i0 + u * rate) - jnp.exp(log_i0)


# These two are jitted so that a program that uses them many times traces them once.
@jax.jit
def junction_voltage(source: Array, log_i0: Array, rate: Array, shunt: Array) -> Array:
    """The u at which a diode and its shunt together carry `source`, in g-function form."""
    i0 = jnp.exp(log_i0)
    per_current = rate / not_zero(shunt)
    offset = log_i0 + jnp.log(per_current)
    u = (g(offset + (source + i0) * per_current) - offset) * (1 / rate)
    # Near 0 that difference is all rounding, and may have the wrong sign.
    linear = source * (1 / not_zero(shunt + i0 * rate))
    series = linear * (1 - linear * rate * (i0 * rate / not_zero(shunt + i0 * rate)) / 2)
    small = float(jnp.finfo(u.dtype).eps) ** (1 / 3)
    return jnp.where(jnp.abs(linear * rate) < small, series, u)


@jax.custom_jvp
def _terminal_and_diode(
    v: Array, source: Array, log_i0: Array, rate: Array, series: Array, shunt: Array
) -> tuple[Array, Array]:
    """The terminal current in Lambert W form, and I0·exp(u·rate)."""
    series = not_zero(series)
    divider = 1 / (1 + series * shunt)
    total = source + jnp.exp(log_i0)
    offset = log_i0 + jnp.log(series * rate * divider) + series * total * rate * divider
    # Without the barrier, XLA would work W out again for everything that follows from it.
    w = lax.optimization_barrier(lambertw_exp(offset + v * (rate * divider)))
    through_series = w * (1 / (series * rate))
    return (total - shunt * v) * divider - through_series, through_series * (1 + series * shunt)


@_terminal_and_diode.defjvp
def _terminal_and_diode_jvp(primals: Circuit, tangents: Circuit) -> tuple[Any, Any]:
    """Differentiate the circuit's equation, which needs no further exponential."""
    v, _, log_i0, rate, series, shunt = primals
    d_v, d_source, d_log_i0, d_rate, d_series, d_shunt = tangents
    i, conducted = _terminal_and_diode(*primals)
    u, conductance = v + i * series, conducted * rate + shunt
    d_exponent, d_outer = d_log_i0 + u * d_rate, d_v + i * d_series
    drawn = conducted * d_exponent - jnp.exp(log_i0) * d_log_i0 + u * d_shunt
    d_i = (d_source - drawn - conductance * d_outer) * (1 / (1 + series * conductance))
    return (i, conducted), (d_i, conducted * (d_exponent + rate * (d_outer + series * d_i)))


@jax.jit
def terminal_current(
    v: Array, source: Array, log_i0: Array, rate: Array, series: Array, shunt: Array
) -> Array:
    """The current of a source, a diode and a shunt behind a resistor."""
    return _terminal_and_diode(v, source, log_i0, rate, series, shunt)[0]


def current_at(u: Array, v: Array, series: Array, output: Callable[[Array], Array]) -> Array:
    """The current once u is known: a blend of output(u) and (u − V)/Rs that cancels u's error."""
    current, slope = value_and_slope(output, u)
    return (current - slope * (u - v)) / (1 - slope * series)


def peak_voltage(output: Callable[[Array], Array], series: Array, v_oc: Array) -> Array:
    """The voltage of most power, for diodes and a shunt whose current is `output(u)`.

    The slope of the power is concave in u above its root, so Newton's method cannot overshoot.
    """

    def power_slope(u: Array) -> Array:
        current, slope = value_and_slope(output, u)
        return current + slope * (u - 2 * series * current)

    u = newton(power_slope, v_oc, PEAK_STEPS)
    return jnp.clip(u - series * output(u), 0, v_oc)


def photocurrent_range(curve: Traits) -> Range:
    return Range(0.0, 100.0, 0.8 * curve.top, 1.5 * curve.top)


def series_range(curve: Traits) -> Range:
    return Range(0.0, 100 * curve.resistance, 0.0, curve.resistance)


SHUNT_RANGE = Range(1e-4, jnp.inf, 1.0, 1e5)
SATURATION_RANGE = Range(0.0, 100.0, 1e-24, 1e-2)
# In silicon Voc is about 20 times n·kT/q; in a cold wide-gap cell it can pass 100 times.
IDEALITY_RANGE = Range(1 / 400, 2.0, 1 / 50, 1 / 6)
# With several diodes, one that is free to be very sharp would only fit the last point's noise.
SHARED_IDEALITY_RANGE = Range(1 / 150, 2.0, 1 / 50, 1 / 4)
