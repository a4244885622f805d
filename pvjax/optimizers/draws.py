"""Random numbers for one generation."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def _mix(x: Array) -> Array:
    """Chris Wellons's public-domain "lowbias32" constants, in an xorshift–multiply bijection."""
    x = (x ^ (x >> 16)) * jnp.uint32(0x7FEB352D)
    x = (x ^ (x >> 15)) * jnp.uint32(0x846CA68B)
    return x ^ (x >> 16)


class Draws:
    """Fresh random arrays from one key: each call continues a counter that is hashed with it.

    On a CPU, JAX's own generators cost more than a whole I–V cost function.
    """

    def __init__(self, key: Array, dtype: Any) -> None:
        self.words, self.dtype, self.used = jax.random.key_data(key), dtype, 0

    def uniform(self, *shape: int) -> Array:
        """Uniform on the open interval (0, 1)."""
        count = math.prod(shape)
        counter = lax.iota(jnp.uint32, count) + jnp.uint32(self.used)
        self.used += count
        bits = _mix(((counter + self.words[0]) * jnp.uint32(0x9E3779B9)) ^ self.words[-1])
        keep = min(31, jnp.finfo(self.dtype).nmant)
        flat = ((bits >> (32 - keep)).astype(jnp.int32).astype(self.dtype) + 0.5) * 2.0**-keep
        # Fused into a loop over a few dimensions, the hash would not be vectorised.
        return (lax.optimization_barrier(flat) if math.prod(shape[1:]) > 1 else flat).reshape(shape)

    def normal(self, *shape: int) -> Array:
        return math.sqrt(2) * lax.erf_inv(2 * self.uniform(*shape) - 1)

    def index(self, below: Any, *shape: int) -> Array:
        """Whole numbers, uniform on 0 … below − 1."""
        drawn = (self.uniform(*shape) * jnp.asarray(below).astype(self.dtype)).astype(jnp.int32)
        return jnp.minimum(drawn, jnp.asarray(below, jnp.int32) - 1)

    def other_than(self, below: Any, *taken: Array) -> Array:
        """For each member, an index under `below` that differs from each distinct `taken` one."""
        ascending: list[Array] = []
        for index in taken:
            for k, held in enumerate(ascending):
                ascending[k], index = jnp.minimum(held, index), jnp.maximum(held, index)
            ascending.append(index)
        drawn = self.index(below - len(taken), len(taken[0]))
        for held in ascending:
            drawn = drawn + (drawn >= held)
        return lax.optimization_barrier(drawn)  # or it is drawn again for each dimension

    def partners(self, size: int, count: int, live: Any = None) -> list[Array]:
        """For each of `size` members, `count` distinct others among the first `live`."""
        taken = [jnp.arange(size, dtype=jnp.int32)]
        for _ in range(count):
            taken.append(self.other_than(size if live is None else live, *taken))
        return taken[1:]

    def weighted(self, weights: Array, size: int, *taken: Array) -> Array:
        """`size` indices, each drawn in proportion to `weights` from those not `taken` for it."""
        totals, slot = jnp.cumsum(weights)[None], jnp.arange(len(weights))[None]
        for index in taken:  # far cheaper than a running sum for each member
            totals = totals - jnp.where(slot >= index[:, None], weights[index][:, None], 0)
        passed = totals < self.uniform(size, 1) * totals[:, -1:]
        return jnp.sum(passed, axis=1, dtype=jnp.int32)


def spread(key: Array, population: int, dimensions: int, dtype: Any) -> Array:
    """A randomly shifted lattice in the unit cube."""
    root = 2.0
    for _ in range(40):  # the generalised golden ratio, whose powers spread points evenly
        root = (1 + root) ** (1 / (dimensions + 1))
    lattice = [[k * root ** -(j + 1) % 1 for j in range(dimensions)] for k in range(population)]
    unit = np.array(lattice, dtype) + Draws(key, dtype).uniform(1, dimensions)
    return unit - jnp.floor(unit)
