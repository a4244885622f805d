"""Curves with a known truth, made with pvlib."""

import numpy as np
from pvlib import pvsystem

CELL = {
    "photocurrent": 0.76,
    "saturation_current": 3e-7,
    "resistance_series": 0.036,
    "resistance_shunt": 54.0,
    "nNsVth": 0.039,
}


def cell(points=30, first=-0.1, last=0.6, noise=0.0, seed=0, **changes):
    v = np.linspace(first, last, points)
    i = pvsystem.i_from_v(v, **(CELL | changes))
    return v, i + noise * np.random.default_rng(seed).normal(size=points)


def modules(count, points=100, noise=0.002, seed=0):
    """Noisy sweeps from 0 V to Voc of varied modules, and their parameters."""
    rng = np.random.default_rng(seed)
    iph, a = rng.uniform(1, 10, count), rng.uniform(0.9, 3, count)
    truth = {
        "photocurrent": iph,
        "saturation_current": iph * np.exp(-rng.uniform(16, 26, count)),
        "resistance_series": rng.uniform(0.5, 2, count) * a / iph,
        "resistance_shunt": rng.uniform(400, 2000, count) * a / iph,
        "nNsVth": a,
    }
    columns = {name: x[:, None] for name, x in truth.items()}
    v = pvsystem.v_from_i(0, **columns) * np.linspace(0, 1, points)
    i = pvsystem.i_from_v(v, **columns) + noise * iph[:, None] * rng.normal(size=v.shape)
    return v, i, truth


def long_table(count, points=30, seed=0):
    import pandas as pd

    v, i, _ = modules(count, points, seed=seed)
    curve = np.repeat(np.arange(count), points)
    return pd.DataFrame({"curve": curve, "voltage_V": v.ravel(), "current_A": i.ravel()})
