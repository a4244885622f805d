"""Shaded modules, simulated cell by cell with pvlib, and with a real diode across each group."""

import numpy as np
from pvlib import pvsystem, singlediode

THERMAL = 0.025693


def sweep(levels, rng, cells=20, points=120, noise=1e-3):
    """The voltages, noisy currents and mismatch loss of a module with these photocurrents."""
    n, series, shunt = rng.uniform(1, 1.3), rng.uniform(3e-3, 8e-3), rng.uniform(5, 50)
    cell = 9 * np.exp(-0.63 / (n * THERMAL)), series, shunt, n * THERMAL

    def curve(levels):
        i, v = np.linspace(-0.1, 1.01, 30_000) * max(levels), 0
        for level in levels:
            through = np.linspace(i[0], i[-1], 30_000)
            own = cells * pvsystem.v_from_i(through, level, *cell)
            bypassed = 1e-7 * np.expm1(np.minimum(-own / (1.1 * THERMAL), 25))
            v = v + np.interp(i, through + bypassed, own)
        return v[::-1], i[::-1]

    (v, i), even = curve(levels), curve([max(levels)] * len(levels))
    at = np.linspace(0, np.interp(0, i[::-1], v[::-1]), points)
    loss = 1 - np.max(v * i) / np.max(even[0] * even[1])
    return at, np.interp(at, v, i) + noise * max(levels) * rng.normal(size=points), loss


def shaded(count, substrings=3, seed=0):
    """Curves with two or more levels, 5% to 80% below the top one and at least 5% apart."""
    rng, rows = np.random.default_rng(seed), []
    while len(rows) < count:
        distinct = np.r_[1, 1 - rng.uniform(0.05, 0.8, rng.integers(1, min(substrings, 3)))]
        if np.diff(np.sort(distinct)).min() >= 0.05:
            levels = np.r_[distinct, rng.choice(distinct, substrings - len(distinct))]
            levels = np.sort(levels)[::-1] * rng.uniform(3, 9)
            rows.append((*sweep(levels, rng, 60 // substrings), levels))
    return map(np.array, zip(*rows))


CURRENTS = np.linspace(-0.5, 10.5, 6000)


def substring(count=0, light=1.0, shunt=30.0, breakdown=-20.0):
    """V(I) of 20 cells behind a bypass diode, `count` of them shaded. Bishop's model, by pvlib."""
    u = np.r_[np.linspace(breakdown + 0.05, 0.3, 4000), np.linspace(0.3001, 0.75, 3000)]

    def cell(light):
        i, v, _ = singlediode.bishop88(
            u, 10 * light, 1e-10, 0.004, shunt, 1.05 * THERMAL,
            breakdown_factor=0.1, breakdown_voltage=breakdown,
        )  # fmt: skip
        return np.interp(CURRENTS, i[::-1], v[::-1])

    return np.maximum((20 - count) * cell(1) + count * cell(light), -0.5)


def measured(voltages, rng, points=150):
    """A noisy sweep of a module's V(I), and its true power."""
    v = np.linspace(0, np.interp(0, CURRENTS, voltages), points)
    i = np.interp(v, voltages[::-1], CURRENTS[::-1]) + 0.01 * rng.normal(size=points)
    return v, i, np.max(voltages * CURRENTS)


def partly_shaded(count, seed=0):
    """One or two substrings with 1 to 20 cells at 15 to 85% of the light: v, i, power and loss."""
    rng, rows = np.random.default_rng(seed), []
    for k in range(count):
        cells = {"shunt": rng.uniform(10, 100), "breakdown": rng.uniform(-30, -16)}
        counts = rng.choice([1, 2, rng.integers(1, 21)], 2) * [1, k % 2]
        parts = [substring(n, rng.uniform(0.15, 0.85), **cells) for n in (*counts, 0)]
        v, i, power = measured(sum(parts), rng)
        rows.append((v, i, power, 1 - power / np.max(3 * parts[-1] * CURRENTS)))
    return map(np.array, zip(*rows))
