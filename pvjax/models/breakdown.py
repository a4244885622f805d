"""The reverse current of shaded cells, which grows from a shunt's into breakdown.

At u < 0 the shunt's current is multiplied by 1/(1 − |u|/B): Miller's law of avalanche with an
exponent of 1. That is what the plain shunt passes at u/(1 − |u|/B), so breakdown is a change of
voltage, with a closed form both ways. `bend` is 1/B, and 0 without any.
"""

import jax.numpy as jnp
from jax import Array

from pvjax.models.parameters import Kind

USUAL = 0.4  # of Voc, for the B of one cell in a module
LARGEST_GAIN = 1e4  # far beyond any measured current; it gives every voltage a finite one


# Its coordinate is USUAL/B, which is about 1. A descent hardly moves one that is far larger.
BREAKDOWN = Kind(
    "V",
    lambda scales: scales.voltage,
    lambda b: USUAL / b,
    lambda x: USUAL / x,
    lambda x: -USUAL / x**2,
    spans_decades=True,
)


def shunt_voltage(u: Array, bend: Array) -> Array:
    """The voltage at which the plain shunt passes what it does at u with breakdown."""
    return u / jnp.maximum(1 + jnp.minimum(u, 0) * bend, 1 / LARGEST_GAIN)


def with_breakdown(u: Array, bend: Array) -> Array:
    """The inverse of `shunt_voltage`."""
    return u / jnp.minimum(1 - jnp.minimum(u, 0) * bend, LARGEST_GAIN)
