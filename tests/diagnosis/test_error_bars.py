"""Error bars against the scatter of simulated sweeps about their known truth."""

import numpy as np
import pandas as pd
import pytest
from pvlib import pvsystem

from pvjax import fit
from tests.faults import (
    GIVEN,
    KEY,
    MODULE,
    THERMAL,
    capacitor_sweeps,
    noisy_sweeps,
    sweep,
    wandering,
)
from tests.samples import modules

TRUTH = MODULE | dict(KEY) | {"fill_factor": KEY["p_mp"] / KEY["i_sc"] / KEY["v_oc"]}
PARAMETERS = ["photocurrent", "resistance_series", "nNsVth"]
KEY_POINTS = ["i_sc", "v_oc", "p_mp"]


def coverage(table, names, truth=TRUTH):
    return np.array(
        [np.mean(abs(table[n] - truth[n]) <= 1.96 * table[f"{n}_stderr"]) for n in names]
    )


def width(table, names):
    return np.array([table[f"{name}_stderr"].median() / table[name].std() for name in names])


@pytest.mark.parametrize("points", [100, 1000])
@pytest.mark.parametrize(
    "kind", ["white", "ar0.5", "ar0.9", "voltage0.0003", "voltage0.001", "bits0.3"]
)
def test_intervals_cover_the_truth_and_are_not_merely_wide(kind, points):
    table = fit(noisy_sweeps(kind, points, 1500), **GIVEN).to_frame()
    low, high = (0.92, 0.97) if kind == "white" else (0.90, 0.98)
    assert np.all((low <= coverage(table, PARAMETERS)) & (coverage(table, PARAMETERS) <= high))
    # Slight voltage noise is hard to tell from none in 100 points, which costs Voc some coverage.
    spread = 0.045 if (kind, points) == ("voltage0.0003", 100) else 0.03
    assert np.all(abs(coverage(table, KEY_POINTS) - 0.95) <= spread)
    assert np.all(
        abs(width(table, [*PARAMETERS, *KEY_POINTS, "i_mp", "v_mp", "fill_factor"]) - 1) < 0.4
    )
    assert table["warnings"].str.contains("correlated_residuals").mean() < 0.02


@pytest.mark.parametrize(
    "kind", ["white", "ar0.5", "ar0.8", "voltage0.0003", "voltage0.001", "bits0.3"]
)
def test_short_sweeps(kind):
    table = fit(noisy_sweeps(kind, 30, 2000), **GIVEN).to_frame()
    assert np.all(coverage(table, PARAMETERS) >= 0.85)
    assert np.all(abs(width(table, PARAMETERS) - 1) < 0.45)


@pytest.mark.parametrize("points", [100, 1000])
def test_a_converter_with_no_noise_before_it(points):
    v, i, truth = modules(400, points, noise=0)
    step = i[:, :1] * np.random.default_rng(0).uniform(1.05, 1.5, (400, 1)) / 1024
    covered = coverage(fit((v, np.round(i / step) * step)).to_frame(), PARAMETERS, truth)
    assert np.all(abs(covered - 0.94) <= 0.045)


@pytest.mark.parametrize("case", ["sigmas", "pool", "cauchy", "both sigmas"])
def test_weights_pools_and_robust_losses_stay_calibrated(case):
    rng, (v, i) = np.random.default_rng(1), sweep()
    sigma = np.linspace(0.003, 0.03, 100) if case == "sigmas" else 0.009
    data = v, i + sigma * wandering(rng, 0.7, (1200, 100))
    options = {
        "sigmas": {"sigma_current": sigma},
        "pool": {"pool": np.arange(1200) // 3},
        "cauchy": {"loss": "cauchy", "loss_scale": 0.02},
        "both sigmas": {"sigma_current": 0.009, "sigma_voltage": 0.04},
    }[case]
    if case == "both sigmas":
        data = noisy_sweeps("voltage0.001", 100, 600)
    table = fit(data, **options).to_frame()
    assert np.all(abs(coverage(table, PARAMETERS) - 0.945) <= 0.04)
    assert np.all(abs(width(table, PARAMETERS) - 1) < 0.3)


@pytest.mark.parametrize(("points", "voltage_noise"), [(100, 1e-3), (2000, 1e-3), (2000, 3e-3)])
def test_capacitor_sweeps_stay_calibrated(points, voltage_noise):
    table = fit(capacitor_sweeps(points, voltage_noise, 200), **GIVEN).to_frame()
    assert np.all(coverage(table, PARAMETERS) >= 0.86)
    assert np.all(abs(width(table, PARAMETERS) - 1) < 0.4)


def test_a_spare_diode_does_not_spoil_the_errors_of_the_key_points():
    table = fit(noisy_sweeps("ar0.8", 60, 200), "double_diode", **GIVEN).to_frame()
    assert table["warnings"].str.contains("second_diode_not_needed").mean() > 0.3
    for name in KEY_POINTS:
        assert (table[f"{name}_stderr"] / table[name].std()).between(0.1, 5).all(), name


def test_the_noise_model_leaves_the_fitted_values_alone():
    v, i = noisy_sweeps("ar0.9", 100, 1)
    row = fit((v, i)).to_frame().iloc[0]
    x = row[list(MODULE)].to_numpy(float)

    def cost(x):
        return np.sum((pvsystem.i_from_v(v[0], *x) - i[0]) ** 2)

    assert all(cost(x * (1 + d)) > cost(x) for d in np.r_[np.eye(5), -np.eye(5)] * 1e-4)


def test_a_model_that_is_systematically_off_is_flagged():
    v, u = np.linspace(0, 0.66, 100), np.linspace(-0.1, 0.8, 20_000)
    j = 1 - 2e-11 * np.expm1(u / THERMAL) - 3e-6 * np.expm1(u / 2 / THERMAL) - u / 200
    i = np.interp(v, u - 0.04 * j, j) + np.random.default_rng(0).normal(0, 1.5e-4, (50, 100))
    assert fit((v, i)).to_frame()["warnings"].str.contains("correlated_residuals").mean() > 0.9


def test_sandias_noisy_sweeps(public_data):
    covered = []
    for case in ("case3a", "case3b"):
        truth = pd.read_csv(public_data / f"ivcurves/{case}.csv").iloc[0]
        table = fit(public_data / f"ivcurves/{case}.json", temp_cell=25).to_frame()
        names = [*PARAMETERS[:2], "ideality_factor"]
        covered += list(coverage(table, names, truth.rename({"n": "ideality_factor"})))
    assert np.mean(covered) >= 0.8
