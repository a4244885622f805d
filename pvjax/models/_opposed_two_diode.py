"""The opposed two-diode model of de Castro et al., for curves with an S-shaped kink.

A single-diode cell is in series with a barrier: a reversed diode and its shunt. With w across
the barrier, I = I02·(exp(−w/a2) − 1) − w/Rp2. V(I) is explicit in the g-function.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from pvjax_kernels.elementary import log
from pvjax_kernels.roots import settle_root

from pvjax.models import _single_diode as single_diode
from pvjax.models import junction
from pvjax.models.model import Clues, Equations, Model, Recipe
from pvjax.models.parameters import (
    CURRENT,
    IDEALITY,
    SATURATION,
    SERIES,
    SHUNT,
    Circuit,
    Range,
    Traits,
)

Barrier = Callable[[Array, Circuit], Array]


def cell(circuit: Circuit) -> Circuit:
    """The single-diode part."""
    photocurrent, log_i01, _, rate1, _, shunt1, _, series = circuit[:8]
    return photocurrent, log_i01, series, shunt1, rate1


def barrier_current(w: Array, circuit: Circuit) -> Array:
    return junction.diode(-w, circuit[2], circuit[4]) - w * circuit[6]


def barrier_voltage(i: Array, circuit: Circuit) -> Array:
    return -single_diode.across_junction(i, circuit[2], circuit[4], circuit[6])


def series_current(v: Array, circuit: Circuit, barrier: Barrier, reach: Barrier) -> Array:
    """The current of the cell in series with a barrier, as one bracketed root in w.

    `reach(i, circuit)` is a w at least as far from 0 as the one at which the barrier carries i.
    """

    def imbalance(w: Array, args: tuple[Array, Circuit]) -> Array:
        v, circuit = args
        return single_diode.current(v - w, cell(circuit)) - barrier(w, circuit)

    # The barrier is passive: it takes no more than V − Voc, and only ever lessens the current.
    fixed_v, fixed = lax.stop_gradient((v, circuit))
    by_voltage = fixed_v - single_diode.voltage(jnp.zeros_like(fixed[0]), cell(fixed))
    by_current = reach(single_diode.current(fixed_v, cell(fixed)), fixed)
    end = jnp.where(jnp.abs(by_current) < jnp.abs(by_voltage), by_current, by_voltage)
    margin = 1e-3 * jnp.abs(end) + 1e3 * jnp.finfo(end.dtype).eps / fixed[3]
    low, high = jnp.minimum(end, 0) - margin, jnp.maximum(end, 0) + margin
    return barrier(settle_root(imbalance, low, high, (v, circuit), end), circuit)


def current(v: Array, circuit: Circuit) -> Array:
    return series_current(v, circuit, barrier_current, barrier_voltage)


def voltage(i: Array, circuit: Circuit) -> Array:
    return single_diode.voltage(i, cell(circuit)) + barrier_voltage(i, circuit)


def residual(v: Array, i: Array, circuit: Circuit) -> Array:
    return single_diode.residual(v - barrier_voltage(i, circuit), i, cell(circuit))


def box(curve: Traits) -> tuple[Range, ...]:
    return (
        junction.photocurrent_range(curve)._replace(likely_low=curve.top),
        junction.SATURATION_RANGE._replace(likely_low=1e-16),
        Range(0.0, 100.0, 1e-5, 0.3),
        *[junction.SHARED_IDEALITY_RANGE] * 2,
        Range(1e-4, jnp.inf, 1.0, 300.0),
        Range(1e-4, jnp.inf, 0.2, 300.0),
        junction.series_range(curve),
    )


def guess(circuit: Circuit, uniform: Array, clues: Clues) -> Circuit:
    """Choose I01 so that the cell's own Voc lies within the sweep."""
    log_i01 = log(jnp.maximum(circuit[0], 0.1)) - (0.3 + 0.8 * uniform[1]) * circuit[3]
    return circuit[0], log_i01, *circuit[2:]


MODEL = Model(
    name="opposed_two_diode",
    summary="a cell behind a reversed diode, for an S-shaped kink",
    kinds={
        "photocurrent": CURRENT,
        "saturation_current_1": SATURATION,
        "saturation_current_2": SATURATION,
        "ideality_factor_1": IDEALITY,
        "ideality_factor_2": IDEALITY,
        "resistance_shunt_1": SHUNT,
        "resistance_shunt_2": SHUNT,
        "resistance_series": SERIES,
    },
    equations=Equations(current, voltage, residual, mismatch=lambda v, i, c: voltage(i, c) - v),
    box=box,
    recipe=Recipe(starts=16, steps=16, final_steps=100, guess=guess),
    explains="s_shape",
)
