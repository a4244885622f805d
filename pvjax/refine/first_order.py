"""Refinement by any optax optimiser, inside a box."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from pvjax_kernels.linalg import restrict, times

from pvjax.refine.levenberg import LeastSquares


def descend(
    problem: LeastSquares,
    x: Array,
    lower: Array,
    upper: Array,
    optimizer: Any = None,
    *,
    rounds: Any,
    steps: int,
) -> tuple[Array, Array]:
    """The best point that `optimizer` (L-BFGS if None) finds from x, and its evaluations.

    I–V costs are too ill-conditioned for a first-order method, so each round works in
    coordinates that whiten the Gauss–Newton matrix, in which a step of 1 about doubles the
    cost. Parameters pressed against a bound are held for the round.
    """
    import optax  # slow to import, and most fits never need it

    optimizer = optax.with_extra_args_support(optimizer or optax.lbfgs())
    identity = jnp.eye(len(x), dtype=x.dtype)
    eps = float(jnp.finfo(x.dtype).eps)

    def one_round(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        origin, evaluations = carry
        cost, gradient, curvature = problem.linearise(origin)
        cost = cost + eps**4
        free = ~(((origin <= lower) & (gradient >= 0)) | ((origin >= upper) & (gradient <= 0)))
        matrix = restrict(curvature * (1 + 100 * eps * identity) / cost + 0.01 * identity, free)
        basis = solve_triangular(jnp.linalg.cholesky(matrix).T, identity)
        basis = jnp.where(free[:, None], basis, 0)

        def point(z: Array) -> Array:
            moved = origin + times(basis, z)
            return jnp.where(moved < lower, lower, jnp.where(moved > upper, upper, moved))

        def value(z: Array) -> Array:
            # A loop over tiles has no reverse derivative, so the tangent stands in for the cost.
            at = lax.stop_gradient(moved := point(z))
            near = problem.linearise(at)
            return (near.cost + 2 * jnp.sum(near.gradient * (moved - at))) / cost

        def advance(loop: Any) -> Any:
            count, z, state, best, lowest, _ = loop
            now, slope = jax.value_and_grad(value)(z)
            best, lowest = jnp.where(now < lowest, point(z), best), jnp.fmin(now, lowest)
            update, state = optimizer.update(slope, state, z, value=now, grad=slope, value_fn=value)
            moving = (jnp.sum(slope**2) > eps) & (jnp.sum(update**2) > eps**1.5)
            return count + 1, z + update, state, best, lowest, moving | (count == 0)

        zero = jnp.zeros_like(x)
        first: Any = (jnp.int32(0), zero, optimizer.init(zero), origin, jnp.ones_like(cost), True)
        count, _, _, best, _, _ = lax.while_loop(lambda s: s[-1] & (s[0] < steps), advance, first)
        return best, evaluations + count + 1

    return lax.fori_loop(0, rounds, one_round, (x, jnp.int32(0)))
