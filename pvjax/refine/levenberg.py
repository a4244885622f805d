"""Bounded Levenberg–Marquardt, for one problem; `vmap` it for many."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from pvjax_kernels.linalg import gram, restrict, solve, solve_bounded, sums, times


class Quadratic(NamedTuple):
    """cost(x + δ) ≈ cost + 2·gradient·δ + δ·curvature·δ."""

    cost: Array
    gradient: Array
    curvature: Array


class LeastSquares(NamedTuple):
    """An error at each of some points, and how the squared errors make a cost."""

    error: Callable[[tuple[Array, ...], Any], Array]  # of (coordinates, points), elementwise
    points: Any
    total: Callable[[Array], Array] | None = None  # None is the plain sum

    def jacobian(self, x: Array) -> tuple[Array, tuple[Array, ...]]:
        """The errors and one column for each coordinate, in a single reverse pass."""
        return jax.vmap(jax.value_and_grad(self.error), (None, 0))(tuple(x), self.points)

    def cost(self, x: Array) -> Array:
        return (self.total or jnp.sum)(self.error(tuple(x), self.points) ** 2)

    def linearise(self, x: Array) -> Quadratic:
        return self.quadratic(*self.jacobian(x))

    def quadratic(self, errors: Array, columns: tuple[Array, ...]) -> Quadratic:
        if self.total is None:
            matrix = gram([*columns, errors])
            return Quadratic(matrix[-1, -1], matrix[-1, :-1], matrix[:-1, :-1])
        # Reweighting: the losses are concave in the squares, so their tangent bounds them.
        squares = errors**2
        root = jnp.sqrt(jax.grad(self.total)(squares + 1e-12 * jnp.mean(squares)))
        matrix = gram([root * column for column in (*columns, errors)])
        return Quadratic(self.total(squares), matrix[-1, :-1], matrix[:-1, :-1])

    def bending(self, x: Array, direction: Array, errors: Array, columns: Any) -> Array:
        """Jᵀ times the errors' second derivative along `direction`, by a finite difference."""
        h = 0.1
        slope = sum(column * d for column, d in zip(columns, direction))
        second = 2 / h * ((self.error(tuple(x + h * direction), self.points) - errors) / h - slope)
        return jnp.stack(sums([column * second for column in columns]))


class Descent(NamedTuple):
    x: Array
    model: Quadratic  # at x
    converged: Array
    evaluations: Array
    trial: Array
    predicted: Array  # the fall in cost expected at the trial point
    damping: Array
    jacobian: Any  # at x; kept for the geodesic acceleration only


def levenberg_marquardt(
    problem: LeastSquares,
    x: Array,
    lower: Array,
    upper: Array,
    steps: Any,
    *,
    damping: float,
    tolerance: Any,
    floor: Any = 0.0,
    geodesic: bool = False,
    correct: Callable[[Array, Array], Array] | None = None,
    rivals: str | None = None,
) -> Descent:
    """Take up to `steps` steps, until the expected gain is below tolerance·cost + floor.

    `geodesic` adds Transtrum and Sethna's acceleration, which follows a curved valley.
    `correct(x, trial)` may instead return a better point near each trial. `rivals` names a `vmap`
    axis of descents that all stop once one of them has brought its cost down to the floor.
    """
    eps = float(jnp.finfo(x.dtype).eps)
    least = 4 * eps

    def advance(state: Descent) -> Descent:
        if correct:
            state = state._replace(trial=correct(state.x, state.trial))
        jacobian = problem.jacobian(state.trial)
        new = problem.quadratic(*jacobian)
        gain = state.model.cost - new.cost
        accepted = (gain > 0) & jnp.isfinite(jnp.sum(new.curvature))
        x, model, jacobian = jax.tree.map(
            lambda a, b: jnp.where(accepted, a, b),
            (state.trial, new, jacobian if geodesic else None),
            (state.x, state.model, state.jacobian),
        )
        agreement = gain / state.predicted
        factor = jnp.where(agreement > 0.9, 0.05, jnp.where(agreement > 0.4, 0.3, 1.5))
        factor = jnp.where(state.evaluations == 0, 1, jnp.where(accepted, factor, 8))
        damping = jnp.maximum(state.damping * factor, least)

        # The share of the mean keeps a coordinate that has lost its effect from running away.
        diagonal = jnp.diagonal(model.curvature)
        scale = diagonal + 1e-4 * jnp.mean(jnp.where(lower < upper, diagonal, 0)) + eps**4
        matrix = model.curvature + jnp.diag(damping * scale)
        step, free, complete = solve_bounded(matrix, -model.gradient, lower - x, upper - x)
        predicted = -jnp.sum(step * (2 * model.gradient + times(model.curvature, step)))
        if geodesic:
            pull = jnp.where(free, -problem.bending(x, step, *jacobian), 0)
            bend = solve(restrict(matrix, free), pull) / 2
            gentle = jnp.sum(scale * bend**2) < 0.25 * jnp.sum(scale * step**2)
            step = jnp.where(gentle, step + bend, step)
        trial = jnp.where(step <= lower - x, lower, jnp.where(step >= upper - x, upper, x + step))

        # A small gain shows convergence only if it is not the damping that has made it small.
        small = complete & (jnp.abs(predicted) <= tolerance * model.cost + floor)
        converged = (small & (~accepted | (damping <= eps**0.5))) | (damping > 1e12)
        if rivals:
            converged |= lax.pmin(model.cost, rivals) <= 10 * floor
        return Descent(
            x, model, converged, state.evaluations + 1, trial, predicted, damping, jacobian
        )

    def running(state: Descent) -> Array:
        return ~state.converged & (state.evaluations <= steps)

    infinite = jnp.array(jnp.inf, x.dtype)
    unknown = Quadratic(infinite, jnp.zeros_like(x), jnp.zeros((len(x),) * 2, x.dtype))
    start = jnp.array(damping, x.dtype)
    blank = jnp.zeros_like(jax.tree.leaves(problem.points)[0])
    jacobian = (blank, (blank,) * len(x)) if geodesic else None
    state = Descent(x, unknown, jnp.array(False), jnp.int32(0), x, infinite, start, jacobian)
    end = lax.while_loop(running, advance, state)
    return end._replace(converged=end.converged & jnp.isfinite(end.model.cost))
