"""No wrong answer is marked ok, and each warning names the true cause."""

import numpy as np
import pytest
from pvlib import pvsystem, singlediode

import pvjax
from pvjax import InputError, fit
from pvjax.cli import main
from tests.faults import (
    GIVEN,
    KEY,
    MODULE,
    THERMAL,
    noisy_sweeps,
    stepped,
    sweep,
    wandering,
    with_gross_errors,
)
from tests.samples import CELL, cell, modules

CELL_GIVEN = {"temp_cell": 25, "cells_in_series": 1}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def one(*arguments, **options):
    return fit(*arguments, **options).to_frame().iloc[0]


def has(table, code):
    return table["warnings"].str.contains(code)


@pytest.mark.parametrize("points", [50, 100, 300])
def test_gross_errors_are_left_out(rng, points):
    v, i, truth = modules(400, points, noise=1e-3)
    spoilt, bad = with_gross_errors(rng, i)
    table, power = fit((v, spoilt)).to_frame(), pvsystem.singlediode(**truth)["p_mp"]
    good = (abs(table["nNsVth"] / truth["nNsVth"] - 1) < 0.05) & (
        abs(table["p_mp"] / power - 1) < 0.003
    )
    assert good.mean() >= 0.97 and np.mean(table["points_left_out"] == bad.sum(axis=1)) >= 0.96
    assert np.mean(abs(table["measured_p_mp"] / power - 1) < 0.01) >= 0.97
    assert not fit((v, spoilt), keep_outliers=True).to_frame().pipe(has, "outliers").any()


@pytest.mark.parametrize("kind", ["white", "ar0.9", "voltage0.001", "bits0"])
@pytest.mark.parametrize("points", [30, 100, 1000])
def test_clean_curves_keep_their_points_and_get_no_warning(kind, points):
    table = fit(noisy_sweeps(kind, points, 400), **GIVEN).to_frame()
    alarming = table["warnings"].str.replace(r"(unidentified|at_bound):\w+;?", "", regex=True) != ""
    assert np.mean(table["points_left_out"] > 0) <= 0.01 and alarming.mean() <= 0.015
    assert set(table["status"]) == {"ok"}


@pytest.mark.parametrize(
    ("place", "value"), [(90, 0), (95, 9), (0, 11.7), (0, 0), (40, 900), (99, -5)]
)
def test_one_bad_point_is_marked_everywhere(rng, tmp_path, place, value):
    v, i = sweep()
    i += rng.normal(0, 0.009, 100)
    i[place] = value
    result = fit((v, i), **GIVEN)
    row = result.to_frame().iloc[0]
    assert (row["status"], row["warnings"], row["points_left_out"]) == ("ok", "outliers", 1)
    assert row["ideality_factor"] == pytest.approx(1.05, rel=0.02)
    assert row["measured_i_sc"] == pytest.approx(KEY["i_sc"], rel=0.005)
    result.save(tmp_path / "out.csv")
    for each in (result, pvjax.load_results(tmp_path / "out.csv", (v, i))):
        assert list(np.flatnonzero(each.points()["outlier"])) == [place]
    (mark,) = (x for x in result.plot("iv").axes[0].lines if x.get_label() == "left out")
    assert list(mark.get_ydata()) == [value]


def test_a_noisy_tail_of_zeros_is_left_out(rng):
    v, i = sweep(56, 1.1)
    data = v, np.maximum(i, 0) + rng.normal(0, 0.009, 56)
    result = fit(data, "auto", **GIVEN)
    row = result.to_frame().iloc[0]
    assert (row["model"], row["status"], row["warnings"]) == ("single_diode", "ok", "outliers")
    assert row["resistance_series"] == pytest.approx(0.35, rel=0.05)
    assert list(result.points()["outlier"][-5:]) == [True] * 5
    assert one(data, keep_outliers=True)["points"] == 56


@pytest.mark.parametrize("points", [56, 200])
@pytest.mark.parametrize("light", [0.97, 0.9, 0.2])
def test_a_step_is_found_and_never_trimmed(rng, points, light):
    v, _ = sweep(points, 0.999)
    table = fit((v, stepped(v, 1, 1, light) + rng.normal(0, 0.009, (40, points)))).to_frame()
    assert has(table, "bypass_steps").mean() >= 0.8 and set(table["points"]) == {points}


@pytest.mark.parametrize("correlation", [0.8, 0.95])
def test_a_drifting_lamp_is_neither_a_step_nor_a_kink(rng, correlation):
    v, i = sweep(150)
    table = fit((v, i + 0.07 * wandering(rng, correlation, (200, 150)))).to_frame()
    assert not has(table, "bypass_steps|s_shape").any()


@pytest.mark.parametrize("lowest", [-5, -12])
def test_reverse_breakdown_is_named_and_can_be_cut_off(rng, lowest, tmp_path, capsys):
    u = np.r_[np.linspace(lowest, 0, 50, endpoint=False), np.linspace(0, 0.68, 50)]
    breakdown = {"breakdown_factor": 0.1, "breakdown_voltage": -15}
    i, v, _ = singlediode.bishop88(u, 9, 1e-10, 0.005, 20, 1.05 * THERMAL, **breakdown)
    i += rng.normal(0, 0.009, 100)
    row = one((v, i), **CELL_GIVEN)
    assert row["status"] == "ok" and {"reverse_breakdown", "cropped"} <= {
        *row["warnings"].split(";")
    }
    assert row["ideality_factor"] == pytest.approx(1.05, rel=0.03)
    row = one((v, i), keep_outliers=True, **CELL_GIVEN)
    assert row["status"] == "poor_fit" and "reverse_breakdown" in row["warnings"]
    assert "--voltage-range" in row["message"]
    result = fit((-v, i), voltage_range=(-1, None), **CELL_GIVEN)
    row = result.to_frame().iloc[0]
    assert row["status"] == "ok" and row["ideality_factor"] == pytest.approx(1.05, rel=0.03)
    assert row["points"] == np.sum(v >= -1) == len(result.points()) == 100 - row["points_left_out"]
    np.savetxt(tmp_path / "in.csv", np.c_[v, i], delimiter=",", header="V,I")
    for words in (["-1:"], ["-1", "none"], ["-1", "9"]):
        assert main(["fit", "--voltage-range", *words, str(tmp_path / "in.csv")]) == 0
        assert "1 ok" in capsys.readouterr().err


@pytest.mark.parametrize("wrong", [(1, 0), 5, (0, "1"), (np.nan, 1)])
def test_a_wrong_range_is_refused(wrong):
    with pytest.raises(InputError, match="voltage_range"):
        fit(cell(), voltage_range=wrong)


def test_an_empty_range_is_named():
    assert "--voltage-range" in one(cell(), voltage_range=(5, 6))["message"]


@pytest.mark.parametrize("photocurrent", [0, 0.03])
def test_magnitudes_get_their_sign_back(rng, photocurrent):
    v = np.linspace(-1, 0.8, 100)
    i = pvsystem.i_from_v(v, photocurrent, 1e-9, 2, 1e4, 1.5 * THERMAL) * rng.normal(1, 0.003, 100)
    row = one((v, np.abs(i)), **CELL_GIVEN)
    assert "unsigned_current" in row["warnings"] and row["status"] == "ok"
    assert (row["ideality_factor"], row["resistance_series"]) == pytest.approx((1.5, 2), rel=0.05)


def test_a_dim_cell_is_right_where_it_delivers_power():
    v, u = np.linspace(-0.1, 1.2, 100), np.linspace(-0.3, 1.5, 200_000)
    j = 1e-5 - 1e-19 * np.expm1(u / 1.2 / THERMAL) - 1e-12 * np.expm1(u / 2.2 / THERMAL) - u / 2e6
    data = v, np.interp(v, u - 30 * j, j)
    row = one(data)
    assert row["status"] == "ok" and "cropped" in row["warnings"]
    assert row["p_mp"] == pytest.approx(np.max((u - 30 * j) * j), rel=0.005)
    row = one(data, voltage_range=(None, 1.2))
    assert row["objective"] == "relative" and "relative_errors" in row["warnings"]
    assert row["p_mp"] == pytest.approx(np.max((u - 30 * j) * j), rel=0.02)
    assert "power_quadrant" in one(data, sigma_current=1e-3)["warnings"]
    dim = (2e-6, 1e-12, 10, 1e7, 1.6 * THERMAL)
    row = one((v, pvsystem.i_from_v(v, *dim)))
    assert row["p_mp"] == pytest.approx(pvsystem.singlediode(*dim)["p_mp"], rel=1e-3)


def test_a_voc_that_the_sweep_cannot_fix_is_empty(rng):
    v, i = sweep(100, 0.8)
    table = fit((v, i + rng.normal(0, 0.009, (100, 100)))).to_frame()
    assert not (abs(table["v_oc"] / KEY["v_oc"] - 1) > 0.05).any() and has(table, "no_knee").all()
    assert table["i_sc"].notna().all() and table["fill_factor"].isna().all()
    assert one((v, i))["v_oc"] == pytest.approx(KEY["v_oc"])


@pytest.mark.parametrize(
    ("volts", "amps", "options", "code", "advice"),
    [
        (1, 1, {"temp_cell": 298.15}, "temp_cell", "kelvin"),
        (1, 1, {"cells_in_series": 120}, "ideality_factor", "half-cells"),
        (20, 1, {}, "ideality_factor", "string"),
        (1000 / 60, 1, {"cells_in_series": 1}, "ideality_factor", "mV"),
        (1 / 60, 4, {"cells_in_series": 1, "area": 1, "irradiance": 1000}, "efficiency", "mA"),
    ],
)
def test_slips_are_named(volts, amps, options, code, advice):
    v, i = sweep()
    row = one((v * volts, i * amps), **GIVEN | options)
    assert f"implausible:{code}" in row["warnings"].split(";") and advice in row["message"]


def test_swapped_axes_an_impossible_fill_factor_and_a_missing_cell_count(rng):
    v, i = sweep()
    assert "swapped" in one((i + rng.normal(0, 0.009, 100), v), **GIVEN)["message"]
    square = {"nNsVth": 0.004, "saturation_current": 1e-62, "resistance_series": 0}
    row = one(cell(300, 0, 0.571, resistance_shunt=1e6, **square))
    assert "implausible:fill_factor" in row["warnings"]
    row = one((v * 0.93, i))
    assert "about 60 silicon cells" in row["message"] and "implausible" not in row["warnings"]


def test_an_led_and_a_resistive_cell_are_not_dead(rng):
    v = np.linspace(2.6, 3.3, 20)
    i = pvsystem.i_from_v(v, 0, 4.5e-27, 2.2, np.inf, 1.812 * THERMAL) * rng.normal(1, 0.01, 20)
    row = one((v, -i), **CELL_GIVEN)
    assert row["status"] == "ok" and row["resistance_series"] == pytest.approx(2.2, rel=0.03)
    for series in (1, 30):
        row = one(cell(60, 0, 0.57, 1e-4 / series, resistance_series=series))
        assert "no_diode" not in row["warnings"] and "dead" not in row["message"]
    assert "no_diode" in one((v - 3, (3 - v) / 50 + rng.normal(0, 1e-5, 20)))["warnings"]


def test_a_saturation_current_known_to_a_factor_of_two_is_identified():
    table = fit(modules(300, 30, noise=0.004)[:2]).to_frame()
    spread = table["saturation_current_stderr"] / table["saturation_current"]
    flagged = has(table, "unidentified:saturation_current")
    assert spread.between(0.4, 0.7).any() and not flagged[spread < 1].any()
    assert flagged[spread > 1.2].all()


def test_sweeps_that_disagree_are_not_one_fit(rng):
    v, i = sweep(40)
    noisy = i + rng.normal(0, 0.009, (3, 40))
    assert one((v, noisy), pool=True)["status"] == "ok"
    apart = one((v * [[1], [0.96], [0.92]], noisy), pool=True)
    loop = one((np.r_[v, v[::-1] * 0.95], np.r_[noisy[0], noisy[1, ::-1]]))
    for row in (apart, loop):
        assert row["status"] == "poor_fit" and "sweeps_disagree" in row["warnings"]
    assert one((np.r_[v, v[::-1]], np.r_[noisy[0], noisy[1, ::-1]]))["status"] == "ok"


def test_masks_in_a_list_are_honoured():
    v, i = cell()
    masked = np.ma.masked_greater(np.where(np.arange(30) == 5, 99, i), 20)
    assert one(([v], [masked]), keep_outliers=True)["nNsVth"] == pytest.approx(CELL["nNsVth"])


def test_simulate_says_what_its_temperature_does():
    parameters = {k: x for k, x in MODULE.items() if k != "nNsVth"} | {"ideality_factor": 63}
    with pytest.warns(UserWarning, match="only the thermal voltage"):
        pvjax.simulate(parameters, temp_cell=65)


def test_the_default_double_diode_stays_physical_and_knows_when_it_is_not_needed(rng):
    v, u = np.linspace(0, 0.66, 100), np.linspace(-0.1, 0.8, 20_000)
    j = 1 - 2e-11 * np.expm1(u / THERMAL) - 3e-6 * np.expm1(u / 2 / THERMAL) - u / 200
    single = pvsystem.i_from_v(v, 1, 5e-10, 0.04, 200, 1.2 * THERMAL)
    for i, share in ((single, 1), (np.interp(v, u - 0.04 * j, j), 0)):
        data = v, i + rng.normal(0, 5e-4, (30, 100))
        table = fit(data, "double_diode", **CELL_GIVEN).to_frame()
        assert table["ideality_factor_1"].min() > 0.89
        assert has(table, "second_diode_not_needed").mean() == pytest.approx(share, abs=0.15)
    assert set(fit(data, "auto", **CELL_GIVEN).to_frame()["model"]) >= {"double_diode"}


def test_amorphous_never_ends_above_the_truth(rng):
    x = rng.uniform(0.8, 1.25, (7, 40, 1)) * np.c_[[2.28, 4e-11, 6.8, 4900, 9.5, 3, 0]][:, None]
    x[6] = x[4] * np.log(x[0] / x[1]) * rng.uniform(1.02, 1.5, (40, 1))
    v_oc = singlediode.bishop88_v_from_i(0, *x[..., 0], method="brentq")
    u = np.linspace(0.07, 1, 100) * v_oc[:, None]
    i, v, _ = singlediode.bishop88(u, *x, breakdown_voltage=-1e5)
    noise = rng.normal(0, 3e-5, i.shape)
    rmse = fit((v, i + noise), "amorphous").to_frame()["rmse"]
    assert np.all(rmse <= np.sqrt(np.mean(noise**2, axis=1)))


@pytest.mark.parametrize(
    ("name", "cells", "step"), [("mitsubishi_3585", 36, 24), ("sdle_500", 60, 4)]
)
def test_auto_stays_physical_outdoors(public_data, name, cells, step):
    curves = pvjax.read(public_data / f"outdoor/{name}.csv.gz", cells_in_series=cells)[::step]
    table = fit(curves, "auto").to_frame()
    low = table.filter(regex=r"^ideality_factor(_\d)?$").min(axis=1) < 0.6
    wrong = (low & ~has(table, "implausible")) | table["model"].str.startswith("opposed")
    assert np.mean(wrong & (table["status"] == "ok")) <= 0.01
