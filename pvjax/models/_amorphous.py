"""The single diode with recombination in the i-layer, as in pvlib's `bishop88`.

I = Iph·(1 − d2mutau/(NsVbi − u)) − I0·(exp(u/a) − 1) − u/Rsh, with u = V + I·Rs. The equation
has a second root above the pole at u = NsVbi; the physical one is below it.
"""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array
from pvjax_kernels.roots import implicit, newton

from pvjax.models import junction
from pvjax.models._single_diode import MODEL as single_diode
from pvjax.models.diode_guess import sharpened
from pvjax.models.model import Equations, Model, Recipe
from pvjax.models.parameters import VOLTAGE, Circuit, Range, Traits

NEWTON_STEPS = 9


def _output(u: Array, circuit: Circuit) -> Array:
    photocurrent, log_i0, _, shunt, rate, d2mutau, built_in = circuit
    gap = jnp.where((photocurrent * d2mutau == 0) & (u >= built_in), jnp.inf, built_in - u)
    return photocurrent * (1 - d2mutau / gap) - junction.diode(u, log_i0, rate) - u * shunt


def residual(v: Array, i: Array, circuit: Circuit) -> Array:
    return _output(v + i * circuit[2], circuit) - i


def _junction_voltage(drawn: Array, load: Array, circuit: Circuit) -> Array:
    """The u below the pole at which the output is `drawn` + `load`·u."""
    photocurrent, log_i0, _, shunt, rate, d2mutau, built_in = circuit
    source, leak, loss = photocurrent - drawn, shunt + load, photocurrent * d2mutau
    # Leaving out the recombination or the exponential overestimates u. From the lower of the
    # two, Newton's method descends without overshooting, so it cannot cross the pole.
    no_recombination = junction.junction_voltage(source, log_i0, rate, leak)
    b = source + jnp.exp(log_i0) - leak * built_in
    root = jnp.hypot(b, 2 * jnp.sqrt(leak * loss))
    gap = jnp.where(b > 0, 2 * loss / (b + root), (root - b) / (2 * junction.not_zero(leak)))
    gap = jnp.maximum(gap, jnp.finfo(gap.dtype).eps * built_in)
    start = jnp.minimum(no_recombination, jnp.where(loss > 0, built_in - gap, jnp.inf))
    u = newton(lambda u: _output(u, circuit) - drawn - load * u, start, NEWTON_STEPS)
    return jnp.where(loss > 0, jnp.minimum(u, built_in - gap / 2), no_recombination)


def current(v: Array, circuit: Circuit) -> Array:
    def solver(args: tuple[Array, Circuit]) -> Array:
        v, circuit = args
        series = junction.not_zero(circuit[2])
        u = _junction_voltage(-v / series, 1 / series, circuit)
        return junction.current_at(u, v, series, lambda u: _output(u, circuit))

    return implicit(lambda i, args: residual(args[0], i, args[1]), solver, (v, circuit))


def voltage(i: Array, circuit: Circuit) -> Array:
    def solver(args: tuple[Array, Circuit]) -> Array:
        return _junction_voltage(args[0], jnp.zeros_like(args[0]), args[1])

    u = implicit(lambda u, args: _output(u, args[1]) - args[0], solver, (i, circuit))
    return u - i * circuit[2]


def box(curve: Traits) -> tuple[Range, ...]:
    return *single_diode.box(curve), Range(0.0, 2.0, 0.0, 0.15), Range(0.3, 10.0, 1.02, 1.8)


def from_one_diode(values: Mapping[str, Any], v_oc: Any) -> dict[str, Any]:
    """A loss in place of a soft knee, and a pole clear of the sweep."""
    diode, softness = sharpened(values, v_oc)
    return {**diode, "d2mutau": (0.005 + 0.1 * softness) * v_oc, "NsVbi": 1.25 * v_oc}


def derived(values: Mapping[str, Any], cells: Any, thickness: float | None) -> dict[str, Any]:
    """The product of mobility and lifetime, in cm²/V. d2mutau is the sum over the cells."""
    return {"mu_tau": cells * thickness**2 / values["d2mutau"]} if thickness else {}


MODEL = Model(
    name="amorphous",
    summary="one diode with recombination in the i-layer, for thin films",
    kinds={**single_diode.kinds, "d2mutau": VOLTAGE, "NsVbi": VOLTAGE},
    equations=Equations(current, voltage, residual),
    box=box,
    # Left free from the start, the pole is drawn to the last point, where it mimics the diode.
    recipe=Recipe(
        linear=single_diode.recipe.linear,
        starts=8,
        steps=10,
        final_steps=100,
        points=64,
        held=("NsVbi",),
    ),
    from_one_diode=from_one_diode,
    derived=derived,
)
