"""Ratings, the checks on a datasheet's coefficients and cell count, and SAM's libraries."""

import shlex

import numpy as np
import pandas as pd
import pytest
from pvlib import pvsystem

import pvjax
from pvjax import InputError, fit_datasheet, fit_module
from pvjax.cli import main
from pvjax.errors import PvjaxWarning
from tests.modules.test_modules import POINTS, SHEET, TRUTHS, key_points, matrix

CEC = ["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]
MODERN = {"i_sc": 18.4, "v_oc": 45.9, "i_mp": 17.3, "v_mp": 38.2, "gamma_pmp": -0.34}


def test_ratings_and_their_errors_against_the_truth():
    rng, exact = np.random.default_rng(0), matrix()
    data = pd.concat(exact.assign(serial=k) for k in range(100))
    data[POINTS] *= 1 + 0.003 * rng.normal(size=(len(data), 4))
    table = fit_module(data, group="serial").to_frame()
    cool, at, hot = (key_points("pvsyst", TRUTHS["pvsyst"], 1000, t) for t in (24.9, 25, 25.1))
    truth = {f"{name}_ref": at[name] for name in (*POINTS, "p_mp")}
    truth["alpha_isc"], truth["beta_voc"] = (5 * (hot[x] - cool[x]) for x in POINTS[:2])
    truth["gamma_pmp"] = 500 * (hot["p_mp"] - cool["p_mp"]) / at["p_mp"]
    for name, value in truth.items():
        errors = table[f"{name}_stderr"]
        assert np.mean(abs(table[name] - value) < 1.96 * errors) > 0.88, name
        assert errors.median() < 2 * table[name].std(), name
    row = fit_module(matrix(temperatures=[25])).to_frame().iloc[0]
    assert np.isnan(row["beta_voc_stderr"]) and row["p_mp_ref"] == pytest.approx(at["p_mp"], 1e-5)


@pytest.mark.parametrize("model", ["cec", "desoto"])
@pytest.mark.parametrize("typed", [["alpha_sc", "beta_oc"], ["beta_oc"]])
def test_coefficients_in_percent_do_not_pass(model, typed):
    right = pvsystem.retrieve_sam("CECMod").T
    wrong = right.copy()
    for name in typed:
        wrong[name] *= 100 / right["I_sc_ref" if name == "alpha_sc" else "V_oc_ref"]
    results = [fit_datasheet(x, model) for x in (right, wrong)]
    cold = [result.predict(1000, -10)["v_oc"] for result in results]
    passed = (results[1].to_frame()["status"] == "ok") & ~(abs(cold[1] / cold[0] - 1) <= 0.015)
    assert passed.mean() <= (0.001 if len(typed) == 2 else 0.01)
    assert (results[0].to_frame()["status"] == "invalid").mean() < 0.005


def test_a_stated_unit_is_believed_and_a_large_miss_is_flagged():
    bare = fit_datasheet(MODERN | {"alpha_sc": 0.04, "beta_voc": -0.25}).to_frame().iloc[0]
    assert bare["status"] == "invalid" and "(%/K)" in bare["message"]
    stated = fit_datasheet(MODERN | {"alpha_sc (%/K)": 0.04, "beta_voc (V/K)": -0.25}).to_frame()
    assert "given_up:beta_voc" in stated["warnings"][0]
    right = fit_datasheet(MODERN | {"alpha_sc": "0.04%", "beta_voc": "-0.25 %/°C"})
    assert right.predict(1000, -10)["v_oc"][0] == pytest.approx(45.9 * (1 + 0.0025 * 35), 0.012)
    assert right.to_frame()["gamma_pmp"][0] == pytest.approx(-0.34, 1e-4)


def test_a_cell_count_is_checked_only_where_it_moves_a_prediction():
    assert fit_datasheet(SHEET | {"cells_in_series": 3}).to_frame()["status"][0] == "ok"
    assert fit_module(matrix(), cells_in_series=120).to_frame()["warnings"][0] == ""
    narrow = matrix(temperatures=[25]).drop(columns="cells_in_series")
    for cells in (30, 120):
        row = fit_module(narrow, cells_in_series=cells).to_frame().iloc[0]
        assert row["status"] == "poor_fit" and "implausible:cells_in_series" in row["warnings"]
    assert "predictions depend on it" in fit_module(narrow).to_frame()["message"][0]
    assert fit_module(narrow, "desoto", cells_in_series=120).to_frame()["status"][0] == "ok"


@pytest.mark.parametrize("model", ["cec", "desoto"])
def test_pvlib_reads_every_module_of_a_library_and_predicts_the_same(tmp_path, model):
    names = ["1", "NA", "a, b", "a- b", "a, b", "=Müller", "bad"]
    sheets = pd.DataFrame([SHEET | {"name": x, "v_mp": 31 + k / 5} for k, x in enumerate(names)])
    sheets.loc[6, "v_mp"] = 50
    result = fit_datasheet(sheets.assign(**{"A_c (m2)": 1.6, "NOCT": 44}), model)
    with pytest.warns(PvjaxWarning, match="1 invalid"):
        result.to_sam(tmp_path / "a.csv")
    library = pvsystem.retrieve_sam(path=str(tmp_path / "a.csv")).T
    assert library.index.is_unique and len(library) == 6 and library.index[5] == "module_=Müller"
    assert list(library) == list(pvsystem.retrieve_sam("CECMod").index)
    assert list(library.iloc[0][["A_c", "T_NOCT", "N_s"]]) == pytest.approx([1.6, 44, 60])
    assert library["beta_oc"].iloc[0] == pytest.approx(SHEET["beta_voc"], 1e-3)
    theirs = key_points("cec", library[CEC].astype(float), 300, 60)
    np.testing.assert_allclose(theirs[POINTS], result.predict(300, 60)[POINTS][:6], 1e-7)


@pytest.mark.filterwarnings("ignore:Where a module's area")
def test_a_model_that_sam_lacks_is_refused_with_remedies_that_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for model in ("pvsyst", "desoto"):
        with pytest.raises(InputError, match="EgRef fixed"):
            (result := fit_module(matrix(model), model)).to_sam("a.csv")
    fit_datasheet(result.to_frame()).to_sam("a.csv")
    assert pvsystem.retrieve_sam(path="a.csv").T["STC"].iloc[0] == pytest.approx(
        result.to_frame()["p_mp_ref"][0]
    )
    matrix().to_csv("m.csv")
    assert (
        main(shlex.split("module m.csv --model desoto --fixed EgRef=1.121 --sam a.csv -o r.csv"))
        == 0
    )
    library = pvsystem.retrieve_sam(path="a.csv").T[CEC].astype(float)
    ours = pvjax.load_results("r.csv").predict(500, 70)["p_mp"]
    np.testing.assert_allclose(key_points("cec", library, 500, 70)["p_mp"], ours, 1e-7)
    with pytest.raises(InputError, match="overwrite"):
        fit_datasheet(SHEET).to_sam("m.csv")


def test_a_datasheet_is_not_saved_over(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    pd.DataFrame([SHEET]).to_csv(tmp_path / "d.csv", index=False)
    with pytest.raises(InputError, match="also an input"):
        fit_datasheet("~/d.csv").save("~/d.csv")
