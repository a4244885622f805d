"""Logarithms that vectorise.

XLA's float64 `log` is a scalar library call on a CPU, and keeps every loop that holds it scalar.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

LN2 = math.log(2.0)


def as_float(x: ArrayLike) -> Array:
    """`x` as an array of its own floating type, or of the default one if it has none."""
    return jnp.asarray(x, jnp.result_type(x, float))


def _split(x: Array) -> tuple[Array, Array]:
    """Exponent k and mantissa m of a positive x = m·2^k, with m in [√½, √2)."""
    info = jnp.finfo(x.dtype)
    integer = jnp.dtype(f"int{info.bits}")
    bits = lax.bitcast_convert_type(x, integer)
    k = (
        bits - lax.bitcast_convert_type(jnp.asarray(math.sqrt(0.5), x.dtype), integer)
    ) >> info.nmant
    mantissa = lax.bitcast_convert_type(bits - (k << info.nmant), x.dtype)
    return k.astype(jnp.int32).astype(x.dtype), mantissa


def rough_log(x: Array) -> Array:
    """ln x to about 0.01, for a positive finite x."""
    k, m = _split(x)
    t = m - 1
    return k * LN2 + t * (1 - t * (0.5 - t / 3))


@jax.custom_jvp
def log(x: Array) -> Array:
    """ln x to about 2 ulp."""
    x = as_float(x)
    if x.dtype != jnp.float64:
        return jnp.log(x)
    k, m = _split(x)
    s = (m - 1) / (m + 1)
    square, series = s * s, jnp.zeros_like(s)
    for power in range(19, 1, -2):  # ln m = 2·artanh(s), and |s| < 0.172
        series = (series + 2 / power) * square
    edge = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), k * LN2 + (2 * s + s * series), edge)


log.defjvps(lambda dx, _, x: dx / x)
