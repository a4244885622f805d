from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib import pvsystem

import pvjax
from pvjax import InputError, fit
from pvjax.study.papers.common import cell_box
from pvjax.study.papers.gao import table_1
from tests.samples import CELL, cell, modules

RTC = pvjax.example("rtc_france")


def one(*arguments, **options):
    return fit(*arguments, **options).to_frame().iloc[0]


@pytest.mark.parametrize(
    ("curve", "model", "objective", "optimum"),
    [
        ("rtc_france", "single_diode", "residual", 9.8602188e-4),
        ("rtc_france", "single_diode", "current", 7.7300627e-4),
        ("rtc_france", "double_diode", "residual", 9.8248485e-4),
        ("rtc_france", "double_diode", "current", 7.4193705e-4),
        ("rtc_france", "double_diode", "lber", 7.4259259e-4),
        ("pwp201", "single_diode", "residual", 2.4250749e-3),
        ("pwp201", "single_diode", "current", 2.0529606e-3),
    ],
)
def test_known_optima_on_30_seeds(curve, model, objective, optimum):
    bounds = cell_box(model) if model == "double_diode" else None
    for seed in range(30):
        row = one(pvjax.example(curve), model, objective=objective, bounds=bounds, seed=seed)
        assert row["objective_value"] == pytest.approx(optimum, rel=1e-6) and row["status"] == "ok"
        assert model == "single_diode" or row["ideality_factor_1"] < row["ideality_factor_2"] <= 2


def test_published_parameter_sets_give_their_published_errors():
    table = table_1()
    assert len(table) == 24
    for objective in ("residual", "lber"):
        assert [float(f"{x:.4e}") for x in table[objective]] == list(
            table[f"{objective}, published"]
        )


def test_parameters_and_columns():
    row = one(RTC)
    expected = [0.7607880, 3.106846e-7, 0.03654695, 52.88979, 1.477268]
    assert list(row[list(pvjax.models.single_diode.parameter_names)]) == pytest.approx(
        expected, rel=5e-6
    )
    assert (row["curve"], row["warnings"], row["current_unit"]) == ("rtc_france", "", "A")
    values = row[list(CELL)].astype(float)
    redrawn = pvsystem.i_from_v(RTC.voltage[0], **values)
    assert np.sqrt(np.mean((redrawn - RTC.current[0]) ** 2)) == pytest.approx(row["rmse"], rel=1e-9)
    np.testing.assert_allclose(fit(RTC).points()["fitted"], redrawn, atol=1e-12)
    for name, value in pvsystem.singlediode(**values, method="brentq").items():
        assert name not in row or row[name] == pytest.approx(value, rel=1e-8)


@given(st.floats(-2, 3.4), st.floats(-7, 2), st.sampled_from([1, -1]), st.integers(0, 99))
def test_any_scale_sign_and_order_recovers_the_truth(log_volts, log_amps, sign, seed):
    volts, amps, (v, i) = 10**log_volts, 10**log_amps, cell(25)
    order = np.random.default_rng(seed).permutation(np.r_[0:25, 3, 3, 20])
    row = one((v[order] * volts, sign * i[order] * amps), seed=seed)
    scales = [amps, amps, volts / amps, volts / amps, volts]
    assert list(row[list(CELL)]) == pytest.approx(
        np.multiply(list(CELL.values()), scales), rel=1e-8
    )
    assert row["status"] == "ok" and row["warnings"].endswith(
        "assumed_temp_cell;assumed_cells_in_series"
    )


def test_bounds_and_fixed_values_hold_exactly():
    row = one(RTC, bounds={"resistance_shunt": (0, 40)}, fixed={"ideality_factor": 1.5})
    assert (row["resistance_shunt"], row["ideality_factor"]) == (40, 1.5)
    assert "at_bound:resistance_shunt" in row["warnings"] and np.isnan(
        row["resistance_shunt_stderr"]
    )
    row = one(
        cell(resistance_series=0, resistance_shunt=np.inf),
        fixed={"resistance_series": 0, "resistance_shunt": np.inf},
    )
    assert row["nNsVth"] == pytest.approx(0.039) and row["resistance_shunt"] == np.inf
    assert one(RTC, fixed={"nNsVth": 0.04})["nNsVth"] == pytest.approx(0.04, rel=1e-14)


def test_bad_curves_get_a_reason_and_leave_the_others_alone():
    v, i, _ = modules(200, 30)
    x = v[0]
    bad = [
        ([], []),
        (x, x * np.nan),
        (x, 0 * x + 1),
        (x, i[0] * 1e20),
        (x, i[0] * 1e300),
        (x[:2], i[0, :2]),
        (0 * x, i[0]),
    ]
    bad += [(x, -x / 50), (x, np.random.default_rng(0).normal(size=30))]
    salted = list(zip(v, i))
    for k, curve in enumerate(bad):
        salted.insert(20 * k, curve)
    table = fit(tuple(map(list, zip(*salted)))).to_frame()
    is_bad = table.index.isin(20 * np.arange(len(bad)))
    assert list(table["status"][is_bad]) == ["invalid"] * 7 + ["poor_fit"] * 2
    assert table["message"][is_bad].str.len().min() > 20
    np.testing.assert_array_equal(table["rmse"][~is_bad], fit((v, i)).to_frame()["rmse"])
    assert fit(([1.0, 2], [1.0, 0])).to_frame()["status"][0] == "invalid"


def test_a_result_does_not_depend_on_its_neighbours():
    v, i, _ = modules(700, 30)
    order, whole = np.random.default_rng(0).permutation(700), fit((v, i)).to_frame()["rmse"]
    np.testing.assert_allclose(
        fit((v[order], i[order])).to_frame()["rmse"], whole[order], rtol=1e-12
    )
    ragged = fit(([v[5], cell(100)[0]], [i[5], cell(100)[1]]), runs=3).to_frame()
    assert ragged["rmse"][0] == pytest.approx(whole[5], rel=1e-9) and list(ragged["points"]) == [
        30,
        100,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "single"}, "Did you mean 'single_diode'"),
        ({"objective": "rmse"}, "Choose from: current"),
        ({"model": "amorphous", "objective": "lber"}, "double_diode"),
        ({"bounds": {"resistance_series": (1, 0)}}, r"Write \(0, 1\)"),
        ({"bounds": {"Rs": (0, 1)}}, "resistance_series"),
        ({"fixed": {"resistance_shunt": 0}}, "above 0"),
        ({"fixed": {"photocurrent": np.nan}}, "0 or more"),
        ({"runs": 0}, "at least 1"),
        ({"refine": "adam"}, "optax"),
        ({"sigma_voltage": 0.1}, "sigma_current too"),
        ({"sigma_current": [1, 2]}, "one for each point"),
        ({"max_evaluations": 100}, "name an optimizer"),
        ({"pool": "day"}, "column to pool by"),
        ({"temperature": 30}, "temp_cell"),
        ({"current_unit": "mA"}, "in V and A"),
    ],
)
def test_wrong_calls_name_the_fix(options, message):
    with pytest.raises(InputError, match=message):
        fit(RTC, **options)


def test_reading_options_reach_tables_and_arrays_and_are_never_passed_over(tmp_path):
    v, i = cell()
    table, path = pd.DataFrame({"a": 1e3 * i, "b": v}), tmp_path / "out.csv"
    options = {"voltage_column": "b", "current_column": "a", "current_unit": "mA"}
    result = fit(table, **options)
    assert result.to_frame()["photocurrent"][0] == pytest.approx(CELL["photocurrent"])
    result.save(path)
    for data in (table, pvjax.read(table, **options)):
        np.testing.assert_allclose(pvjax.load_results(path, data).points()["current"], i)
    assert one((v, i), compliance=-i[-1])["points_left_out"] == 1
    assert one((v, i), current_sign=-1)["status"] == "poor_fit"
    for call in (pvjax.read, pvjax.compare, partial(pvjax.fit_to_file, output=path)):
        with pytest.raises(InputError, match="in V and A"):
            call((v, i), voltage_unit="mV")


def test_efficiency_and_carried_columns():
    curves = pvjax.Curves(*cell(), area=25.5, irradiance=1000, metadata={"site": "roof", "rmse": 7})
    row, exact = one(curves), pvsystem.singlediode(**CELL)
    assert (row["j_sc"], row["efficiency"]) == pytest.approx(
        (exact["i_sc"] / 25.5, exact["p_mp"] / 2.55)
    )
    assert (row["site"], row["input_rmse"]) == ("roof", 7)


def test_named_optimisers_with_and_without_refinement():
    options = {
        "objective": "residual",
        "bounds": cell_box("single_diode"),
        "axes": "linear",
        "optimizer": "rcr_ijade",
        "max_evaluations": 10_000,
    }
    runs = pvjax.compare(RTC, [options.pop("optimizer")], runs=50, **options).to_frame()
    assert (runs["objective_value"] < 9.8602195e-4).sum() >= 49 and set(runs["evaluations"]) == {
        10_000
    }
    short = pvjax.optimizers.de(population=16, generations=15)
    crude, refined = (one(RTC, optimizer=short, refine=refine) for refine in (False, True))
    assert crude["status"] != "ok" and crude["evaluations"] == 256
    assert refined["rmse"] == pytest.approx(7.7300627e-4, rel=1e-6)


@pytest.mark.parametrize("precision", ["float64", "mixed"])
def test_outdoor_curves(public_data, precision):
    curves = pvjax.read(public_data / "outdoor/mitsubishi_3585.csv.gz", cells_in_series=36)
    table = fit(curves, precision=precision, keep_outliers=True).to_frame()
    reference = pd.read_csv(public_data / "outdoor/mitsubishi_3585_reference.csv")
    assert np.mean(table["rmse"] <= reference["single_diode_rmse_A"] * (1 + 1e-4)) >= 0.999
    table = fit(curves, precision=precision).to_frame()
    assert np.mean(table["status"] == "ok") >= 0.98
    assert np.mean(table["points_left_out"] == 0) >= 0.97


def test_sandia_cases(public_data):
    def errors(case, **options):
        truth = pd.read_csv(public_data / f"ivcurves/{case}.csv").iloc[:, 1:6]
        table = fit(public_data / f"ivcurves/{case}.json", **options).to_frame()
        return np.abs(
            table[list(pvjax.models.single_diode.parameter_names)].to_numpy() / truth.to_numpy() - 1
        )

    assert errors("case1").max() < 1e-6
    for case, target in (("case3a", 0.08), ("case3b", 0.025)):
        assert (
            errors(case, pool=True, sigma_current="0.1%", sigma_voltage="0.0289%").sum() <= target
        )


def test_instrument_folder(public_data):
    table = fit(public_data / "instruments").to_frame().set_index("curve")
    assert len(table) == 17 and "invalid" not in set(table["status"])
    assert set(table.filter(like="ossila", axis=0)["status"]) == {"poor_fit"}
    assert sorted(table.index[table["warnings"].str.contains("dark")]) == [
        "cigs_dark.txt",
        "nrel_multijunction_dark_light.csv:dark",
    ]
    clipped = "pvcomb_perovskite_compliance.jv.txt"
    assert "cropped;clipped_points" in table["warnings"][clipped]
    whole = fit(public_data / "instruments" / clipped, keep_outliers=True).to_frame()
    assert whole["points_left_out"][0] == 13
