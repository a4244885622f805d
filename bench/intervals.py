"""Profile-likelihood intervals, beside lmfit's."""

import warnings

import numpy as np

import pvjax
from bench.common import Rows, timed, warm

TRUTH = {
    "photocurrent": 0.76, "saturation_current_1": 1e-10, "saturation_current_2": 5e-6,
    "ideality_factor_1": 1.0, "ideality_factor_2": 2.0, "resistance_series": 0.036,
    "resistance_shunt": 55.0,
}  # fmt: skip
THERMAL = pvjax.models.thermal_voltage()
NEWTON_STEPS = 5  # from the measured current, which are enough for these curves


def _errors(parameters, v: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Of the true current, in our own coordinates, which suit lmfit too."""
    light, log_1, log_2, n_1, n_2, series, leak = (x.value for x in parameters.values())
    i, rates = measured, np.array([[1 / n_1], [1 / n_2]]) / THERMAL
    for _ in range(NEWTON_STEPS):
        u = v + i * series
        diodes = np.exp(np.minimum([[log_1], [log_2]] + rates * u, 50))
        imbalance = light + np.exp(log_1) + np.exp(log_2) - diodes.sum(axis=0) - leak * u - i
        i = i + imbalance / (1 + series * ((rates * diodes).sum(axis=0) + leak))
    return i - measured


def _lmfit(v: np.ndarray, i: np.ndarray, row) -> tuple[float, float]:
    """The seconds of `conf_interval` alone, from our optimum, and the share of ends found."""
    import lmfit

    parameters = lmfit.Parameters()
    parameters.add_many(
        ("light", row["photocurrent"]),
        *((f"log_{k}", np.log(row[f"saturation_current_{k}"])) for k in (1, 2)),
        *((f"n_{k}", row[f"ideality_factor_{k}"]) for k in (1, 2)),
        ("series", row["resistance_series"]),
        ("leak", 1 / row["resistance_shunt"]),
    )
    minimizer = lmfit.Minimizer(_errors, parameters, fcn_args=(v, i))
    result = minimizer.leastsq()
    try:
        found = timed(lambda: lmfit.conf_interval(minimizer, result, sigmas=[0.95]))
    except (ValueError, lmfit.minimizer.MinimizerException):
        return np.nan, 0.0
    return found.busy, np.isfinite([[x[0][1], x[-1][1]] for x in found.value.values()]).mean()


def double_diode(quick: bool) -> Rows:
    """95% intervals of all seven parameters, on 100 points with 0.1% of noise"""
    curves = pvjax.simulate(
        TRUTH, "double_diode", sigma_current=7.6e-4, repeats=20 if quick else 200
    )
    result = pvjax.fit(curves, "double_diode")
    ours, table = warm(result.intervals, 3)[0], result.to_frame()
    with warnings.catch_warnings(action="ignore"):
        each = [
            _lmfit(curves.voltage[k], curves.current[k], table.iloc[k])
            for k in range(3 if quick else 20)
        ]
    seconds, found = np.nanmean(each, axis=0)
    reached = 1 - ours.value["warnings"].str.count("not_reached").mean() / 2
    rows = [("pvjax", ours.busy / len(curves), reached), ("lmfit", seconds, found)]
    return [
        {
            "method": name,
            "CPU ms a curve": 1e3 * busy,
            "ends found": share,
            "ratio": busy / rows[0][1],
        }
        for name, busy, share in rows
    ]
