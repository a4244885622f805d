"""The single-diode model: I = Iph − I0·(exp(u/a) − 1) − u/Rsh, with u = V + I·Rs."""

from jax import Array
from pvjax_kernels.roots import implicit

from pvjax.models import junction
from pvjax.models.diode_guess import guess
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


def _output(u: Array, circuit: Circuit) -> Array:
    photocurrent, log_i0, _, shunt, rate = circuit
    return photocurrent - junction.diode(u, log_i0, rate) - u * shunt


def residual(v: Array, i: Array, circuit: Circuit) -> Array:
    return _output(v + i * circuit[2], circuit) - i


def current(v: Array, circuit: Circuit) -> Array:
    photocurrent, log_i0, series, shunt, rate = circuit
    return junction.terminal_current(v, photocurrent, log_i0, rate, series, shunt)


def _imbalance(u: Array, args: Circuit) -> Array:
    source, log_i0, rate, shunt = args
    return junction.diode(u, log_i0, rate) + u * shunt - source


def across_junction(source: Array, log_i0: Array, rate: Array, shunt: Array) -> Array:
    """`junction_voltage`, with derivatives that hold for an infinite shunt too."""
    args = (source, log_i0, rate, shunt)
    return implicit(_imbalance, lambda args: junction.junction_voltage(*args), args)


def voltage(i: Array, circuit: Circuit) -> Array:
    photocurrent, log_i0, series, shunt, rate = circuit
    return across_junction(photocurrent - i, log_i0, rate, shunt) - i * series


def peak(circuit: Circuit, v_oc: Array) -> Array:
    return junction.peak_voltage(lambda u: _output(u, circuit), circuit[2], v_oc)


def box(curve: Traits) -> tuple[Range, ...]:
    return (
        junction.photocurrent_range(curve),
        junction.SATURATION_RANGE,
        junction.series_range(curve),
        junction.SHUNT_RANGE,
        junction.IDEALITY_RANGE,
    )


MODEL = Model(
    name="single_diode",
    summary="one diode, series and shunt resistance",
    kinds={
        "photocurrent": CURRENT,
        "saturation_current": SATURATION,
        "resistance_series": SERIES,
        "resistance_shunt": SHUNT,
        "ideality_factor": IDEALITY,
    },
    # With one diode, Gao's form is the exact current.
    equations=Equations(
        current, voltage, residual, residual, lber=lambda v, i, c: current(v, c) - i, peak=peak
    ),
    box=box,
    recipe=Recipe(
        linear=("photocurrent", "saturation_current", "resistance_shunt"),
        steps=3,
        points=32,
        guess=guess,
    ),
)
