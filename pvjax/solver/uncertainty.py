"""A fit's parameters and key points in V, A and Ω, with their standard errors."""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float
from pvjax_kernels.lanes import lanes_last
from pvjax_kernels.linalg import diagonal_of, inverse_over

from pvjax.models.model import KeyPoints, Model, decode
from pvjax.models.parameters import Box, Coordinates
from pvjax.models.parts import Parts
from pvjax.solver.frame import Frame
from pvjax.solver.key_points import key_points_of
from pvjax.solver.noise import Sandwich
from pvjax.solver.outline import Number

ON_BOUND = 1e-9  # of a coordinate: the descent puts a held one on its bound exactly


class Estimate(NamedTuple):
    """A fit as it is reported. A parameter that is held or on a bound has an error of NaN."""

    parameters: Float[Any, "*curves parameters"]
    stderr: Float[Any, "*curves parameters"]
    correlation: Float[Any, "*curves pairs"]  # above the diagonal, row by row
    on_bound: Bool[Any, "*curves parameters"]
    key_points: KeyPoints
    key_stderr: KeyPoints
    figures: dict[str, Number]  # any others that the model has, each with its `_stderr`


@lanes_last
def _product(a: Float[Array, "m n *lanes"], b: Float[Array, "n k *lanes"]) -> Array:
    """a·b, as sums that vectorise, and that a GPU cannot take at a lower precision."""
    return reduce(jnp.add, (x[:, None] * y[None] for x, y in zip(jnp.unstack(a, axis=1), b)))


def _transformed(jacobian: Array, covariance: Array) -> Float[Array, "m m"]:
    """J·C·Jᵀ."""
    return _product(_product(jacobian, covariance), jacobian.T)


def _variances(
    moves: Float[Array, "m parameters"], inverse: Array, variance: Array, filling: Array
) -> Float[Array, " m"]:
    """The variances of quantities with these derivatives.

    Where two parameters trade off exactly, their huge covariances would cancel only to rounding.
    So the derivatives meet the inverse first.
    """
    response = _product(moves, inverse)
    return jnp.sum(response * (variance * moves + _product(response, filling)), axis=1)


def _figures(
    parts: Parts, x: Coordinates, power: Array, power_moves: Float[Array, " parameters"]
) -> dict[str, tuple[Array, Array]]:
    """A model's own figures, each with its derivatives."""

    def figure(name: str, power: Array, x: Coordinates) -> Array:
        return parts.figures(power, x)[name]

    found = {}
    for name in parts.figure_names:
        value, (by_power, direct) = jax.value_and_grad(partial(figure, name), (0, 1))(power, x)
        found[name] = value, direct + by_power * power_moves
    return found


def estimate_of(
    model: Model, frame: Frame, box: Box, x: Coordinates, variance: Array, sandwich: Sandwich
) -> Estimate:
    """Decode a fit whose covariance is variance·bread⁻¹ plus the sandwich.

    `box` is the frame's before anything was held in it. A coordinate on a bound still counts as
    free, so it cannot shrink the others' errors.
    """
    parts, scales, (lower, upper) = model.parts, frame.scales, frame.box
    free, near = lower < upper, ON_BOUND * (1 + jnp.abs(x))
    on_bound = free & ((x <= lower + near) | (x >= upper - near))
    inverse, singular = lanes_last(inverse_over)(sandwich.bread, free)
    covariance = variance * inverse + _transformed(inverse, sandwich.filling)

    # Like parts are reported in order, and their errors follow them.
    order = parts.order(x, box)
    arranged = partial(parts.arranged, box=box, ties=frame.ties)
    key_points, moves = key_points_of(model.equations, arranged(x))
    figures = _figures(parts, arranged(x), KeyPoints(*key_points).p_mp, KeyPoints(*moves).p_mp)
    moves = jnp.concatenate([moves, *(own[None] for _, own in figures.values())])
    if order is not None:
        assert frame.ties is not None
        jacobian, x = jax.jacfwd(arranged)(x), arranged(x)
        covariance, moves = _transformed(jacobian, covariance), _product(moves, jacobian)
        source = frame.ties[order]
        free, singular = parts.with_errors(free[source], singular[source], source)
        on_bound = on_bound[source]

    kinds = model.kinds.values()
    slope = jnp.stack([kind.slope(own) * kind.scale(scales) for kind, own in zip(kinds, x)])
    sigma = jnp.sqrt(diagonal_of(covariance))
    stderr = jnp.where(singular, np.inf, sigma * jnp.abs(slope))
    signed = jnp.copysign(sigma, slope)
    correlation = jnp.clip(covariance / (signed[:, None] * signed[None]), -1, 1)

    errors = jnp.sqrt(jnp.abs(_variances(moves, inverse, variance, sandwich.filling)))
    key_errors, figure_errors = errors[: len(key_points)], errors[len(key_points) :]
    volts, amps = scales.voltage, scales.current
    units = jnp.stack([amps, volts, amps, volts, amps * volts, jnp.ones_like(amps)])
    return Estimate(
        parameters=decode(model, x, scales),
        stderr=jnp.where(free & ~on_bound, stderr, np.nan),
        correlation=jnp.concatenate([correlation[k, k + 1 :] for k in range(len(x) - 1)]),
        on_bound=on_bound,
        key_points=KeyPoints(*(key_points * units)),
        key_stderr=KeyPoints(*(key_errors * units)),
        figures={name: value for name, (value, _) in figures.items()}
        | {f"{name}_stderr": error for name, error in zip(figures, figure_errors)},
    )
