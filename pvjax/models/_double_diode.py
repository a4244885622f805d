"""The double-diode model: I = Iph − Σ I0j·(exp(u/aj) − 1) − u/Rsh, with u = V + I·Rs."""

import math

import jax.numpy as jnp
from jax import Array
from pvjax_kernels.elementary import log
from pvjax_kernels.roots import implicit, newton

from pvjax.models import junction
from pvjax.models._single_diode import current as single_diode_current
from pvjax.models.model import Equations, Model, Recipe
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
from pvjax.models.twins import TwinDiodes

# Either diode alone bounds the root from above, where Newton's method cannot overshoot.
NEWTON_STEPS = 7
# Diffusion gives an ideality factor of 1, less a tenth for an error in the temperature. Left free,
# a second diode would go far below that, to fit the noise of the last points.
LEAST_IDEALITY = 0.9


def _output(u: Array, circuit: Circuit) -> Array:
    photocurrent, log_i01, log_i02, rate1, rate2, _, shunt = circuit
    diodes = junction.diode(u, log_i01, rate1) + junction.diode(u, log_i02, rate2)
    return photocurrent - diodes - u * shunt


def residual(v: Array, i: Array, circuit: Circuit) -> Array:
    return _output(v + i * circuit[5], circuit) - i


def current(v: Array, circuit: Circuit) -> Array:
    def solver(args: tuple[Array, Circuit]) -> Array:
        v, circuit = args
        source, log_i01, log_i02, rate1, rate2, series, shunt = circuit
        start = jnp.minimum(
            junction.terminal_current(v, source + jnp.exp(log_i02), log_i01, rate1, series, shunt),
            junction.terminal_current(v, source + jnp.exp(log_i01), log_i02, rate2, series, shunt),
        )
        return newton(lambda i: residual(v, i, circuit), start, NEWTON_STEPS)

    return implicit(lambda i, args: residual(args[0], i, args[1]), solver, (v, circuit))


def voltage(i: Array, circuit: Circuit) -> Array:
    def solver(args: tuple[Array, Circuit]) -> Array:
        i, circuit = args
        photocurrent, log_i01, log_i02, rate1, rate2, _, shunt = circuit
        source = photocurrent - i
        start = jnp.minimum(
            junction.junction_voltage(source + jnp.exp(log_i02), log_i01, rate1, shunt),
            junction.junction_voltage(source + jnp.exp(log_i01), log_i02, rate2, shunt),
        )
        u = newton(lambda u: _output(u, circuit) - i, start, NEWTON_STEPS)
        return jnp.where(source == 0, 0, u)

    u = implicit(lambda u, args: _output(u, args[1]) - args[0], solver, (i, circuit))
    return u - i * circuit[5]


def peak(circuit: Circuit, v_oc: Array) -> Array:
    return junction.peak_voltage(lambda u: _output(u, circuit), circuit[5], v_oc)


def lber(v: Array, i: Array, circuit: Circuit) -> Array:
    """The error of the Lambert W form of Gao et al. (their equation 12).

    Each diode stands in for both, scaled by its share r of the diode current at the measured
    point, and the two single-diode currents are averaged with weights r and 1 − r.
    """
    photocurrent, log_i01, log_i02, rate1, rate2, series, shunt = circuit
    u = v + i * series
    u = jnp.where(jnp.abs(u * rate1) < 1e-5, 1e-5 / rate1, u)  # r is 0/0 at u = 0

    def log_size(log_i0: Array, rate: Array) -> Array:
        return log_i0 + jnp.maximum(u * rate, 0) + log(1 - jnp.exp(-jnp.abs(u * rate)))

    first, second = log_size(log_i01, rate1), log_size(log_i02, rate2)
    both = jnp.maximum(first, second) + log(1 + jnp.exp(-jnp.abs(first - second)))
    error = -i
    for size, log_i0, rate in ((first, log_i01, rate1), (second, log_i02, rate2)):
        alone = (photocurrent, log_i0 + both - size, series, shunt, rate)
        error = error + jnp.exp(size - both) * single_diode_current(v, alone)
    return error


def box(curve: Traits) -> tuple[Range, ...]:
    usual, xp = junction.SHARED_IDEALITY_RANGE, curve.thermal.__array_namespace__()
    least = xp.clip(LEAST_IDEALITY * curve.thermal, usual.low, usual.likely_high / 2)
    ideality = usual._replace(low=least, likely_low=xp.maximum(least, usual.likely_low))
    return (
        junction.photocurrent_range(curve),
        *[junction.SATURATION_RANGE] * 2,
        ideality,
        ideality,
        junction.series_range(curve),
        junction.SHUNT_RANGE,
    )


def vary(best: Circuit, place: Array, low: Circuit, high: Circuit) -> Circuit:
    """Give the weaker diode a new ideality factor and a tenth of the current at the top voltage.

    Most descents end where the diodes coincide or one has vanished, which is a single diode.
    """
    photocurrent, log_i01, log_i02, rate1, rate2, series, shunt = best
    tops = log_i01 + rate1, log_i02 + rate2
    total, diodes = jnp.logaddexp(*tops), []
    for k, weaker in ((3, tops[0] < tops[1]), (4, tops[0] >= tops[1])):
        rate = jnp.where(weaker, low[k] + place * (high[k] - low[k]), best[k])
        diodes.append((total + jnp.where(weaker, math.log(0.1), math.log(0.9)) - rate, rate))
    (log_i01, rate1), (log_i02, rate2) = diodes
    return photocurrent, log_i01, log_i02, rate1, rate2, series, shunt


MODEL = Model(
    name="double_diode",
    summary="two diodes in parallel, for diffusion and recombination",
    kinds={
        "photocurrent": CURRENT,
        "saturation_current_1": SATURATION,
        "saturation_current_2": SATURATION,
        "ideality_factor_1": IDEALITY,
        "ideality_factor_2": IDEALITY,
        "resistance_series": SERIES,
        "resistance_shunt": SHUNT,
    },
    equations=Equations(current, voltage, residual, mismatch=residual, lber=lber, peak=peak),
    box=box,
    recipe=Recipe(
        linear=("photocurrent", "saturation_current_1", "saturation_current_2", "resistance_shunt"),
        population=4,
        starts=8,
        steps=12,
        final_steps=30,
        points=64,
        vary=vary,
        projects=True,
    ),
    is_usual=True,
    parts=TwinDiodes(first=(1, 3), second=(2, 4)),
)
