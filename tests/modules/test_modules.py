"""Whole-module models. pvlib makes the data, and works out what the parameters predict."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib import pvsystem

import pvjax
from pvjax import InputError, fit_datasheet, fit_module
from pvjax.cli import main
from pvjax.modules.laws import LAWS

POINTS = ["i_sc", "v_oc", "i_mp", "v_mp"]
SILICON = {
    "alpha_sc": 0.004, "I_L_ref": 9.0, "I_o_ref": 2e-10, "R_s": 0.3, "R_sh_ref": 400.0,
    "EgRef": 1.15,
}  # fmt: skip
TRUTHS = {
    "desoto": SILICON | {"a_ref": 1.6, "dEgdT": -0.0002677},
    "cec": SILICON | {"a_ref": 1.6, "dEgdT": -0.0002677, "Adjust": 8.0},
    "pvsyst": SILICON
    | {
        "gamma_ref": 1.05,
        "mu_gamma": -3e-4,
        "R_sh_0": 1800.0,
        "R_sh_exp": 5.5,
        "cells_in_series": 60,
    },
}
SHEET = {
    "i_sc": 9.5, "v_oc": 39.7, "i_mp": 8.9, "v_mp": 32.1, "alpha_sc": 0.00475, "beta_voc": -0.1191,
    "gamma_pmp": -0.4, "cells_in_series": 60,
}  # fmt: skip


def circuit(model, parameters, irradiance, temp_cell):
    return getattr(pvsystem, f"calcparams_{model}")(irradiance, temp_cell, **parameters)


def key_points(model, parameters, irradiance, temp_cell):
    return pvsystem.singlediode(*circuit(model, parameters, irradiance, temp_cell), method="newton")


def matrix(model="pvsyst", truth=None, temperatures=(15, 25, 50, 75)):
    light, warmth = (
        x.ravel() for x in np.meshgrid([100.0, 200, 400, 600, 800, 1000, 1100], temperatures)
    )
    table = key_points(model, truth or TRUTHS[model], light, warmth)[POINTS]
    return table.assign(irradiance=light, temp_cell=warmth, cells_in_series=60)


def outdoors(model="pvsyst", count=60, seed=0, sensor=0.0, metadata=None, spoil=lambda v, i: None):
    rng = np.random.default_rng(seed)
    light, warmth = rng.uniform(300, 1100, count), rng.uniform(15, 65, count)
    columns = [np.asarray(x)[:, None] for x in circuit(model, TRUTHS[model], light, warmth)]
    v = pvsystem.v_from_i(0, *columns) * np.linspace(0, 1, 100)
    i = pvsystem.i_from_v(v, *columns) + 0.002 * columns[0] * rng.normal(size=v.shape)
    spoil(v, i)
    light *= 1 + sensor * rng.normal(size=count)
    return pvjax.Curves(v, i, warmth, 60, irradiance=light, metadata=metadata)


@pytest.mark.parametrize("model", LAWS)
@given(st.floats(1, 1500), st.floats(-40, 90), st.floats(1, 3e5))
def test_the_laws_equal_pvlibs(model, irradiance, temp_cell, dark_shunt):
    truth = TRUTHS[model] | ({"R_sh_0": dark_shunt} if model == "pvsyst" else {})
    with jax.enable_x64(True):
        ours = jax.jit(LAWS[model].circuit)(irradiance, temp_cell, truth)
    light, log_i0, series, shunt, rate = map(float, ours)
    expected = circuit(model, truth, irradiance, temp_cell)
    np.testing.assert_allclose([light, np.exp(log_i0), series, 1 / shunt, 1 / rate], expected, 1e-8)


def test_silicon_and_thin_film_matrices_give_back_their_parameters_in_one_batch():
    rng, truths = np.random.default_rng(0), [TRUTHS["pvsyst"]]
    for gamma in np.linspace(1.3, 5, 12):
        shunt = 60 * 10 ** rng.uniform(0.7, 2)
        i0 = 1.2 * np.exp(-rng.uniform(0.8, 1.4) * max(1, gamma / 3.5) / (gamma * 0.0257))
        own = {"gamma_ref": gamma, "I_L_ref": 1.2, "I_o_ref": i0, "R_s": rng.uniform(1, 8)}
        own |= {"R_sh_ref": shunt, "R_sh_0": shunt * rng.uniform(2, 12), "alpha_sc": 8e-4}
        truths.append(truths[0] | own | {"EgRef": rng.uniform(1.5, 2.2)})
    data = pd.concat(matrix(truth=truth).assign(serial=f"m{k}") for k, truth in enumerate(truths))
    result = fit_module(data.sample(frac=1, random_state=0), group="serial")
    assert set(result.to_frame()["status"]) == {"ok"}
    for k, truth in enumerate(truths):
        assert result.parameters(f"m{k}") == pytest.approx(truth, rel=1e-3, abs=0)


@pytest.mark.parametrize("model", ["pvsyst", "desoto"])
def test_curves_give_a_model_that_predicts_and_translates(model):
    curves, truth = outdoors(model), TRUTHS[model]
    result = fit_module(curves, model)
    light, warmth = np.array([200.0, 1000, 1000]), np.array([10.0, 25, 70])
    ours = key_points(model, result.parameters(), light, warmth)
    np.testing.assert_allclose(ours["p_mp"], key_points(model, truth, light, warmth)["p_mp"], 1e-3)
    np.testing.assert_allclose(result.predict(light, warmth)[POINTS], ours[POINTS], 1e-7)
    assert result.predict(0, 20)["p_mp"][0] == 0
    moved = pvjax.fit(result.translate(curves)).to_frame()
    np.testing.assert_allclose(moved["p_mp"], key_points(model, truth, 1000, 25)["p_mp"], 3e-3)
    # What the diode leaves is scaled with the light, and so is the noise.
    scaled = pvjax.fit(curves).to_frame()["rmse"] * 1000 / curves.irradiance
    np.testing.assert_allclose(moved["rmse"], scaled, 0.03)
    same = result.translate(curves, curves.irradiance, curves.temp_cell)
    np.testing.assert_allclose(same.current, curves.current, atol=1e-12)


@pytest.mark.parametrize("sensor", [0, 0.005])
def test_error_bars_cover_the_truth_even_when_the_irradiance_is_off(sensor):
    curves = outdoors(count=2400, sensor=sensor, metadata={"month": np.arange(2400) % 80})
    table, truth = fit_module(curves, group="month").to_frame(), TRUTHS["pvsyst"]
    for name in ("I_L_ref", "alpha_sc", "R_s", "gamma_ref", "EgRef"):
        assert np.mean(abs(table[name] - truth[name]) < 1.96 * table[f"{name}_stderr"]) > 0.85
        assert (
            0.7
            < table[f"{name}_stderr"].median() / (1.4826 * abs(table[name] - truth[name]).median())
            < 1.4
        )


def test_shaded_bad_and_mislabelled_curves_are_left_out_and_counted():
    def spoil(v, i):
        i[:3] = np.where(v[:3] > 12, np.minimum(i[:3], 0.6 * i[:3, :1]), i[:3])
        i[3], i[4] = np.nan, 0.7 * i[4]

    result = fit_module(outdoors(spoil=spoil))
    row = result.to_frame().iloc[0]
    assert [row[f"left_out_{why}"] for why in ("shaded", "bad", "inconsistent")] == [3, 1, 1]
    assert row["used"] == 55 and "3 shaded" in row["message"] and row["status"] == "ok"
    assert row["I_L_ref"] == pytest.approx(9, rel=1e-3)


def test_what_the_conditions_cannot_fix_is_held_and_named():
    row = fit_module(matrix(temperatures=[25])).to_frame().iloc[0]
    assert {"held:EgRef", "held:mu_gamma", "held:alpha_sc"} == {*row["warnings"].split(";")}
    assert (row["EgRef"], row["mu_gamma"]) == (1.121, 0) and row["R_s"] == pytest.approx(0.3, 1e-4)
    row = fit_module(matrix().query("irradiance == 1000"), alpha_sc=0.004).to_frame().iloc[0]
    assert {"held:R_sh_0", "held:gamma_ref"} <= {*row["warnings"].split(";")}
    assert row["alpha_sc"] == 0.004 and row["R_sh_0"] == pytest.approx(4 * row["R_sh_ref"], 0.05)


def test_bounds_fixed_values_a_fit_result_and_wrong_calls():
    row = fit_module(matrix(), bounds={"R_s": (0, 0.25)}, fixed={"EgRef": 1.1}).to_frame().iloc[0]
    assert (
        row["R_s"] == pytest.approx(0.25)
        and row["EgRef"] == 1.1
        and "at_bound:R_s" in row["warnings"]
    )
    assert fit_module(pvjax.fit(outdoors())).predict(1000, 25)["p_mp"][0] == pytest.approx(
        key_points("pvsyst", TRUTHS["pvsyst"], 1000, 25)["p_mp"], 2e-3
    )
    assert fit_module(matrix().assign(irradiance=1.0)).to_frame()["status"][0] == "invalid"
    for data, options, text in (
        (matrix().drop(columns="temp_cell"), {}, "no temp_cell"),
        (pvjax.example("rtc_france"), {"group": "day"}, "irradiance|group"),
        (matrix(), {"fixed": {"Rs": 1}}, "R_s"),
        (matrix(), {"bounds": {"R_s": (2, 1)}}, "low, high"),
        (matrix(), {"model": "cec"}, "pvsyst"),
    ):
        with pytest.raises(InputError, match=text):
            fit_module(data, **options)


@pytest.mark.parametrize("model", ["cec", "desoto"])
def test_datasheets_are_met_or_say_what_gave_way(model):
    sheets = pvsystem.retrieve_sam("CECMod").T[::40]
    table = fit_datasheet(sheets, model).to_frame()
    good = (table["status"] != "invalid").to_numpy()
    assert good.mean() > 0.995 and list(table["module"]) == list(sheets.index)
    table, sheets = table[good].reset_index(), sheets[good].reset_index()
    assert (table[["R_s", "R_sh_ref"]] >= 0).all(axis=None)
    cool, at, hot = (
        key_points(model, table[list(LAWS[model].parameters)], 1000, t) for t in (24.9, 25, 25.1)
    )
    stated = sheets[["I_sc_ref", "V_oc_ref", "I_mp_ref", "V_mp_ref"]].to_numpy(float)
    np.testing.assert_allclose(at[POINTS[1:]], stated[:, 1:], 1e-5)
    np.testing.assert_allclose(at["i_sc"] / stated[:, 0] - 1, table["i_sc_error"], atol=1e-7)
    assert list(table["warnings"].str.contains(":i_sc")) == list(table["i_sc_error"] > 1e-4)
    if model == "cec":
        name, miss = "gamma_pmp", 500 * (hot - cool)["p_mp"] / at["p_mp"] / sheets["gamma_r"] - 1
    else:
        name, miss = "beta_voc", 5 * (hot - cool)["v_oc"] / sheets["beta_oc"] - 1
    np.testing.assert_allclose(miss.astype(float), table[f"{name}_error"], atol=1e-4)
    assert np.mean(abs(miss) < 1e-3) > 0.98 and np.mean(table["i_sc_error"] < 1e-4) > 0.7


def test_spellings_and_units_of_a_datasheet(tmp_path):
    expected = fit_datasheet(SHEET).parameters()
    (tmp_path / "a.csv").write_text(
        "Model;Isc (A);Voc [V];Impp (mA);Vmpp;α Isc (%/°C);beta_voc (mV/K);TC Pmax %/K;Cells\n"
        "=A;9,5;39,7;8900;32,1;0,05;-119,1;-0,4;60\n", "utf-8"
    )  # fmt: skip
    assert fit_datasheet(tmp_path / "a.csv").parameters("=A") == pytest.approx(expected, 1e-6)
    faults = {"v_mp": 41, "alpha_sc": 0.05, "beta_voc": -0.3, "gamma_pmp": -0.004, "i_mp": "?"}
    result = fit_datasheet(
        pd.DataFrame([SHEET | {name: x} for name, x in faults.items()] + [SHEET])
    )
    assert list(result.to_frame()["status"]) == ["invalid"] * 5 + ["ok"]
    assert [text.split()[0] for text in result.to_frame()["message"][:5]] == list(faults)
    with pytest.raises(InputError, match="v_mp is not below v_oc"):
        result.parameters(0)
    with pytest.raises(InputError, match="no gamma_pmp"):
        fit_datasheet({name: x for name, x in SHEET.items() if name != "gamma_pmp"})


@pytest.mark.parametrize("suffix", ["csv", "parquet", "json"])
def test_the_commands_save_results_that_load(tmp_path, monkeypatch, capsys, suffix):
    monkeypatch.chdir(tmp_path)
    matrix().to_csv("matrix.csv", index=False)
    pd.DataFrame([SHEET]).to_csv("sheet.csv", index=False)
    views = ["--plot", "a.png", "--report", "a.html"] if suffix == "csv" else []
    for command, path, function in (
        ("module", "matrix.csv", fit_module),
        ("datasheet", "sheet.csv", fit_datasheet),
    ):
        assert main([command, path, "-o", f"out.{suffix}", *views]) == 0
        assert "R_sh_ref" in capsys.readouterr().out
        loaded, expected = pvjax.load_results(f"out.{suffix}"), function(path)
        assert loaded.parameters() == expected.parameters()
        pd.testing.assert_frame_equal(
            loaded.predict([500, 900], 40), expected.predict([500, 900], 40)
        )
        assert main([command, path, "-o", path]) == 2
