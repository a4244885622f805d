"""Bounded Levenberg–Marquardt, for one problem; `vmap` it for many."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pvjax_kernels.bounded import solve_bounded
from pvjax_kernels.lanes import repeat_while
from pvjax_kernels.linalg import diagonal_of, gram, products, symmetric, times
from pvjax_kernels.roots import value_and_slope
from pvjax_kernels.tiles import summed

LEAP = 100  # times the tolerance: the largest squared gain of a step that is not evaluated
POOR, GOOD = 0.4, 0.9  # of the expected gain: the damping rises below one and drops above the other


class Quadratic(NamedTuple):
    """cost(x + δ) ≈ cost + 2·gradient·δ + δ·curvature·δ."""

    cost: Array
    gradient: Array
    curvature: Array


def quadratic_of(matrix: Array) -> Quadratic:
    """From the inner products of the Jacobian's columns and, last, the errors."""
    return Quadratic(matrix[-1, -1], matrix[-1, :-1], matrix[:-1, :-1])


class Loss(NamedTuple):
    """A cost that is not a plain sum of squares, but a function of each zone's mean loss."""

    pointwise: Callable[[Array], Array]  # of the squared errors; concave
    zones: Callable[[Any], list[Array]]  # of some points: which of them are in each zone
    sizes: Array  # how many points each zone has
    combine: Callable[[Array], Array]  # of the means


class LeastSquares(NamedTuple):
    """An error at each of some points, and how the squared errors make a cost."""

    error: Callable[[tuple[Array, ...], Any], Array]  # of (coordinates, points), elementwise
    points: Any  # arrays, or `Tiles` of them
    loss: Loss | None = None  # None is the plain sum

    def jacobian(self, x: Array, points: Any) -> tuple[Array, tuple[Array, ...]]:
        """The errors and one column for each coordinate, in a single reverse pass."""
        return jax.vmap(jax.value_and_grad(self.error), (None, 0))(tuple(x), points)

    def cost(self, x: Any) -> Array:
        """Over `Tiles`, this has no reverse derivative."""
        x, loss = tuple(x), self.loss
        if loss is None:
            zero = jnp.zeros_like(x[0])
            return summed(lambda tile: jnp.sum(self.error(x, tile) ** 2), zero, self.points)

        def zone_sums(tile: Any) -> Array:
            losses = loss.pointwise(self.error(x, tile) ** 2)
            return jnp.stack([jnp.sum(jnp.where(zone, losses, 0)) for zone in loss.zones(tile)])

        return loss.combine(summed(zone_sums, jnp.zeros_like(loss.sizes), self.points) / loss.sizes)

    def linearise(self, x: Array) -> Quadratic:
        size, loss = len(x) + 1, self.loss
        if loss is None:
            zero = jnp.zeros(size * (size + 1) // 2, x.dtype)

            def term(tile: Any) -> Array:
                errors, columns = self.jacobian(x, tile)
                return products([*columns, errors])

            return quadratic_of(symmetric(summed(term, zero, self.points)))

        def zone_terms(tile: Any) -> Array:
            # Reweighting: the losses are concave in the squares, so their tangent bounds them.
            errors, columns = self.jacobian(x, tile)
            squares, terms = errors**2, []
            _, slope = value_and_slope(loss.pointwise, squares + 1e-12 * jnp.mean(squares))
            for zone in loss.zones(tile):
                root = jnp.where(zone, jnp.sqrt(slope), 0)
                matrix = gram([root * column for column in (*columns, errors)])
                total = jnp.sum(jnp.where(zone, loss.pointwise(squares), 0))
                terms.append(matrix.at[-1, -1].set(total))
            return jnp.stack(terms)

        zero = jnp.zeros((len(loss.sizes), size, size), x.dtype)
        means = summed(zone_terms, zero, self.points) / loss.sizes[:, None, None]
        cost, shares = jax.value_and_grad(loss.combine)(means[:, -1, -1])
        return quadratic_of(jnp.sum(shares[:, None, None] * means, axis=0))._replace(cost=cost)


class Descent(NamedTuple):
    x: Array
    model: Quadratic  # at x
    converged: Array
    evaluations: Array
    trial: Array
    predicted: Array  # the fall in cost expected at the trial point
    damping: Array
    second_try: Array  # whether the trial point is one


def _either(condition: Array, this: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), this, other)


def is_last_step(cost: Array, gain: Array, predicted: Array, tolerance: Any) -> Array:
    """Whether the next step can be taken without looking, after one that brought this `gain`.

    The gains shrink geometrically, so the step after it would gain less than tolerance·cost.
    """
    share = predicted / cost
    return (share**2 <= LEAP * tolerance) & (share * predicted <= tolerance * gain)


def levenberg_marquardt(
    problem: LeastSquares,
    x: Array,
    lower: Array,
    upper: Array,
    steps: Any,
    *,
    damping: Any,
    tolerance: Any,
    floor: Any = 0.0,
    correct: Callable[[Array, Array], Array] | None = None,
    rivals: str | None = None,
    leap: bool = False,
    together: int | None = None,
) -> Descent:
    """Take up to `steps` steps, until the expected gain is below tolerance·cost + floor.

    A step that gains too little has usually run up the side of a curved valley. Before the damping
    is raised it gets a second try: a Gauss–Newton step from there, on the same damped cost.
    `correct(x, trial)` may instead return a better point near each trial. `rivals` names a `vmap`
    axis of descents that all stop once one of them has brought its cost down to the floor. With
    `leap`, a last small step is not evaluated, so the model is that of the point before it.
    `together` is that of `repeat_while`.
    """
    eps = float(jnp.finfo(x.dtype).eps)
    least = 4 * eps

    def advance(state: Descent) -> Descent:
        if correct:
            state = state._replace(trial=correct(state.x, state.trial))
        new = problem.linearise(state.trial)
        gain, finite = state.model.cost - new.cost, jnp.isfinite(new.cost + jnp.sum(new.curvature))
        agreement = gain / state.predicted
        telling = state.predicted > eps**0.5 * state.model.cost + floor
        again = (agreement < POOR) & finite & telling & ~state.second_try & (correct is None)
        accepted = (gain > 0) & finite & ~again
        x, model = _either(accepted, (state.trial, new), (state.x, state.model))
        factor = jnp.where(agreement > GOOD, 0.05, jnp.where(agreement > POOR, 0.3, 1.5))
        factor = jnp.where((state.evaluations == 0) | again, 1, jnp.where(accepted, factor, 8))

        # The share of the mean keeps a coordinate that has lost its effect from running away.
        diagonal = diagonal_of(model.curvature)
        scale = diagonal + 1e-4 * jnp.mean(jnp.where(lower < upper, diagonal, 0)) + eps**4
        # Far below the curvature along a refused step, more damping would not shorten it.
        felt = state.predicted / (jnp.sum(scale * (state.trial - x) ** 2) + eps**4)
        felt = jnp.where(accepted | again | ~telling, 0, felt)
        damping = jnp.fmax(jnp.maximum(state.damping * factor, least), felt)
        tethered = new.gradient + damping * scale * (state.trial - x)
        origin, gradient, curvature = _either(
            again, (state.trial, tethered, new.curvature), (x, model.gradient, model.curvature)
        )
        matrix = curvature + np.eye(len(x), dtype=x.dtype) * (damping * scale)
        below, above = lower - origin, upper - origin
        step, _, complete = solve_bounded(matrix, -gradient, below, above)
        predicted = -jnp.sum(step * (2 * gradient + times(curvature, step)))
        predicted, complete = jnp.where(again, state.predicted, predicted), complete & ~again
        trial = jnp.where(step <= below, lower, jnp.where(step >= above, upper, origin + step))

        # A small gain shows convergence only if it is not the damping that has made it small.
        small = complete & (jnp.abs(predicted) <= tolerance * model.cost + floor)
        converged = (small & (~accepted | (damping <= eps**0.5))) | (damping > 1e12)
        if leap:
            closing = is_last_step(model.cost, gain, predicted, tolerance)
            closing &= accepted & complete & (agreement > POOR) & (damping <= eps**0.5)
            x, converged = jnp.where(closing, trial, x), converged | closing
            model = model._replace(cost=model.cost - jnp.where(closing, predicted, 0))
        if rivals:
            converged |= lax.pmin(model.cost, rivals) <= 10 * floor
        return Descent(x, model, converged, state.evaluations + 1, trial, predicted, damping, again)

    def running(state: Descent) -> Array:
        return ~state.converged & (state.evaluations <= steps)

    infinite = jnp.array(jnp.inf, x.dtype)
    unknown = Quadratic(infinite, jnp.zeros_like(x), jnp.zeros((len(x),) * 2, x.dtype))
    start = jnp.array(damping, x.dtype)
    state = Descent(
        x, unknown, jnp.array(False), jnp.int32(0), x, infinite, start, jnp.array(False)
    )
    end = repeat_while(running, advance, state, together)
    return end._replace(converged=end.converged & jnp.isfinite(end.model.cost))
