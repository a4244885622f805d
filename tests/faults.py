"""Sweeps with the faults and the noise of real ones, and a known truth."""

import numpy as np
from pvlib import pvsystem
from scipy.signal import lfilter

THERMAL = 0.025692579
MODULE = {
    "photocurrent": 9.0,
    "saturation_current": 1e-10,
    "resistance_series": 0.35,
    "resistance_shunt": 400.0,
    "nNsVth": 1.05 * 60 * THERMAL,
}
KEY = pvsystem.singlediode(**MODULE)
GIVEN = {"temp_cell": 25, "cells_in_series": 60}


def sweep(points=100, last=1.0, first=0.0):
    v = np.linspace(first, last, points) * KEY["v_oc"]
    return v, pvsystem.i_from_v(v, **MODULE)


def wandering(rng, correlation, shape):
    """AR(1) noise of variance 1."""
    shocks = rng.normal(size=shape)
    shocks[..., 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks)


def with_gross_errors(rng, i):
    """One to three spikes, of 10% to 100% of Isc, or dropouts in each row; and where they are."""
    i, bad = i.copy(), np.zeros(i.shape, bool)
    for row, marks in zip(i, bad):
        top = row[0]
        for k in rng.choice(len(row), rng.integers(1, 4), replace=False):
            dropout = rng.random() < 1 / 3 and row[k] > 0.1 * top
            row[k] = 0 if dropout else row[k] + rng.choice([-1, 1]) * rng.uniform(0.1, 1) * top
            marks[k] = True
    return i, bad


def stepped(v, *shades):
    """The module with one of its substrings at each share of the light."""
    iph, i0, rs, rsh, a = MODULE.values()
    i, count = np.linspace(-1, 9.2, 6000), len(shades)
    parts = (pvsystem.v_from_i(i, iph * s, i0, rs / count, rsh / count, a / count) for s in shades)
    return np.interp(v, sum(np.maximum(part, -0.5) for part in parts)[::-1], i[::-1])


def noisy_sweeps(kind, points, count, seed=0):
    rng, (v, i) = np.random.default_rng(seed), sweep(points)
    shape = count, points
    v, white = np.tile(v, (count, 1)), 0.009 * rng.normal(size=shape)
    if kind == "white":
        return v, i + white
    if kind.startswith("ar"):
        return v, i + 0.009 * wandering(rng, float(kind[2:]), shape)
    if kind.startswith("voltage"):
        return v + float(kind[7:]) * KEY["v_oc"] * rng.normal(size=shape), i + white
    # A 10-bit converter, whose zero differs from sweep to sweep.
    step, zero = 1.2 * 9.0 / 1024, rng.uniform(size=(count, 1))
    return v, (np.round((i + white * float(kind[4:])) / step + zero) - zero) * step


def capacitor_sweeps(points, voltage_noise, count):
    """A capacitor that the module charges, read at even times, with noise on both axes."""
    rng, (v, i) = np.random.default_rng(0), sweep(20_000, 0.9998)
    time = np.cumsum(1 / i)
    v = np.interp(np.linspace(time[0], time[-1], points), time, v)
    noise = rng.normal(size=(2, count, points))
    return v + voltage_noise * KEY["v_oc"] * noise[0], pvsystem.i_from_v(
        v, **MODULE
    ) + 0.009 * noise[1]
