"""Circuits whose intervals are hard, and noisy sweeps of them."""

import numpy as np
from scipy.signal import lfilter

import pvjax

_CELL = {"photocurrent": 0.76, "resistance_series": 0.036, "resistance_shunt": 55.0}
_ONE = _CELL | {"saturation_current": 3e-7, "ideality_factor": 1.5}
_TWO = _CELL | {"saturation_current_1": 1e-10, "ideality_factor_1": 1.0, "ideality_factor_2": 2.0}
KINDS = {
    "strong second diode": ("double_diode", _TWO | {"saturation_current_2": 5e-6}),
    "weak second diode": ("double_diode", _TWO | {"saturation_current_2": 1e-7}),
    "amorphous": ("amorphous", _ONE | {"d2mutau": 0.03, "NsVbi": 0.9}),
    "collection": (
        "collection",
        {
            "photocurrent": 0.02, "saturation_current": 2e-12, "ideality_factor": 1.5,
            "resistance_series": 2.0, "resistance_shunt": 2000.0, "built_in_voltage": 1.0,
            "collection_voltage": 0.05, "leakage_current": 1e-3, "leakage_exponent": 2.5,
        },
    ),
    "opposed": (
        "opposed_two_diode",
        {
            "photocurrent": 8e-3, "saturation_current_1": 1.6e-9, "ideality_factor_1": 1.92,
            "resistance_shunt_1": 190.0, "saturation_current_2": 1.6e-4, "ideality_factor_2": 1.92,
            "resistance_shunt_2": 190.0, "resistance_series": 45.0,
        },
    ),
    "faint shunt": ("single_diode", _ONE | {"resistance_shunt": 2000.0}),
    "faint series resistance": ("single_diode", _ONE | {"resistance_series": 2e-4}),
}  # fmt: skip


def sweeps(model, truth, repeats, memory=0.0, seed=0):
    """100 points from 0 V to Voc, with noise of 0.1% of Isc that has this AR(1) correlation."""
    exact = pvjax.simulate(truth, model)
    white = np.random.default_rng(seed).normal(size=(repeats, 200))
    noise = lfilter([np.sqrt(1 - memory**2)], [1, -memory], white)[:, 100:]
    return pvjax.Curves(exact.voltage[0], exact.current + 1e-3 * exact.current[0, 0] * noise, 25, 1)


def coverage(intervals, truth):
    true = intervals["parameter"].map(truth)
    holds = (intervals["low"] <= true) & (true <= intervals["high"])
    return holds.groupby(intervals["parameter"]).mean()
