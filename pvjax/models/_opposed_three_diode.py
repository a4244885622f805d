"""The opposed two-diode model with a forward diode across its barrier.

The barrier carries I = I02·(exp(−w/a2) − 1) − I03·(exp(w/a3) − 1) − w/Rp2, so the current turns
up again past the kink, as measured S-shaped curves do.
"""

import jax.numpy as jnp
from jax import Array, lax
from pvjax_kernels.elementary import log
from pvjax_kernels.roots import find_root

from pvjax.models import _opposed_two_diode as two
from pvjax.models import _single_diode as single_diode
from pvjax.models import junction
from pvjax.models.model import Clues, Equations, Model, Recipe
from pvjax.models.parameters import IDEALITY, SATURATION, Circuit, Range, Traits


def barrier_current(w: Array, circuit: Circuit) -> Array:
    return two.barrier_current(w, circuit) - junction.diode(w, circuit[8], circuit[9])


def _reach(i: Array, circuit: Circuit) -> Array:
    """A w just beyond the one at which the barrier carries i."""
    _, _, log_i02, _, rate2, _, shunt, _, log_i03, rate3 = circuit
    # Named for the sign of i: one diode conducts, and the other saturates.
    log_on, rate_on = jnp.where(i > 0, log_i02, log_i03), jnp.where(i > 0, rate2, rate3)
    log_off, rate_off = jnp.where(i > 0, log_i03, log_i02), jnp.where(i > 0, rate3, rate2)
    by_conducting = junction.junction_voltage(jnp.abs(i), log_on, rate_on, shunt)
    by_saturating = -junction.junction_voltage(-jnp.abs(i), log_off, rate_off, shunt)
    return -jnp.sign(i) * jnp.minimum(by_conducting, by_saturating)


def barrier_voltage(i: Array, circuit: Circuit) -> Array:
    end = _reach(*lax.stop_gradient((i, circuit)))
    low, high = jnp.minimum(1.001 * end, 0), jnp.maximum(1.001 * end, 0)
    return find_root(
        lambda w, args: args[0] - barrier_current(w, args[1]),
        low,
        high,
        (i, circuit),
        start=end,
        steps=14,
    )


def current(v: Array, circuit: Circuit) -> Array:
    return two.series_current(v, circuit, barrier_current, _reach)


def voltage(i: Array, circuit: Circuit) -> Array:
    return single_diode.voltage(i, two.cell(circuit)) + barrier_voltage(i, circuit)


def residual(v: Array, i: Array, circuit: Circuit) -> Array:
    return single_diode.residual(v - barrier_voltage(i, circuit), i, two.cell(circuit))


def box(curve: Traits) -> tuple[Range, ...]:
    return *two.box(curve), Range(0.0, 100.0, 1e-12, 1e-2), junction.SHARED_IDEALITY_RANGE


def guess(circuit: Circuit, uniform: Array, clues: Clues) -> Circuit:
    """Also choose I03 so that the third diode opens within the sweep."""
    log_i03 = log(jnp.maximum(clues.traits.forward, 0.01)) - (0.05 + 0.6 * uniform[8]) * circuit[9]
    return *two.guess(circuit, uniform, clues)[:8], log_i03, circuit[9]


MODEL = Model(
    name="opposed_three_diode",
    summary="an S-shaped kink after which the current turns up again",
    kinds={
        **two.MODEL.kinds,
        "saturation_current_3": SATURATION,
        "ideality_factor_3": IDEALITY,
    },
    equations=Equations(current, voltage, residual, mismatch=lambda v, i, c: voltage(i, c) - v),
    box=box,
    recipe=Recipe(starts=24, steps=20, final_steps=100, points=64, guess=guess),
    explains="s_shape",
    is_usual=True,
)
