"""A lower bound on the sum of squared errors over one box of Rs and the ideality factors.

For any y, ‖r‖² ≥ 2·y·r − y·y. With y interpolated between the best residuals at the box's corners,
and A between its values there, the right side is a polynomial in θ that is never below the least
of its Bernstein coefficients. The manual's page on certificates has the whole argument.
"""

from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from pvjax_kernels.bounded import solve_bounded, solve_free

from pvjax.certificate.limits import (
    Curve,
    Extremes,
    Range,
    Region,
    Scaling,
    corners_of,
    extremes_of,
    limits_of,
    scaling_for,
)

UNIT_ROUNDOFF = 2.0**-53
SOLVES = 4  # of the corners' bounded least squares; a poor solution only weakens the bound
RIDGE = 1e-13  # keeps two equal diodes' equations solvable
Columns = Float[Array, "columns points"]


class Bounded(NamedTuple):
    """What is learnt of a box."""

    bound: Float[Any, "*boxes"]  # of the sum of squares
    axis: Int[Any, "*boxes"]  # to be split: one of θ, or after those one of x
    cut: Float[Any, "*boxes"]
    best: Float[Any, "*boxes"]  # about the sum of squares of the best circuit at a corner
    theta: Float[Any, "*boxes axes"]  # of that circuit
    linear: Float[Any, "*boxes columns"]


def columns_at(
    curve: Curve, scaling: Scaling, theta: Float[Array, " axes"]
) -> tuple[Columns, Array]:
    """A(θ), and each diode's F."""
    u, b = curve.voltage + curve.current * theta[0], theta[1:, None]
    reference = (scaling.voltage + scaling.current * theta[0])[:, None]
    e, f = (jnp.exp(b * x - scaling.offset[:, None]) for x in (u[None] - reference, -reference))
    return jnp.concatenate([jnp.ones_like(u)[None], -u[None], f - e]), f[:, 0]


def remainders(curve: Curve, theta: Range, scaling: Scaling, over: Extremes) -> tuple[Array, Array]:
    """How far each diode's column can be from its interpolation, along Rs and along its own b.

    That is width²/8 times the largest second derivative, which is F's less E's.
    """

    def largest_square(x: Range) -> Array:
        return jnp.maximum(x.low**2, x.high**2)

    i, b, width = scaling.current[:, None], theta.high[1:, None], theta.high - theta.low
    by_rs = b**2 * jnp.maximum((curve.current[None] - i) ** 2 * over.e.high, i**2 * over.f.high)
    by_b = jnp.maximum(
        largest_square(over.beside) * over.e.high, largest_square(over.reference) * over.f.high
    )
    return width[0] ** 2 / 8 * by_rs, width[1:, None] ** 2 / 8 * by_b


def _roundoff(curve: Curve) -> Array:
    """An allowance for the relative error of a sum over the points, with what leads up to it."""
    return 4 * (jnp.sum(curve.present) + 32) * UNIT_ROUNDOFF


def _rounding_of_columns(curve: Curve, theta: Range, scaling: Scaling, over: Extremes) -> Columns:
    """An exponential also carries the absolute error of its exponent."""
    size = jnp.abs(curve.voltage) + jnp.abs(curve.current) * theta.high[0]
    exponent = theta.high[1:, None] * (size + size[-1])[None] + jnp.abs(scaling.offset)[:, None]
    diodes = (over.e.high + over.f.high) * (1 + exponent)
    return _roundoff(curve) * jnp.concatenate([jnp.ones_like(size)[None], size[None], diodes])


def _best_linear(columns: Columns, target: Array, limits: Range) -> Float[Array, " columns"]:
    """The least-squares solution within the limits."""
    gram = columns @ columns.T
    unit = jnp.sqrt(jnp.diagonal(gram)) + np.finfo(float).tiny
    matrix, rhs = gram / (unit[:, None] * unit[None]), columns @ target / unit
    low, high = limits.low * unit, jnp.maximum(limits.high, limits.low) * unit
    ridged = matrix + RIDGE * np.eye(len(unit))

    def improve(_: Array, x: Array) -> Array:
        pull = rhs - jnp.sum(matrix * x[None], axis=1)
        step = solve_bounded(ridged, pull, low - x, high - x, passes=len(unit) + 1).x
        return jnp.where(step <= low - x, low, jnp.where(step >= high - x, high, x + step))

    start = jnp.clip(solve_free(ridged, rhs, high > low), low, high)
    return lax.fori_loop(0, SOLVES, improve, start) / unit


@cache
def _midpoints(axes: int) -> tuple[np.ndarray, np.ndarray]:
    """The means over the pairs of corners that share a midpoint; and the midpoints, in 0, 1, 2."""
    corners, points = (np.array(list(np.ndindex((n,) * axes))) for n in (2, 3))
    sums = (corners[:, None] + corners[None]).reshape(-1, axes)
    shares = np.all(points[:, None] == sums[None], axis=2)
    return shares / shares.sum(axis=1, keepdims=True), points


def coefficients(
    y: Array, columns: Array, errors: Columns, target: Array, limits: Range, roundoff: Array
) -> Float[Array, " midpoints"]:
    """The Bernstein coefficients of 2·y·r − y·y, each at its worst x.

    `y` and `columns` have a first axis of corners, and `errors` bounds the columns' interpolation.
    """
    count, sizes = len(y), jnp.abs(y)
    slopes = jnp.einsum("vn,wkn->vwk", y, columns) - (sizes @ errors.T)[:, None]
    constant = 2 * (y @ target)[:, None] + y @ y.T
    constant += roundoff * (2 * (sizes @ jnp.abs(target))[:, None] + sizes @ sizes.T)
    means = _midpoints(count.bit_length() - 1)[0]
    slopes, constant = means @ slopes.reshape(count**2, -1), means @ constant.ravel()
    worst = jnp.where(slopes < 0, limits.high[None], limits.low[None]) * slopes
    return 2 * jnp.sum(worst, axis=1) - constant


def _gain(region: Region, leak: Array, diode: Array, e: Array, rs: Array, b: Array) -> Array:
    """κ, by which a point's residual can exceed its error in the true current, for one diode."""
    z = b * rs * region.budget
    return 1 + rs * (leak + b * diode * e * jnp.where(z > 0, jnp.expm1(z) / z, 1))


def _weights_for_current(region: Region, limits: Range, over: Extremes) -> tuple[Array, Array]:
    """1/κ at its largest; and the share of κ that the width of Rs, b, Iph, G and x each adds."""
    theta = region.theta
    top = [limits.high[1], limits.high[2], over.e.high[0], theta.high[0], theta.high[1]]
    most = _gain(region, *top)

    def share(**lower: Array) -> Array:
        names = dict(zip(("leak", "diode", "e", "rs", "b"), top))
        return 1 - _gain(region, **names | lower) / most

    shares = [
        share(rs=theta.low[0]),
        share(b=theta.low[1]),
        0 * most,
        share(leak=limits.low[1]),
        share(diode=limits.low[2]),
    ]
    return 1 / (most * (1 + 64 * UNIT_ROUNDOFF)), jnp.stack(shares)


def _losses(found: Array, by_rs: Array, by_b: Array) -> Float[Array, " axes"]:
    """What the width of each axis of θ costs the bound: by its remainders, and at its midpoints."""
    points = _midpoints(1 + len(by_b))[1]
    is_corner = np.all(points != 1, axis=1)
    on_edges = (points == 1).T & (np.sum(points == 1, axis=1) == 1)[None]
    dips = jnp.mean(found[is_corner]) - (on_edges / on_edges.sum(axis=1, keepdims=True)) @ found
    return jnp.maximum(dips, 0) + jnp.append(jnp.sum(by_rs), by_b)


def _cut(region: Region, limits: Range, losses: Array) -> tuple[Array, Array]:
    """Split where most is lost; or where nothing is known, the widest of θ."""
    (low, high), more = region.theta, len(losses) - len(region.theta.low)
    widths = jnp.pad((high - low) / (high + np.finfo(float).tiny), (0, more))
    axis = jnp.argmax(jnp.where(jnp.all(jnp.isfinite(losses)), losses, widths))
    middles = jnp.append((low[0] + high[0]) / 2, jnp.sqrt(low[1:] * high[1:]))
    return axis, jnp.append(middles, (limits.low + limits.high) / 2)[axis]


def bound_of(of_current: bool, curve: Curve, region: Region) -> Bounded:
    """Of the residuals; or, for one diode, `of_current`: of the errors in the true current."""
    theta, diodes = region.theta, len(region.theta.low) - 1
    scaling = Scaling.by_last_point(curve, diodes) if of_current else scaling_for(curve, region)
    # The true curve passes each point within the budget, and its junction within Rs times that.
    limits = limits_of(curve, region, scaling, theta.high[0] * region.budget * of_current)
    over, weights = extremes_of(curve, theta, scaling), curve.present
    if of_current:
        inverse_gain, shares = _weights_for_current(region, limits, over)
        weights *= inverse_gain

    corners, target = corners_of(theta), weights * curve.current
    columns, f = jax.vmap(lambda corner: columns_at(curve, scaling, corner))(corners)
    columns *= weights[None, None]
    x = jax.vmap(_best_linear, (0, None, None))(columns, target, limits)
    y = jnp.einsum("vk,vkn->vn", x, columns) - target[None]
    by_rs, by_b = remainders(curve, theta, scaling, over)
    errors = jnp.pad(by_rs + by_b, ((2, 0), (0, 0))) + _rounding_of_columns(
        curve, theta, scaling, over
    )
    found = coefficients(y, columns, errors * weights[None], target, limits, _roundoff(curve))
    bound = jnp.where(jnp.all(jnp.isfinite(found)), jnp.maximum(jnp.min(found), 0), 0)
    bound = jnp.where(jnp.any(limits.low > limits.high), jnp.inf, bound)

    felt = 2 * limits.high[2:, None] * (weights * jnp.mean(jnp.abs(y), axis=0))[None]
    losses = _losses(found, jnp.sum(felt * by_rs, axis=1), jnp.sum(felt * by_b, axis=1))
    if of_current:
        losses = jnp.pad(losses, (0, 3)) + 2 * shares @ jnp.mean(y**2, axis=0)

    factors = jnp.pad(f, ((0, 0), (2, 0)), constant_values=1)
    linear = jnp.clip(x * factors, region.linear.low[None], region.linear.high[None])
    squares = jnp.sum(
        (jnp.einsum("vk,vkn->vn", linear / factors, columns) - target[None]) ** 2, axis=1
    )
    k = jnp.argmin(jnp.where(jnp.isnan(squares), jnp.inf, squares))
    return Bounded(bound, *_cut(region, limits, losses), squares[k], corners[k], linear[k])
