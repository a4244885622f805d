"""Pieces that the circuits share: a diode, a shunted junction and their default ranges.

Throughout, u is the voltage across the junction, `rate` is 1/(n·Ns·kT/q) and `shunt` is a
conductance.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from pvjax_kernels.lambert import g, lambertw_exp
from pvjax_kernels.roots import value_and_slope

from pvjax.models.parameters import Range, Traits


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


@jax.jit
def terminal_current(
    v: Array, source: Array, log_i0: Array, rate: Array, series: Array, shunt: Array
) -> Array:
    """The current of a source, a diode and a shunt behind a resistor, in Lambert W form."""
    series = not_zero(series)
    divider = 1 / (1 + series * shunt)
    total = source + jnp.exp(log_i0)
    offset = log_i0 + jnp.log(series * rate * divider) + series * total * rate * divider
    w = lambertw_exp(offset + v * (rate * divider))
    return (total - shunt * v) * divider - w * (1 / (series * rate))


def current_at(u: Array, v: Array, series: Array, output: Callable[[Array], Array]) -> Array:
    """The current once u is known: a blend of output(u) and (u − V)/Rs that cancels u's error."""
    current, slope = value_and_slope(output, u)
    return (current - slope * (u - v)) / (1 - slope * series)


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
