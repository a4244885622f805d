"""Functions that vectorise.

On a CPU, XLA's float64 `log` and `tan` are library calls, which keep a whole loop scalar.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

LN2 = math.log(2.0)


def as_float(x: ArrayLike) -> Array:
    """`x` as an array of its own floating type, or of the default one if it has none."""
    return jnp.asarray(x, jnp.result_type(x, float))


def polynomial(coefficients: tuple[float, ...], x: Array) -> Array:
    """Lowest power first. The even and odd halves are independent, so a CPU overlaps them."""
    square, halves = x * x, []
    for part in (coefficients[::2], coefficients[1::2]):
        total: Any = part[-1]
        for coefficient in part[-2::-1]:
            total = total * square + coefficient
        halves.append(total)
    return halves[0] + x * halves[1]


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
    """ln x to about 1e-4, for a positive finite x."""
    k, m = _split(x)
    t = m - 1
    return k * LN2 + polynomial((3e-05, 0.99952, -0.50328, 0.35519, -0.21961), t)


@jax.custom_jvp
def log(x: Array) -> Array:
    """ln x to about 2 ulp."""
    x = as_float(x)
    if x.dtype != jnp.float64:
        return jnp.log(x)
    k, m = _split(x)
    s = (m - 1) / (m + 1)
    # ln m = 2·artanh(s), and |s| < 0.172.
    tail = s * s * polynomial(tuple(2 / power for power in range(3, 21, 2)), s * s)
    top = k * LN2 * (m + 1) + (2 * (m - 1) + (m - 1) * tail)
    edge = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    # XLA repeats cheap operations inside each loop that broadcasts their result. Ending on a
    # division makes it work out the log of a parameter once, not once for each point.
    return jnp.where((x > 0) & (x < jnp.inf), top, edge) / (m + 1)


log.defjvps(lambda dx, _, x: dx / x)


def tan(x: Array) -> Array:
    """tan x for |x| < π/2, by Lambert's continued fraction."""
    top, bottom = jnp.full_like(x, 21), jnp.ones_like(x)
    for odd in range(19, 0, -2):
        top, bottom = odd * top - x * x * bottom, top
    return x * bottom / top
