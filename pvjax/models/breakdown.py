"""The reverse current of shaded cells, which grows from a shunt's into breakdown.

At u < 0 they pass (B/Rsh)·sinh(|u|/B). That is what the plain shunt passes at B·sinh(u/B), so
breakdown is a change of voltage, with a closed form both ways. `bend` is 1/B², and 0 without any.
"""

import jax.numpy as jnp
from jax import Array
from pvjax_kernels.elementary import log

from pvjax.models.parameters import Kind

USUAL = 0.1  # of Voc, for the B of one cell in a module
LARGEST_EXPONENT = 30.0  # of the sinh: far beyond any current, and its square is still a float32


# Its coordinate is (USUAL/B)², which is about 1. A descent hardly moves one that is far larger.
BREAKDOWN = Kind(
    "V",
    lambda scales: scales.voltage,
    lambda b: (USUAL / b) ** 2,
    lambda x: USUAL * x**-0.5,
    lambda x: -USUAL / 2 * x**-1.5,
    spans_decades=True,
)


def _squared(u: Array, bend: Array) -> tuple[Array, Array, Array]:
    """(u/B)² in reverse, whether a short series is exact there, and elsewhere |u|/B."""
    z = jnp.minimum(u, 0) ** 2 * bend
    is_small = z < float(jnp.finfo(z.dtype).eps) ** (1 / 3)
    return z, is_small, jnp.sqrt(jnp.where(is_small, 1, z))


def shunt_voltage(u: Array, bend: Array) -> Array:
    """B·sinh(u/B) in reverse, and u forward."""
    z, is_small, x = _squared(u, bend)
    x = jnp.minimum(x, LARGEST_EXPONENT)
    grown = jnp.exp(x)
    return u * jnp.where(is_small, 1 + z / 6 * (1 + z / 20), (grown - 1 / grown) / (2 * x))


def with_breakdown(u: Array, bend: Array) -> Array:
    """B·asinh(u/B) in reverse, and u forward: the inverse of `shunt_voltage`."""
    z, is_small, x = _squared(u, bend)
    return u * jnp.where(is_small, 1 - z / 6 * (1 - 9 * z / 20), log(x + jnp.sqrt(1 + x * x)) / x)
