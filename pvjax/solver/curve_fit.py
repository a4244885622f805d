"""The one program: from a curve's points to all the numbers of its row.

It only measures. What the numbers mean, and whether to fit again, is decided on the host.
"""

from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int, UInt32
from pvjax_kernels.lanes import only_if
from pvjax_kernels.tiles import Tiles

from pvjax.models.model import decode
from pvjax.models.parameters import Box
from pvjax.models.parts import Ties
from pvjax.solver import colour
from pvjax.solver.frame import Frame, Given, frame_of
from pvjax.solver.influence import calibration_of, influence_of
from pvjax.solver.noise import Sandwich, sandwich_of
from pvjax.solver.outline import Number, Outline, outline_of
from pvjax.solver.plan import Plan
from pvjax.solver.problem import least_squares, objective_value
from pvjax.solver.refinement import Optimum, refine
from pvjax.solver.residuals import Residuals, summarise
from pvjax.solver.search import HISTORY_SAMPLES, Start, search
from pvjax.solver.sweep import Sweep
from pvjax.solver.uncertainty import Estimate, estimate_of

FEWEST = 5  # points beyond the parameters; fewer cannot show the colour of their noise
EXACT = 5e-9  # of the current: smaller residuals are the solver's own, and have no colour


class Request(NamedTuple):
    """One fit that the host asks for. A request of all zeros is padding, and costs little."""

    given: Given
    is_cleaned: Bool[Any, "*curves"]  # if not, the curve is fitted only if it is clearly lit
    current_sign: Number  # 0 to take it from the curve's trend
    seed: UInt32[Any, "*curves 2"]
    exploring: Bool[Any, "*curves"]  # whether the search should avoid its usual guess
    is_rough: Bool[Any, "*curves"]  # whether the fit is only to be compared, and may stop early
    has_start: Bool[Any, "*curves"]  # if so, there is no search, and the next three count
    start: Float[Any, "*curves parameters"]
    held: Bool[Any, "*curves parameters"]  # at their start
    ties: Ties

    @classmethod
    def of(cls, given: Given, seed: UInt32[np.ndarray, "2"]) -> "Request":
        """A plain search of cleaned curves. Takes NumPy or JAX arrays."""
        xp, shape = given.low.__array_namespace__(), given.low.shape
        no = np.zeros(shape[:-1], bool)
        return cls(
            given=given,
            is_cleaned=~no,
            current_sign=xp.ones_like(given.floor),
            seed=np.broadcast_to(seed, (*no.shape, 2)),
            exploring=no,
            is_rough=no,
            has_start=no,
            start=xp.zeros_like(given.low),
            held=np.zeros(shape, bool),
            ties=np.broadcast_to(np.arange(shape[-1], dtype=np.int32), shape),
        )

    def starting_at(self, start: np.ndarray, held: np.ndarray, ties: Ties) -> "Request":
        """The same with a descent from `start` in place of the search."""
        return self._replace(has_start=np.ones(len(start), bool), start=start, held=held, ties=ties)


class Solution(NamedTuple):
    """Where a fit ended, in the solver's coordinates, so that another can start from there."""

    x: Float[Any, "*curves parameters"]
    box: Box
    ties: Ties
    cost: Number
    objective_value: Number
    converged: Bool[Any, "*curves"]
    evaluations: Int[Any, "*curves"]


class Summary(NamedTuple):
    """All that the host sees of a fit."""

    outline: Outline
    solution: Solution
    residuals: Residuals
    persistence: colour.Persistence
    estimate: Estimate


class Run(NamedTuple):
    """What a comparison of optimisers needs of a fit."""

    solution: Solution
    parameters: Float[Any, "*curves parameters"]
    history: Float[Any, "*curves samples 2"] | None


class Located(NamedTuple):
    """A curve's optimum, with all that led to it."""

    outline: Outline
    sweep: Sweep  # oriented
    box: Box  # the frame's, before the request held anything in it
    frame: Frame
    is_wanted: Bool[Array, ""]
    start: Start
    optimum: Optimum


class Examined(NamedTuple):
    """A fit's residuals. Its covariance is variance·bread⁻¹ plus the sandwich, and one is 0."""

    cost: Array  # exactly
    residuals: Residuals
    persistence: colour.Persistence
    variance: Array
    sandwich: Sandwich


def _with_start(frame: Frame, request: Request) -> Frame:
    """The frame with the request's coordinates held and tied, and room for what they gave up."""
    start, (lower, upper), is_simpler = request.start, frame.box, jnp.any(request.held)
    lower = jnp.where(is_simpler, jnp.minimum(lower, start), lower)
    upper = jnp.where(is_simpler, jnp.maximum(upper, start), upper)
    box = Box(jnp.where(request.held, start, lower), jnp.where(request.held, start, upper))
    return frame._replace(box=box, ties=request.ties)


def locate(plan: Plan, sweep: Sweep, request: Request, with_history: bool = False) -> Located:
    """Orient and frame one curve, search its box, and descend to the optimum."""
    chex.assert_shape([request.start, request.held, request.ties], (len(plan.model.kinds),))
    outline = outline_of(sweep, request.current_sign)
    sweep = sweep.oriented(outline.current_sign)
    frame = frame_of(plan, outline.extent, request.given)
    is_wanted = request.is_cleaned | outline.is_clearly_lit
    with_history &= not plan.uses_recipe and plan.free > 0

    def searched() -> Start:
        start = search(plan, sweep, frame, request.seed, request.exploring)
        return start if with_history else start._replace(history=None)

    no_history = jnp.zeros((HISTORY_SAMPLES, 2)) if with_history else None
    given = Start(request.start, jnp.int32(0), no_history)
    start = only_if(is_wanted & ~request.has_start, searched, given, plan.lanes.searching)
    held = _with_start(frame, request)
    optimum = refine(plan, sweep, held, jnp.clip(start.x, *held.box), is_wanted, request.is_rough)
    tied = jnp.stack(plan.model.parts.tied(tuple(optimum.x), request.ties))
    return Located(outline, sweep, frame.box, held, is_wanted, start, optimum._replace(x=tied))


def _solution(plan: Plan, located: Located, cost: Array) -> Solution:
    optimum = located.optimum
    return Solution(
        x=optimum.x,
        box=located.box,
        ties=located.frame.ties,
        cost=cost,
        objective_value=objective_value(plan.objective, cost, located.frame),
        converged=optimum.converged,
        evaluations=located.start.evaluations + optimum.evaluations,
    )


def _examine_residuals(plan: Plan, located: Located, sweeps: Tiles) -> Examined:
    """Sum up the residuals, and model their noise unless it is white.

    The noise level comes from the residuals, so sigmas count as relative weights.
    """
    frame, optimum, count = located.frame, located.optimum, located.outline.extent.count
    free = frame.box.lower < frame.box.upper
    unknowns = jnp.sum(free, dtype=count.dtype)
    calibration = calibration_of(plan, sweeps, frame, optimum.x)
    influence = jax.jit(partial(influence_of, plan, frame, optimum.x, calibration))
    residuals, pulls = summarise(sweeps, frame, influence)

    is_real = residuals.size > EXACT * jnp.where(frame.floor > 0, 1, frame.scales.current)
    coloured = is_real & (count > FEWEST + unknowns) & ~colour.looks_white(pulls, count, unknowns)
    needed = located.is_wanted & (coloured | (not plan.objective.is_sum_of_squares))

    def model_noise() -> tuple[colour.Persistence, Sandwich]:
        grid, persistence = colour.examine(sweeps, influence, pulls, count, unknowns)
        grid, persistence = jax.tree.map(lambda x: jnp.where(coloured, x, 0), (grid, persistence))
        return persistence, sandwich_of(sweeps, influence, pulls, grid, count, free)

    zero = jnp.zeros_like(count)
    white = Sandwich(optimum.curvature, jnp.zeros_like(optimum.curvature))
    persistence, sandwich = only_if(
        needed, model_noise, (colour.Persistence(zero, zero, zero, zero), white), plan.lanes.noisy
    )
    cost = pulls.squares if plan.objective.is_sum_of_squares else optimum.cost
    variance = jnp.maximum(cost / jnp.maximum(count - unknowns, 1), np.finfo(float).eps ** 2)
    return Examined(cost, residuals, persistence, jnp.where(needed, 0, variance), sandwich)


def fit_curve(plan: Plan, sweep: Sweep, sweeps: Sweep, request: Request) -> Summary:
    """Fit one curve. `sweeps` has the same points sweep by sweep, with a NaN between two sweeps."""
    located = locate(plan, sweep, request)
    along = sweeps.oriented(located.outline.current_sign).tiles
    cost, residuals, persistence, variance, sandwich = _examine_residuals(plan, located, along)
    estimate = estimate_of(
        plan.model, located.frame, located.box, located.optimum.x, variance, sandwich
    )
    solution = _solution(plan, located, cost)
    return Summary(located.outline, solution, residuals, persistence, estimate)


def run_once(plan: Plan, sweep: Sweep, sweeps: Sweep, request: Request) -> Run:
    """`fit_curve` without the error bars, and with the search's history."""
    located = locate(plan, sweep, request, with_history=True)
    x = plan.model.parts.arranged(located.optimum.x, located.box, request.ties)
    parameters = decode(plan.model, x, located.frame.scales)
    problem = least_squares(plan.model, plan.objective, located.sweep.tiles, located.frame)
    solution = _solution(plan, located, problem.cost(located.optimum.x))
    return Run(solution, parameters, located.start.history)
