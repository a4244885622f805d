"""One diode with voltage-dependent collection and a power-law leak, for organic and thin films.

I = Iph·x·(1 − exp(−1/|x|)) − I0·(exp(u/a) − 1) − u/Rsh − k·sign(u)·|u/1 V|^m,

with u = V + I·Rs and x = (Vbi − u)/Vc. The first term is Hecht's law (Z. Phys. 77, 235, 1932), and
the last a space-charge-limited current. The sum falls all the way in u, and has no pole.
"""

import jax.numpy as jnp
from jax import Array
from pvjax_kernels.elementary import log
from pvjax_kernels.roots import implicit, newton, settle_root

from pvjax.models import junction
from pvjax.models._single_diode import MODEL as single_diode
from pvjax.models.model import Equations, Model, Recipe
from pvjax.models.parameters import (
    CURRENT,
    EXPONENT,
    VOLTAGE,
    WIDE_VOLTAGE,
    Circuit,
    Range,
    Traits,
)

NEAR_BUILT_IN = 1e-3  # of |x|: below this exp(−1/|x|) is 0 in any precision
LEAST_IDEALITY = 0.7  # just above that of Auger recombination
TINY = 1e-15  # V: stands in for 0 under the leak's logarithm


def _collected(u: Array, built_in: Array, log_reach: Array) -> Array:
    x = (built_in - u) * jnp.exp(-log_reach)
    return -x * jnp.expm1(-1 / jnp.maximum(jnp.abs(x), NEAR_BUILT_IN))


def _output(u: Array, circuit: Circuit) -> Array:
    photocurrent, log_i0, _, shunt, rate, built_in, log_reach, leak, exponent = circuit
    leaked = leak * u * jnp.exp((exponent - 1) * log(jnp.maximum(jnp.abs(u), TINY)))
    lost = junction.diode(u, log_i0, rate) + u * shunt + leaked
    return photocurrent * _collected(u, built_in, log_reach) - lost


def residual(v: Array, i: Array, circuit: Circuit) -> Array:
    return _output(v + i * circuit[2], circuit) - i


def current(v: Array, circuit: Circuit) -> Array:
    def imbalance(u: Array, args: tuple[Array, Circuit]) -> Array:
        v, circuit = args
        return u - v - circuit[2] * _output(u, circuit)

    def solver(args: tuple[Array, Circuit]) -> Array:
        v, (photocurrent, log_i0, series, shunt, rate, *_) = args
        series, light = junction.not_zero(series), jnp.abs(photocurrent)
        # Above 0 V, full collection and no leak give too high a u. Below, the output is positive.
        lossless = junction.junction_voltage(light + v / series, log_i0, rate, shunt + 1 / series)
        low, high = jnp.minimum(v, 0) - series * light, jnp.maximum(lossless, 0)
        u = settle_root(imbalance, low, high, args, jnp.clip(lossless, low, high))
        return junction.current_at(u, v, series, lambda u: _output(u, args[1]))

    return implicit(lambda i, args: residual(args[0], i, args[1]), solver, (v, circuit))


def _lowest_voltage(i: Array, circuit: Circuit) -> Array:
    """A u ≤ 0 at which the output is at least i, since one of its terms alone gives that much."""
    photocurrent, _, _, shunt, _, built_in, log_reach, leak, exponent = circuit
    wanted = jnp.maximum(i - jnp.minimum(photocurrent, 0), 0)
    by_shunt = wanted / junction.not_zero(shunt)
    by_leak = jnp.where(leak > 0, (wanted / leak) ** (1 / exponent), jnp.inf)
    x = photocurrent / (2 * (photocurrent - i))  # since x·(1 − exp(−1/x)) > 1 − 1/(2x)
    by_light = jnp.where(i < photocurrent, x * jnp.exp(log_reach) - built_in, jnp.inf)
    by_light = jnp.where(photocurrent > 0, jnp.maximum(by_light, 0), jnp.inf)
    return -jnp.minimum(jnp.minimum(by_shunt, by_leak), by_light)


def voltage(i: Array, circuit: Circuit) -> Array:
    def excess(u: Array, args: tuple[Array, Circuit]) -> Array:
        return args[0] - _output(u, args[1])

    def solver(args: tuple[Array, Circuit]) -> Array:
        i, (photocurrent, log_i0, _, shunt, rate, *_) = args
        lossless = junction.junction_voltage(jnp.abs(photocurrent) - i, log_i0, rate, shunt)
        low, high = _lowest_voltage(*args), jnp.maximum(lossless, 0)
        u = settle_root(excess, low, high, args, jnp.clip(lossless, low, high))
        return newton(lambda u: excess(u, args), u, 1)

    return implicit(excess, solver, (i, circuit)) - i * circuit[2]


def box(curve: Traits) -> tuple[Range, ...]:
    """In volts, since the leak's law names one."""
    photocurrent, saturation, series, shunt, ideality = single_diode.box(curve)
    knee, reach = curve.knee, curve.reach
    # The leak can stand in for the diode, which would then be free to be anything.
    sharpest = jnp.clip(LEAST_IDEALITY * curve.thermal, ideality.low * reach, knee / 10)
    return (
        photocurrent,
        saturation,
        series,
        Range(*(end * reach for end in shunt)),
        Range(sharpest, knee / 4, jnp.maximum(sharpest, knee / 30), knee / 8),
        Range(knee, 6 * knee, 1.25 * knee, 1.9 * knee),
        Range(1e-3 * knee, 10 * knee, 0.03 * knee, 0.3 * knee),
        Range(0.0, 100 / jnp.minimum(reach, 1) ** 6, 0.0, 0.05 / reach**2.5),
        Range(1.2, 6.0, 2.0, 3.0),
    )


MODEL = Model(
    name="collection",
    summary="one diode with voltage-dependent collection and a power-law leak, for organic cells",
    kinds={
        **single_diode.kinds,
        "built_in_voltage": VOLTAGE,
        "collection_voltage": WIDE_VOLTAGE,
        "leakage_current": CURRENT,
        "leakage_exponent": EXPONENT,
    },
    equations=Equations(current, voltage, residual, mismatch=residual),
    box=box,
    # Left free from the start, Vbi is drawn to Voc, where the loss of collection mimics the diode.
    recipe=Recipe(
        linear=(*single_diode.recipe.linear, "leakage_current"),
        starts=8,
        steps=10,
        final_steps=40,
        points=64,
        held=("built_in_voltage",),
        tolerance=1e-5,  # its valleys are long, and a hundredth of a standard error will do
    ),
    in_volts=True,
)
