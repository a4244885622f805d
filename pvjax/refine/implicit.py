"""Derivatives of a bounded minimum with respect to the data, by the implicit function theorem."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from pvjax_kernels.linalg import restrict, solve, times


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def as_minimum(
    cost: Callable[[Array, Any], Array], x: Array, data: Any, lower: Array, upper: Array
) -> Array:
    """x, a minimum of `cost(x, data)` in the box, with the derivatives of that minimum.

    The gradient along free coordinates stays 0 as the data moves; the others follow their bound.
    """
    return x


@as_minimum.defjvp
def _as_minimum_jvp(
    cost: Callable[[Array, Any], Array], primals: Any, tangents: Any
) -> tuple[Array, Array]:
    (_, data, lower, upper), (_, d_data, d_lower, d_upper) = primals, tangents
    x = as_minimum(cost, *primals)
    free = (x > lower) & (x < upper)
    held = jnp.where(x <= lower, d_lower, jnp.where(x >= upper, d_upper, 0))
    _, push = jax.jvp(jax.grad(cost), (x, data), (held, d_data))
    hessian = restrict(jax.hessian(cost)(x, data), free)
    inverse = solve(hessian, jnp.eye(len(x), dtype=x.dtype))
    return x, jnp.where(free, -times(inverse, jnp.where(free, push, 0)), held)
