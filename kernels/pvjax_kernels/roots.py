"""Elementwise root finding with implicit derivatives."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from pvjax_kernels.elementary import as_float

MOST_STEPS = 60  # enough for bisection alone
Equation = Callable[[Array, Any], Array]


def value_and_slope(f: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """f(x) and f′(x) for an elementwise f."""
    return jax.jvp(f, (x,), (jnp.ones_like(x),))


def value_slope_and_bend(f: Callable[[Array], Array], x: Array) -> tuple[Array, Array, Array]:
    """f(x), f′(x) and f″(x) for an elementwise f."""
    (value, slope), (_, bend) = jax.jvp(partial(value_and_slope, f), (x,), (jnp.ones_like(x),))
    return value, slope, bend


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _as_root(f: Equation, x: Array, args: Any) -> Array:
    return x


@_as_root.defjvp
def _as_root_jvp(f: Equation, primals: Any, tangents: Any) -> tuple[Array, Array]:
    args = primals[1]
    x = _as_root(f, *primals)  # not primals[0], so that higher derivatives are implicit too
    _, slope = value_and_slope(lambda x: f(x, args), x)
    _, shift = jax.jvp(lambda args: f(x, args), (args,), (tangents[1],))
    return x, shift * (-1 / slope)


def implicit(f: Equation, solver: Callable[[Any], Array], args: Any) -> Array:
    """`solver(args)`, a root of `f(x, args)`, differentiated through `f` and not the solver."""
    return _as_root(f, lax.stop_gradient(solver(lax.stop_gradient(args))), args)


def newton(f: Callable[[Array], Array], x: Array, steps: int) -> Array:
    """Plain Newton steps, for a convex or concave f started on the side that cannot overshoot."""

    def step(_: Array, x: Array) -> Array:
        value, slope = value_and_slope(f, x)
        moved = x - value / slope
        return jnp.where(jnp.isfinite(moved), moved, x)

    return lax.fori_loop(0, steps, step, x)


def find_root(
    f: Equation,
    low: ArrayLike,
    high: ArrayLike,
    args: Any = (),
    *,
    start: ArrayLike | None = None,
    steps: int = 60,
) -> Array:
    """The root of an elementwise `f(x, args)` that is ≤ 0 at `low` and ≥ 0 at `high`.

    Newton's method, with a bisection wherever its step leaves the bracket or fails to shrink.
    For a falling f, swap the ends. Without a change of sign the result runs to one end.
    Derivatives of every order, with respect to the floating-point pytree `args`, are implicit;
    pass there whatever is to be differentiated.
    """
    return _bracketed(f, low, high, args, start, steps, False, None)


def settle_root(
    f: Equation, low: Array, high: Array, args: Any, start: Array, scale: Array | None = None
) -> Array:
    """`find_root`, for as many steps as the slowest element needs.

    Give the `scale` on which f bends near 0, if the bracket can be far wider than that.
    """
    return _bracketed(f, low, high, args, start, MOST_STEPS, True, scale)


def _bracketed(
    f: Equation, low: Any, high: Any, args: Any, start: Any, steps: int, stops: bool, scale: Any
) -> Array:
    first = (as_float(low) + as_float(high)) / 2 if start is None else as_float(start)
    like = jax.eval_shape(f, first, args)
    shape = jnp.broadcast_shapes(like.shape, jnp.shape(low), jnp.shape(high))
    x, below, above = (
        lax.stop_gradient(jnp.broadcast_to(end, shape).astype(like.dtype))
        for end in (first, low, high)
    )
    eps, width = jnp.finfo(like.dtype).eps, jnp.abs(above - below)

    def size_at(x: Array) -> Array:
        """What a step from x is compared with."""
        return width if scale is None else jnp.minimum(width, jnp.abs(x) + lax.stop_gradient(scale))

    def solver(args: Any) -> Array:
        def step(_: Any, state: tuple[Array, ...]) -> tuple[Array, ...]:
            x, below, above, last = state
            value, slope = value_and_slope(lambda x: f(x, args), x)
            below, above = jnp.where(value < 0, x, below), jnp.where(value < 0, above, x)
            moved = jnp.where(value == 0, x, x - value / slope)
            left, right = jnp.minimum(below, above), jnp.maximum(below, above)
            kept = jnp.clip(moved, left, right)
            shrinks = (moved == kept) & (jnp.abs(moved - x) <= 0.7 * last)
            # So small a step is converging, however it compares with the last.
            is_settled = jnp.abs(moved - x) <= jnp.sqrt(eps) * 1e-2 * size_at(x)
            usable = jnp.isfinite(slope) & (shrinks | is_settled)
            moved = jnp.where(usable, kept, (left + right) / 2)
            return moved, below, above, jnp.abs(moved - x)

        def moving(loop: Any) -> Array:
            done, (x, _, _, last) = loop
            # Newton's next step would be the square of this one.
            enough = jnp.maximum(jnp.sqrt(eps) * 1e-2, 16 * eps) * size_at(x)
            return (done < steps) & jnp.any(last > enough)

        state: Any = x, below, above, 2 * width
        if not stops:
            return lax.fori_loop(0, steps, step, state)[0]
        return lax.while_loop(moving, lambda loop: (loop[0] + 1, step(*loop)), (0, state))[1][0]

    return implicit(f, solver, args)
