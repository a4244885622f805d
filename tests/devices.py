"""Random devices as dense curves, from NumPy alone, and a score for fits of a whole kind."""

from typing import NamedTuple

import numpy as np

import pvjax

BOLTZMANN = 8.617333262e-5  # V/K


class Device(NamedTuple):
    v: np.ndarray
    i: np.ndarray
    truth: dict  # the parameters that a single diode's fit can be held to
    cells: int = 1
    temp_cell: float = 25.0

    def current(self, v):
        return np.interp(v, self.v, self.i)

    def voltage(self, i):
        return np.interp(-np.asarray(i), -self.i, self.v)

    def key_points(self):
        i_sc, v_oc, p_mp = self.current(0), self.voltage(0), np.max(self.v * self.i * (self.v > 0))
        return {"i_sc": i_sc, "v_oc": v_oc, "p_mp": p_mp, "fill_factor": p_mp / (i_sc * v_oc)}


def between(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def device(light, v_oc, n, rs, rsh, cells=1, temp_cell=25.0, second=0, collected=None, lit=True):
    """The resistances are in units of v_oc/light. A `second` diode has that share at Voc."""
    a, ohm = n * cells * BOLTZMANN * (temp_cell + 273.15), v_oc / light
    knee = max(v_oc - 16 * a, -v_oc)
    u = np.r_[np.linspace(-4 * v_oc, knee, 3000)[:-1], np.linspace(knee, v_oc + 14 * a, 12_000)]
    share = np.ones_like(u) if collected is None else collected(u)
    diodes = sum(
        w * np.expm1(u / b) / np.expm1(v_oc / b) for w, b in [(1 - second, a), (second, 2 * a)]
    )
    i = light * (lit * share - (np.interp(v_oc, u, share) - 1 / rsh) * diodes) - u / (rsh * ohm)
    truth = {"ideality_factor": n, "resistance_series": rs * ohm}
    return Device(u - i * rs * ohm, i, {} if second or collected else truth, cells, temp_cell)


def module(rng, **changes):
    cells = int(rng.choice([36, 60, 72]))
    usual = {"n": rng.uniform(1, 1.35), "rs": rng.uniform(0.03, 0.1), "rsh": between(rng, 30, 400)}
    return device(
        rng.uniform(3, 14), cells * rng.uniform(0.58, 0.72), cells=cells, **usual | changes
    )


def thin_film(rng, **changes):
    usual = {
        "n": rng.uniform(1.3, 1.9),
        "rs": between(rng, 0.02, 0.08),
        "rsh": between(rng, 50, 500),
    }
    return device(0.015, **{"v_oc": rng.uniform(0.75, 1.1)} | usual | changes)


def organic(rng, reach=None):
    """Its collection follows Hecht's law."""
    v_oc = rng.uniform(0.75, 0.9)
    built_in, reach = v_oc + rng.uniform(0.05, 0.2), reach or between(rng, 3, 40)

    def hecht(u):
        x = reach * (built_in - u) / built_in
        return -x * np.expm1(-1 / np.maximum(np.abs(x), 1e-9))

    return thin_film(rng, v_oc=v_oc, collected=hecht)


def evenly(own, points, start=0.0, end=1.0):
    return np.linspace(start, end, points) * own.voltage(0)


def capacitor(own, points, end=0.003):
    """The voltages of a capacitor that the device charges, read at even times."""
    v = np.linspace(0, own.voltage(end * own.current(0)), 20_000)
    time = np.r_[0, np.cumsum(np.diff(v) / own.current(v[1:]))]
    return np.interp(np.linspace(0, time[-1], points), time, v)


def read_at(rng, own, v, noise=1e-3, voltage_noise=0.0):
    """The device and its readings. The noises are shares of Isc and of Voc."""
    i = own.current(v) + rng.normal(0, noise * own.current(0), len(v))
    return own, v + voltage_noise * own.voltage(0) * rng.normal(size=len(v)), i


def scored(draw, count=100, model="single_diode", **options):
    """The table of a kind's fits, with `wrong` for an `ok` one that is far off and sure of it."""
    rng = np.random.default_rng(1)
    devices, v, i = zip(*(draw(rng) for _ in range(count)))
    given = {
        "temp_cell": [x.temp_cell for x in devices],
        "cells_in_series": [x.cells for x in devices],
    }
    table = pvjax.fit((list(v), list(i)), model, **given | options).to_frame()

    def is_wrong(row, own):
        key_points = {} if "dark" in row["warnings"] else own.key_points()
        parameters = own.truth if row["model"] == "single_diode" else {}
        parameters = {k: x for k, x in parameters.items() if f":{k}" not in row["warnings"]}
        return row["status"] == "ok" and any(
            abs(row[name] - right) > max(share * right, 4 * row[f"{name}_stderr"])
            for share, values in ((0.01, key_points), (0.1, parameters))
            for name, right in values.items()
        )

    return table.assign(wrong=list(map(is_wrong, table.to_dict("records"), devices)))


def share_with(table, code):
    return table["warnings"].str.contains(code).mean()


def share_ok(table):
    return np.mean(table["status"] == "ok")
