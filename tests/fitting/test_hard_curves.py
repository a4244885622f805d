"""Error bars, verdicts, weights, and the models beyond one diode."""

import numpy as np
import pytest
from pvlib import pvsystem, singlediode
from scipy.optimize import curve_fit, least_squares, minimize

import pvjax
from pvjax import fit
from pvjax.study.papers.olikh import BOX, NAMES, set_of_ten, single_curve
from tests.samples import CELL, cell, modules

TRUTH = np.array(list(CELL.values()))


def one(*arguments, **options):
    return fit(*arguments, **options).to_frame().iloc[0]


def values(row):
    return row[list(CELL)].to_numpy(float)


def test_errors_and_correlations_match_scipy():
    v, i = cell(100, noise=1e-3, seed=1)
    result = fit((v, i))
    row = result.to_frame().iloc[0]
    _, covariance = curve_fit(
        lambda v, *x: pvsystem.i_from_v(v, *(x * values(row))), v, i, np.ones(5)
    )
    relative = np.sqrt(np.diag(covariance))
    assert list(row[[f"{name}_stderr" for name in CELL]]) == pytest.approx(
        relative * values(row), rel=1e-3
    )
    np.testing.assert_allclose(
        result.correlation(), covariance / np.outer(relative, relative), atol=1e-3
    )


def test_intervals_cover_the_truth():
    v, i, truth = modules(2000)
    table = fit((v, i)).to_frame()
    assert set(table["status"]) == {"ok"}
    for name, true in truth.items():
        trusted = ~table["warnings"].str.contains(":" + name.replace("nNsVth", "ideality"))
        covered = np.abs(table[name] - true) < 1.96 * table[f"{name}_stderr"]
        assert trusted.mean() > 0.8 and 0.93 <= covered[trusted].mean() <= 0.97


def test_a_sweep_that_stops_before_the_knee_is_flagged():
    for seed in range(10):
        row = one(cell(last=0.25, noise=1e-3, seed=seed))
        assert row["status"] == "poor_fit" and "no_knee" in row["warnings"]
        assert not row["ideality_factor_stderr"] < 0.3 * row["ideality_factor"]


@pytest.mark.parametrize("shade", [0.3, 0.6, 0.9])
@pytest.mark.parametrize("shaded", [1, 2])
def test_bypass_steps(shade, shaded):
    i = np.linspace(0, 7.999, 4000)
    lit, dim = (
        np.maximum(pvsystem.v_from_i(i, 8 * s, 1e-9, 0.1, 200, 0.55), -0.5) for s in (1, shade)
    )
    v = np.linspace(0, 3 * lit[0] - 1, 100)
    current = np.interp(v, ((3 - shaded) * lit + shaded * dim)[::-1], i[::-1])
    row = one((v, current + np.random.default_rng(0).normal(0, 0.01, 100)))
    assert row["status"] == "poor_fit" and "bypass_steps" in row["warnings"]


def test_a_dark_curve_is_fitted_over_all_its_decades():
    truth = {"photocurrent": 0, "saturation_current": 1e-12, "resistance_shunt": 1e8}
    v, i = cell(100, -0.5, 1.2, **truth)
    row = one((v, -i * (1 + 0.01 * np.random.default_rng(0).normal(size=100))))
    assert (row["status"], row["objective"], row["photocurrent"]) == ("ok", "relative", 0)
    assert values(row) == pytest.approx(list((CELL | truth).values()), rel=0.03)


def test_pooling_with_weights_matches_scipy():
    v, i = cell(10)
    sigma = np.linspace(1e-4, 3e-3, 10)
    sweeps = i + sigma * np.random.default_rng(0).normal(size=(6, 10))
    table = fit(
        (v, sweeps * [[1], [-1], [1], [1], [1], [1]]), pool=list("aaabbb"), sigma_current=sigma
    ).to_frame()
    assert table[["curve", "sweeps", "points"]].values.tolist() == [["a", 3, 30], ["b", 3, 30]]
    theirs = least_squares(
        lambda x: ((pvsystem.i_from_v(v, *(x * TRUTH)) - sweeps[:3]) / sigma).ravel(),
        np.ones(5),
        xtol=1e-14,
        ftol=1e-14,
    )
    assert values(table.iloc[0]) == pytest.approx(theirs.x * TRUTH, rel=1e-4)
    assert table["objective_value"][0] == pytest.approx(np.sqrt(np.mean(theirs.fun**2)), rel=1e-8)


def test_the_voltage_objective_matches_scipy():
    v, i = cell(first=0.3, noise=1e-3)
    theirs = least_squares(
        lambda x: pvsystem.v_from_i(i, *(x * TRUTH)) - v,
        np.ones(5),
        bounds=(0, np.inf),
        xtol=1e-14,
        ftol=1e-14,
    )
    assert one((v, i), objective="voltage")["objective_value"] == pytest.approx(
        np.sqrt(np.mean(theirs.fun**2)), rel=1e-5
    )


def test_two_zone_reaches_a_minimum_of_its_definition():
    v, i = cell(noise=1e-3)
    upper = v > v[np.argmax(v * i)]

    def cost(x):
        zones = (
            pvsystem.i_from_v(v[~upper], *x) - i[~upper],
            pvsystem.v_from_i(i[upper], *x) - v[upper],
        )
        return sum(np.sqrt(np.mean(errors**2)) for errors in zones)

    row = one((v, i), objective="two_zone")
    assert (
        row["objective_value"] == pytest.approx(cost(values(row)), rel=1e-9)
        and row["status"] == "ok"
    )
    assert minimize(lambda x: cost(x * values(row)), np.ones(5), method="Nelder-Mead").fun > row[
        "objective_value"
    ] * (1 - 1e-6)


@pytest.mark.parametrize("loss", ["absolute", "cauchy"])
def test_other_losses_shrug_off_outliers(loss):
    v, i = cell(noise=1e-4)
    i[[4, 20]] += 0.05, -0.08
    row = one((v, i), loss=loss, keep_outliers=True)
    assert values(row) == pytest.approx(TRUTH, rel=0.04) != values(one((v, i), keep_outliers=True))
    assert 0 < row["nNsVth_stderr"] < 0.05 * row["nNsVth"]


def test_refinement_by_an_optax_optimiser():
    import optax

    row = one(pvjax.example(), refine=optax.adam(0.02))
    assert row["rmse"] == pytest.approx(7.7300627e-4, rel=1e-4) and row["status"] == "ok"


def test_amorphous_fits_down_to_the_noise():
    i, v, _ = singlediode.bishop88(
        np.linspace(10, 222, 100), 2.28, 4e-11, 6.8, 4900, 9.5, 1.5, 237.6, breakdown_voltage=-1e3
    )
    noise = np.random.default_rng(0).normal(0, 1e-3, (8, 100))
    table = fit((v, i + noise), "amorphous", cells_in_series=264, thickness=3e-5).to_frame()
    assert np.all(table["rmse"] <= np.sqrt(np.mean(noise**2, axis=1)))
    np.testing.assert_allclose(table["mu_tau"], 264 * 9e-10 / table["d2mutau"])


def test_the_double_diode_recovers_exact_cells_and_is_never_worse_than_their_truth():
    rng, count, thermal = np.random.default_rng(0), 48, pvjax.models.thermal_voltage()
    n1, n2, rs, rsh = rng.uniform([1, 1.7, 0.003, 20], [1.3, 3, 0.1, 3000], (count, 4)).T[..., None]
    i01 = np.exp(-0.6 / (n1 * thermal))
    i02 = np.exp(-0.6 / (n2 * thermal)) * 10 ** rng.uniform(-2.3, -0.2, (count, 1))
    u = 0.6 * np.linspace(0, 1, 30) ** 0.5
    i = 1 - i01 * np.expm1(u / (n1 * thermal)) - i02 * np.expm1(u / (n2 * thermal)) - u / rsh
    names = list(pvjax.models.double_diode.parameter_names)
    exact = fit((u - i * rs, i), "double_diode").to_frame()
    np.testing.assert_allclose(exact[names], np.hstack([n1**0, i01, i02, n1, n2, rs, rsh]), 1e-6)
    noise = rng.normal(0, 1e-3, i.shape)
    noisy, single = (
        fit((u - i * rs, i + noise), model).to_frame()["rmse"]
        for model in ("double_diode", "single_diode")
    )
    assert np.all(noisy <= np.minimum(np.sqrt(np.mean(noise**2, axis=1)), single * (1 + 1e-6)))


def test_all_eight_parameters_of_the_s_curves_are_recovered():
    for seed in range(5):
        table = fit(
            [single_curve(), set_of_ten()], "opposed_two_diode", bounds=BOX, seed=seed
        ).to_frame()
        np.testing.assert_allclose(
            table[list(NAMES)], table[[f"true_{name}" for name in NAMES]], rtol=1e-6
        )
        assert set(table["status"]) == {"ok"}


def test_auto_picks_the_simplest_model_that_the_data_supports():
    v, i, _ = modules(200)
    assert np.mean(fit((v, i), "auto").to_frame()["model"] == "single_diode") >= 0.95
    kinked = dict(
        zip(
            pvjax.models.opposed_three_diode.parameter_names,
            (0.03, 1e-8, 1e-5, 1.6, 1.6, 900, 300, 1, 1e-5, 1.6),
        )
    )
    curve = pvjax.simulate(
        kinked, "opposed_three_diode", voltage=np.linspace(-0.3, 0.95, 100), sigma_current=3e-5
    )
    assert "s_shape" in one(curve)["warnings"]
    row = one(curve, "auto")
    assert (row["model"], row["status"]) == ("opposed_three_diode", "ok")
    assert row["rmse"] == row["rmse_opposed_three_diode"] < 3.5e-5
    assert np.isnan(row["rmse_opposed_two_diode"])  # all three diodes are seen, so it is not tried
    assert one(curve, "opposed_two_diode")["rmse"] > 3.5e-5

    values = (0.01, 1e-8, 2e-3, 2, 2.5, 3000, 200, 5)
    kinked = dict(zip(pvjax.models.opposed_two_diode.parameter_names, values))
    curve = pvjax.simulate(
        kinked, "opposed_two_diode", voltage=np.linspace(0, 1.3, 100), sigma_current=1e-5
    )
    assert one(curve, "auto")["model"] == "opposed_two_diode"


def test_measured_s_curves(public_data):
    table = fit(public_data / "s_shape", "auto").to_frame()
    assert set(table["model"]) == {"opposed_three_diode"}
    assert not table["points_left_out"].any()
    assert np.all(table["rmse"].iloc[[0, 4]] <= 1.01 * np.array([4.023e-5, 4.391e-5]))
    two = fit(public_data / "s_shape", "opposed_two_diode", keep_outliers=True).to_frame()
    assert np.all(two["rmse"].iloc[[0, 4]] <= 1.01 * np.array([9.387e-4, 7.572e-4]))
    assert set(fit(public_data / "s_shape").to_frame()["status"]) == {"poor_fit"}
