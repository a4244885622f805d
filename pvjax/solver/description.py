"""What a fitted circuit comes to: its misfit at each point, and its landmarks."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pvjax_kernels.roots import value_and_slope

from pvjax.solver.frame import Frame, Readings
from pvjax.solver.plan import Plan
from pvjax.solver.problem import scaled_points

NUDGE = 1e-4  # of Voc: the step of the differences around the maximum power point
PEAK = 3  # the place of the maximum power point among the landmarks


class Misfit(NamedTuple):
    """For each point, and 0 for padding."""

    residuals: Any  # model minus measured current, in A
    slopes: Any  # the model's dI/dV, in A/V
    errors: Any  # the objective's weighted errors, unless they are the weighted residuals


class Landmarks(NamedTuple):
    """The curve at 0 V, at Voc, and just below, at and just above its maximum power point."""

    voltage: Any
    current: Any
    slope: Any
    moves: Any  # the current's derivative with respect to each coordinate


def misfit(plan: Plan, curve: Readings, frame: Frame, x: Array) -> Misfit:
    equations, scales, circuit = plan.model.equations, frame.scales, tuple(x)
    # The barriers leave the model in loops of its own, which vectorise.
    points = lax.optimization_barrier(scaled_points(plan.objective, curve, frame))
    both = value_and_slope(lambda v: equations.current(v, circuit), points.voltage)
    current, slope = lax.optimization_barrier(both)
    amps = jnp.where(points.weight > 0, scales.current, 0)
    plain = plan.objective.name == "current" and points.cross is None
    errors = None if plain else plan.objective.errors(equations, circuit, points)
    return Misfit((current - points.current) * amps, slope * amps / scales.voltage, errors)


def landmarks(plan: Plan, x: Array) -> Landmarks:
    equations, circuit = plan.model.equations, tuple(x)
    v_oc = jnp.maximum(equations.voltage(jnp.zeros_like(x[0]), circuit), 0)
    v_mp = equations.peak_voltage(circuit, v_oc)
    v = v_oc * np.array([0, 1, -NUDGE, 0, NUDGE]) + v_mp * np.array([0, 0, 1, 1, 1])
    probe = jax.vmap(jax.value_and_grad(equations.current, (0, 1)), (0, None))
    i, (slope, moves) = probe(v, circuit)
    return Landmarks(v, i, slope, moves)
