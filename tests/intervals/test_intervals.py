"""Intervals against known truths, and against SciPy's refits on pvlib's current."""

import shlex
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pvlib import pvsystem
from scipy.optimize import approx_fprime, least_squares
from scipy.stats import t as student

import pvjax
from pvjax import InputError
from pvjax.cli import main
from pvjax.intervals import march, profiles
from pvjax.results.readable import as_range
from tests.profiles import KINDS, coverage, sweeps

THERMAL = 0.025692579
ONE = KINDS["faint shunt"][1] | {"resistance_shunt": 55.0}


@pytest.mark.parametrize(("memory", "least"), [(0, 0.91), (0.8, 0.88)])
@pytest.mark.parametrize("kind", KINDS)
def test_coverage(kind, memory, least):
    model, truth = KINDS[kind]
    found = pvjax.fit(sweeps(model, truth, 200, memory), model).intervals()
    assert len(found) == 200 * len(truth) and coverage(found, truth).min() >= least
    assert found["warnings"].str.contains("not_reached").mean() < 0.01
    assert (
        (found["low"] <= found["value"] * (1 + 1e-9))
        & (found["value"] <= found["high"] * (1 + 1e-9))
    ).all()


def current(v, x):
    """Of one or two diodes, by bisection. `x` has Iph, the ln I0s, the ns, Rs and 1/Rsh."""
    logs, ideality = np.reshape(x[1:-2], (2, -1, 1))
    low, high = np.full(len(v), -2.0), np.full(len(v), 2.0)
    for _ in range(52):
        u = v + (i := (low + high) / 2) * x[-2]
        drawn = (np.exp(logs) * np.expm1(u / (ideality * THERMAL))).sum(axis=0)
        low, high = np.where(x[0] - drawn - u * x[-1] > i, (i, high), (low, i))
    return i


@pytest.mark.parametrize("kind", ["faint shunt", "strong second diode"])
def test_a_refit_at_each_end_is_at_the_threshold(kind):
    model, truth = KINDS[kind]
    names = sorted(truth, key=lambda x: "psir".index(x[0]))
    coordinate = {"s": np.log, "resistance_shunt": np.reciprocal}

    def x_of(name, value):
        return coordinate.get(name, coordinate.get(name[0], float))(value)

    curves = sweeps(model, truth, 3, seed=5)
    result = pvjax.fit(curves, model)
    ends, ratios = result.intervals().set_index(["curve", "parameter"]), []
    for k, row in result.to_frame().iterrows():
        v, i, spare = curves.voltage[k], curves.current[k], 100 - len(names)
        best, least = np.array([x_of(x, row[x]) for x in names]), 100 * row["rmse"] ** 2
        jacobian = approx_fprime(best, partial(current, v), 1e-6)
        white = np.sqrt(np.linalg.inv(jacobian.T @ jacobian)[0, 0] * least / spare)
        if row["photocurrent_stderr"] > 1.02 * white:  # its noise looks coloured, so t is larger
            continue
        lower = np.array([{"i": 0.9, "s": -np.inf}.get(x[0], 0) for x in names])
        for place, name in enumerate(names):
            for side in ("low", "high"):
                if f"open:{side}" in ends.loc[(k, name), "warnings"]:
                    continue
                x = np.delete(best, place)
                for held in np.linspace(best[place], x_of(name, ends.loc[(k, name), side]), 4)[1:]:
                    bounds = np.delete(lower, place), np.inf
                    refit = least_squares(
                        lambda x, a, b, v, i: current(v, np.insert(x, a, b)) - i,
                        np.maximum(x, bounds[0] + 1e-9), bounds=bounds, x_scale="jac",
                        args=(place, held, v, i), diff_step=1e-6, gtol=None, ftol=1e-6,
                    )  # fmt: skip
                    x = refit.x
                ratios.append(
                    (2 * refit.cost - least) / (least / spare * student.ppf(0.975, spare) ** 2)
                )
    assert len(ratios) > 15 and list(ratios) == pytest.approx([1] * len(ratios), abs=0.03)


def widths(result):
    found, table = result.intervals(), result.to_frame()
    errors = [table[f"{name}_stderr"][k] for k, name in zip(found["curve"], found["parameter"])]
    return (found["high"] - found["low"]) / (2 * 1.96 * np.array(errors))


def test_a_well_fixed_diode_agrees_with_its_standard_errors():
    np.testing.assert_allclose(widths(pvjax.fit(sweeps("single_diode", ONE, 40))), 1, atol=0.1)


def test_the_fits_own_points_and_weights_are_followed():
    curves = sweeps("single_diode", ONE, 1)
    v, i, rng = curves.voltage[0], curves.current[0], np.random.default_rng(0)
    spiked = np.where(np.arange(100) == 40, 0.3, i)
    dark = pvjax.simulate(
        ONE | {"photocurrent": 0}, voltage=np.linspace(-0.2, 0.6, 100), sigma_current="0.2%"
    )
    long = np.linspace(0, v[-1], 3000)
    exact = pvsystem.i_from_v(long, 0.76, 3e-7, 0.036, 55, 1.5 * THERMAL)
    shaken = long + 4e-3 * rng.normal(size=3000), exact + 2e-4 * rng.normal(size=3000)
    cases = {
        "outliers": pvjax.fit((v, spiked)),
        "dark": pvjax.fit(dark),
        "voltage_noise": pvjax.fit(shaken),
        "": pvjax.fit((v, i), sigma_current=np.linspace(1, 3, 100), fixed={"resistance_shunt": 55}),
    }
    for code, result in cases.items():
        assert code in result.to_frame()["warnings"][0]
        found = result.intervals()
        assert len(found) == (4 if code in ("dark", "") else 5) and not found["warnings"].any(), (
            code
        )
        np.testing.assert_allclose(widths(result), 1, atol=0.12, err_msg=code)


def test_open_ends_a_better_optimum_and_an_end_that_was_not_reached(monkeypatch):
    curves = sweeps("single_diode", ONE | {"resistance_shunt": np.inf}, 1)
    shunt = pvjax.fit(curves).intervals().set_index("parameter").loc["resistance_shunt"]
    assert (
        shunt["high"] == np.inf and 300 < shunt["low"] < 3000 and shunt["warnings"] == "open:high"
    )
    bounded = pvjax.fit(curves, bounds={"ideality_factor": (1, 1.49)}).intervals().iloc[-1]
    assert bounded["high"] == pytest.approx(1.49) and "open:high" in bounded["warnings"]
    assert pvjax.fit(curves, refine=False).intervals()["warnings"].str.contains("better").all()
    monkeypatch.setattr(march, "MOST_ROUNDS", 1)
    monkeypatch.setattr(profiles, "_program", profiles._program.__wrapped__)
    monkeypatch.setattr("pvjax.runtime.cache.path_of", lambda name: None)
    assert "not_reached:low" in pvjax.fit(curves).intervals()["warnings"][0]


def test_the_command_saved_results_and_wrong_calls(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    curves = sweeps("single_diode", ONE | {"resistance_shunt": 5000.0}, 2)
    pvjax.Curves(curves.voltage[[0, 1, 1]], curves.current[[0, 1, 1]] * [[1], [np.nan], [1]]).save(
        "a.csv"
    )
    assert main(shlex.split("fit a.csv --intervals --level 0.9 -o r.csv")) == 0
    assert "90% intervals" in (printed := capsys.readouterr().out) and "> " in printed
    expected = pvjax.fit("a.csv").intervals(0.9)
    assert set(expected["curve"]) == {0, 2}
    for found in (
        pd.read_csv("r.intervals.csv"),
        pvjax.load_results("r.csv", "a.csv").intervals(0.9),
    ):
        np.testing.assert_allclose(found[["low", "high"]], expected[["low", "high"]], 1e-9)
    for call, text in (
        (pvjax.load_results("r.csv").intervals, "data"),
        (lambda: pvjax.fit("a.csv").intervals(95), "between 0 and 1"),
    ):
        with pytest.raises(InputError, match=text):
            call()
    assert main(shlex.split("fit a.csv --intervals --loss huber")) == 2


def test_the_plot_passes_through_the_interval():
    result = pvjax.fit(sweeps("single_diode", ONE, 1))
    panels, found = result.plot("profile").axes, result.intervals()
    for axes, (_, row) in zip(panels, found.iterrows(), strict=True):
        x, z = axes.lines[0].get_data()
        np.testing.assert_allclose(x[z == 1.96], row[["low", "high"]].astype(float), 1e-3)
    plt.close("all")


@pytest.mark.parametrize(
    ("name", "value", "error", "text"),
    [
        ("saturation_current_2", 1e-9, 1e-9, "1.4e-10 to 7.1e-09"),  # a factor of e^1.96
        ("resistance_shunt", 1000, 1000, "> 340"),
        ("resistance_shunt", 1000, 400, "560 to 4600"),
        ("resistance_series", 0.01, 0.02, "< 0.049"),
        ("ideality_factor", 2, np.inf, "any"),
        ("ideality_factor", 2, 0.1, ""),
        ("v_oc", 1, 1, ""),
    ],
)
def test_a_loose_parameter_is_shown_as_a_range_in_its_own_coordinate(name, value, error, text):
    assert as_range(name, value, error) == text
