"""A fitted circuit's key points, and how they move with its coordinates."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from pvjax.models.model import Equations
from pvjax.models.parameters import Coordinates

NUDGE = 1e-4  # of Voc: the step of the differences around the maximum power point
# The curve is probed at 0 V, at Voc, and just below, at and just above its maximum power point.
SHORT, OPEN, BELOW, PEAK, ABOVE = range(5)


def key_points_of(
    equations: Equations, x: Coordinates
) -> tuple[Float[Array, "6"], Float[Array, "6 parameters"]]:
    """Isc, Voc, Imp, Vmp, Pmp and the fill factor on the circuit's scales, and their Jacobian."""
    circuit = tuple(x)
    v_oc = jnp.maximum(equations.voltage(jnp.zeros_like(circuit[0]), circuit), 0)
    v_mp = equations.peak_voltage(circuit, v_oc)
    v = v_oc * np.array([0, 1, -NUDGE, 0, NUDGE]) + v_mp * np.array([0, 0, 1, 1, 1])
    probe = jax.vmap(jax.value_and_grad(equations.current, (0, 1)), (0, None))
    i, (slope, moves) = probe(v, circuit)
    d_i, i_sc, i_mp, span = jnp.stack(moves, axis=1), i[SHORT], i[PEAK], 2 * NUDGE * v_oc

    # Voc keeps the current at 0, and Vmp keeps the slope of the power at 0.
    d_v_oc = -d_i[OPEN] / slope[OPEN]
    bend = 2 * slope[PEAK] + v_mp * (slope[ABOVE] - slope[BELOW]) / span
    d_v_mp = -(d_i[PEAK] + v_mp * (d_i[ABOVE] - d_i[BELOW]) / span) / bend
    d_i_mp = d_i[PEAK] + slope[PEAK] * d_v_mp
    fill_factor = v_mp * i_mp / jnp.where(i_sc * v_oc > 0, i_sc * v_oc, 1)
    d_fill_factor = fill_factor * (d_i[PEAK] / i_mp - d_i[SHORT] / i_sc - d_v_oc / v_oc)
    return (
        jnp.stack([i_sc, v_oc, i_mp, v_mp, v_mp * i_mp, fill_factor]),
        jnp.stack([d_i[SHORT], d_v_oc, d_i_mp, d_v_mp, v_mp * d_i[PEAK], d_fill_factor]),
    )
