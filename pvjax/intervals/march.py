"""One end of one interval: move a parameter, refit the others, and stop at the threshold.

z = √((cost − least)/variance) is how many standard errors a point of the profile is from the
optimum. Every point that is accepted fits within the threshold, so a march that fails is too
short and never too long.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int
from pvjax_kernels.lanes import lanes_last
from pvjax_kernels.linalg import diagonal_of, inverse_over

from pvjax.models.parameters import Box, Coordinates, Scales
from pvjax.refine.levenberg import Descent, LeastSquares, levenberg_marquardt
from pvjax.solver.frame import Given, frame_of
from pvjax.solver.outline import Number, outline_of
from pvjax.solver.plan import Plan
from pvjax.solver.problem import least_squares, rounding_floor
from pvjax.solver.sweep import Sweep

MOST_ROUNDS = 60
FIRST_STEPS, STEPS = 60, 12  # of the descent at the start, and after each move
TOLERANCE = 2e-3  # of the variance: a descent that would gain less has fixed z to 0.001
AIM, NEAR = 0.998, 0.992  # of the threshold: where a step aims, and from where it has arrived
LONGEST, SHORTEST = 3.0, 0.02  # of the last step, after one that was accepted
SHRINKING = 0.2, 0.9  # the same after one that was not


class Lane(NamedTuple):
    """What the host asks of one march."""

    given: Given
    start: Float[Any, "*lanes parameters"]
    held: Int[Any, "*lanes"]  # the coordinate that is moved; −1 only descends from the start
    direction: Number  # 1 or −1; 0 only descends, with that coordinate held
    least: Number  # the cost at the optimum
    variance: Number
    threshold: Number  # in z; 0 only looks at the start


class End(NamedTuple):
    """Where a march ended, in coordinates as they are reported; and the least cost on its way."""

    x: Float[Any, "*lanes parameters"]
    is_idle: Bool[Any, "*lanes parameters"]  # whether a coordinate has no effect there
    cost: Number
    arrived: Bool[Any, "*lanes"]  # at the threshold or at the box
    best_cost: Number
    spread: Float[Any, "*lanes parameters"]  # standard errors there, for a variance of 1
    box: Box
    scales: Scales


class _State(NamedTuple):
    x: Coordinates  # the last point that was accepted
    cost: Array
    z: Array
    step: Coordinates  # to the next point to try
    curvature: Array  # at x
    best_cost: Array
    rounds: Array
    arrived: Array


def _first_step(curvature: Array, free: Array, k: Array) -> Coordinates:
    """Along the valley, by one standard error of coordinate k for a variance of 1."""
    inverse, _ = lanes_last(inverse_over)(curvature, free)
    column = jnp.where(k[None], inverse, 0).sum(axis=1)
    return column / jnp.sqrt(jnp.where(k, column, 0).sum())


def _march(problem: LeastSquares, box: Box, lane: Lane, floor: Array) -> _State:
    is_held, free = jnp.arange(len(lane.start)) == lane.held, box.lower < box.upper
    wall = jnp.where(is_held, jnp.where(lane.direction > 0, box.upper, box.lower), 0).sum()

    def own(x: Coordinates) -> Array:
        return jnp.where(is_held, x, 0).sum()

    def descend(x: Coordinates, steps: Array) -> Descent:
        lower, upper = (jnp.where(is_held, x, end) for end in box)
        return levenberg_marquardt(
            problem, x, lower, upper, steps, damping=1e-8, tolerance=1e-9,
            floor=floor + TOLERANCE * lane.variance,
        )  # fmt: skip

    def advance(state: _State) -> _State:
        is_first = state.rounds == 0
        # The whole step is cut where the moved coordinate meets the box.
        share = jnp.minimum(jnp.nan_to_num((wall - own(state.x)) / own(state.step), nan=1), 1)
        trial = jnp.clip(state.x + jnp.where(is_first, 0, share) * state.step, *box)
        trial = jnp.where(is_held & (share < 1) & ~is_first, wall, trial)
        end = descend(trial, jnp.where(is_first, FIRST_STEPS, STEPS) * (lane.threshold > 0))
        cost = end.model.cost
        z = jnp.sqrt(jnp.maximum(cost - lane.least, 0) / lane.variance)
        accepted = (z <= lane.threshold) | is_first

        aim = AIM * lane.threshold
        onward = jnp.clip(
            jnp.where(z > state.z, (aim - z) / (z - state.z), LONGEST), SHORTEST, LONGEST
        )
        shorter = jnp.clip(jnp.nan_to_num((aim - state.z) / (z - state.z)), *SHRINKING)
        step = jnp.where(accepted, onward * (end.x - state.x), shorter * share * state.step)
        # A coordinate that the data does not fix would otherwise be sent off without limit.
        prior = lane.variance / (0.1 * jnp.abs(end.x) + 0.01) ** 2
        first = _first_step(end.model.curvature + jnp.diag(prior), free, is_held)
        first *= lane.direction * jnp.maximum(aim - z, SHORTEST) * jnp.sqrt(lane.variance)
        step = jnp.where(is_first, first, step)

        x, kept, z, curvature = jax.tree.map(
            lambda new, old: jnp.where(accepted, new, old),
            (end.x, cost, z, end.model.curvature),
            (state.x, state.cost, state.z, state.curvature),
        )
        arrived = (z >= NEAR * lane.threshold) | (own(x) == wall) | (lane.direction == 0)
        best_cost = jnp.fmin(cost, state.best_cost)
        return _State(x, kept, z, step, curvature, best_cost, state.rounds + 1, arrived)

    x, infinite = jnp.clip(lane.start, *box), jnp.full_like(lane.least, jnp.inf)
    flat = jnp.zeros((len(x), len(x)))
    first = _State(x, infinite, infinite, 0 * x, flat, infinite, jnp.int32(0), jnp.array(False))
    return lax.while_loop(
        lambda state: ~state.arrived & (state.rounds < MOST_ROUNDS), jax.jit(advance), first
    )


def march(plan: Plan, sweep: Sweep, lane: Lane) -> End:
    """Follow one profile of a curve whose current is already oriented."""
    extent = outline_of(sweep, jnp.ones_like(lane.least)).extent
    frame, model = frame_of(plan, extent, lane.given), plan.model
    problem = least_squares(model, plan.objective, sweep.tiles, frame)
    state = _march(problem, frame.box, lane, rounding_floor(frame))
    untied = jnp.arange(len(lane.start))
    order, is_idle = model.parts.order(state.x, frame.box), diagonal_of(state.curvature) == 0
    inverse, singular = lanes_last(inverse_over)(state.curvature, frame.box.lower < frame.box.upper)
    return End(
        x=model.parts.arranged(state.x, frame.box, untied),
        is_idle=(is_idle if order is None else is_idle[order]),
        cost=state.cost,
        arrived=state.arrived,
        best_cost=state.best_cost,
        spread=jnp.where(singular, jnp.nan, jnp.sqrt(diagonal_of(inverse))),
        box=frame.box,
        scales=frame.scales,
    )
