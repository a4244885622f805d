"""Standard errors and correlations from the curvature at an optimum."""

import jax.numpy as jnp
from jax import Array
from pvjax_kernels.linalg import gram, restrict, solve

from pvjax.objectives import Objective
from pvjax.refine.levenberg import LeastSquares, Quadratic


def _inverse(matrix: Array, free: Array) -> tuple[Array, Array]:
    """The inverse over the free coordinates, and which of them it is singular in."""
    eps = float(jnp.finfo(matrix.dtype).eps)
    identity = jnp.eye(len(free), dtype=matrix.dtype)
    felt = free & (jnp.diagonal(matrix) > 0)
    size = jnp.sqrt(jnp.where(felt, jnp.diagonal(matrix), 1))
    outer = size[:, None] * size[None, :]
    inverse = solve(restrict(matrix / outer, felt) + 8 * eps * identity, identity)
    resolved = (jnp.diagonal(inverse) > 0) & (jnp.diagonal(inverse) < 1e-3 / eps)
    return jnp.where(felt[:, None] & felt[None, :], inverse / outer, 0), free & ~(felt & resolved)


def covariance(
    objective: Objective,
    problem: LeastSquares,
    x: Array,
    model: Quadratic,
    free: Array,
    loss_scale: Array,
) -> tuple[Array, Array]:
    """The covariance of the coordinates, and which of them the data does not fix at all.

    The noise level comes from the residuals, so sigmas count as relative weights. A coordinate
    on a bound still counts as free, which keeps the errors of the others from shrinking.
    """
    count = jnp.sum(problem.points.weight > 0)
    spare = jnp.maximum(count - jnp.sum(free), 1).astype(x.dtype)
    if objective.is_sum_of_squares:
        inverse, singular = _inverse(model.curvature, free)
        return inverse * (jnp.maximum(model.cost / spare, jnp.finfo(x.dtype).eps ** 2)), singular
    errors, columns = problem.jacobian(x)
    bread, filling = (
        gram([jnp.sqrt(jnp.abs(weight)) * column for column in columns])
        for weight in objective.influence(errors, problem.points, loss_scale)
    )
    inverse, singular = _inverse(bread, free)
    return inverse @ filling @ inverse * (count / spare), singular
