"""Shaded modules, beside SciPy's least squares on the same model."""

import numpy as np
from pvlib import pvsystem
from scipy.optimize import least_squares

import pvjax
from bench.common import DATA, Rows, timed, warm

BYPASS_VOLTAGE = 0.5
HALVINGS = 45


def _current(x: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Bisection on the sum of the groups' voltages, at all points at once."""
    log_i0, series, a = x[:3]
    levels, share, leaks = x[3:6, None], np.r_[1, x[6:8]][:, None], x[8:11, None]
    share = share / share.sum()
    low, high = np.full(len(v), -1.0), np.full(len(v), 1.5 * levels.max())
    for _ in range(HALVINGS):
        i = (low + high) / 2
        own = pvsystem.v_from_i(i[None], levels, np.exp(log_i0), series, 1 / (leaks * share), a)
        above = np.maximum(share * own, -BYPASS_VOLTAGE).sum(axis=0) - i * x[11] > v
        low, high = np.where(above, i, low), np.where(above, high, i)
    return (low + high) / 2


def scipy_fit(v: np.ndarray, i: np.ndarray) -> float:
    """The RMSE from one start: equal shares, at the currents of the plateaus."""
    levels, a = np.interp(v.max() * np.array([1, 3, 4.6]) / 6, v, i), v.max() / 22
    start = [np.log(levels.mean()) - 22, 0.3, a, *levels, 1, 1, 2e-3, 2e-3, 2e-3, 0.1]
    low = [-150, 0, v.max() / 150, 0, 0, 0, 0.03, 0.03, 1e-7, 1e-7, 1e-7, 0]
    found = least_squares(
        lambda x: _current(x, v) - i,
        start,
        bounds=(low, np.inf),
        x_scale="jac",
        diff_step=1e-6,
        max_nfev=40,
    )
    return np.sqrt(np.mean(found.fun**2))


def stepped(quick: bool) -> Rows:
    """measured curves with steps; errors are RMSEs over every point, in % of Isc"""
    curves = pvjax.read(DATA / "shaded" / "sdle_stepped_70.csv.gz")
    ours, first = warm(lambda: pvjax.fit(curves, "bypass_diodes", keep_outliers=True), 1)
    table, some = ours.value.to_frame(), np.arange(0, len(curves), 24 if quick else 7)
    points = [ours.value.points(name) for name in table["curve"][some]]
    peer = timed(
        lambda: [scipy_fit(p["voltage"].to_numpy(), p["current"].to_numpy()) for p in points]
    )
    i_sc, rows = table["measured_i_sc"].to_numpy(), []
    for name, timing, count, errors in (
        ("SciPy", peer, len(some), peer.value / i_sc[some]),
        ("pvjax, the same curves", ours, len(curves), table["rmse"][some] / i_sc[some]),
        ("pvjax, all", ours, len(curves), table["rmse"] / i_sc),
    ):
        each = timing.seconds / count
        rows.append(
            {
                "method": name,
                "median error": 100 * np.median(errors),
                "worst error": 100 * np.max(errors),
                "ms a curve": 1e3 * each,
                "cores": timing.cores,
                "times SciPy": peer.seconds / len(some) / each,
            }
        )
    rows[-1]["first call (+s)"] = first
    return rows
