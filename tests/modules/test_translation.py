"""A translated curve keeps its faults. pvlib gives the faulty module at both conditions."""

import shlex

import numpy as np
import pandas as pd
import pytest
from pvlib import pvsystem

import pvjax
from pvjax import InputError, fit_module
from pvjax.cli import main
from tests.modules.test_modules import TRUTHS, circuit, key_points, matrix

LIGHT, WARMTH = (x.ravel() for x in np.meshgrid([300.0, 500, 800, 1100], [10.0, 45, 65]))
FAULTS = {
    "none": {},
    "light": {"I_L_ref": 0.9, "alpha_sc": 0.9},
    "series": {"R_s": 2},
    "shunt": {"R_sh_ref": 0.1, "R_sh_0": 0.1},
    "substring": dict.fromkeys(("a_ref", "cells_in_series", "R_s", "R_sh_ref", "R_sh_0"), 2 / 3),
}


def sweeps(model, truth, noise=0.0):
    columns = [np.asarray(x)[:, None] for x in circuit(model, truth, LIGHT, WARMTH)]
    v = pvsystem.v_from_i(0, *columns) * np.linspace(0, 1, 200)
    scatter = noise * columns[0] * np.random.default_rng(0).normal(size=v.shape)
    return pvjax.Curves(v, pvsystem.i_from_v(v, *columns) + scatter, WARMTH, irradiance=LIGHT)


@pytest.fixture(scope="module")
def fitted():
    return {model: fit_module(matrix(model), model) for model in ("pvsyst", "desoto")}


@pytest.mark.parametrize("noise", [0, 0.002])
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("model", ["pvsyst", "desoto"])
def test_a_fault_keeps_its_size(fitted, model, fault, noise):
    truth = {name: x * FAULTS[fault].get(name, 1) for name, x in TRUTHS[model].items()}
    moved = pvjax.fit(fitted[model].translate(sweeps(model, truth, noise))).to_frame()
    limit = 0.003 if fault == "none" else 0.01
    np.testing.assert_allclose(moved["p_mp"], key_points(model, truth, 1000, 25)["p_mp"], limit)


def test_a_step_keeps_its_share_of_the_current(fitted):
    clear = sweeps("desoto", TRUTHS["desoto"])[1]
    v, i = clear.voltage[0], clear.current[0]
    stepped = pvjax.Curves(v, np.where(v > 12, np.minimum(i, i[0] / 2), i), 10, irradiance=500)
    moved = fitted["desoto"].translate(stepped).current[0]
    assert moved[0] == pytest.approx(9, 0.01) and moved[100] == pytest.approx(4.5, 0.01)


def test_conditions_that_a_fit_would_leave_out_are_refused(fitted):
    curves, model = sweeps("desoto", TRUTHS["desoto"])[:3], fitted["desoto"]
    slips = pvjax.Curves(curves.voltage, curves.current, [10, 283, 10], irradiance=[0.3, 500, 800])
    moved = model.translate(slips)
    assert list(moved.lengths) == [0, 0, 200]
    assert "20 to 2,000 W/m2" in pvjax.fit(moved).to_frame()["message"][0]
    for call in (lambda: model.translate(slips[:2]), lambda: model.translate(curves, 1)):
        with pytest.raises(InputError, match="20 to 2,000 W/m2"):
            call()


def test_the_commands(fitted, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fitted["desoto"].save("model.json")
    sweeps("desoto", TRUTHS["desoto"]).save("field.csv")
    assert main(shlex.split("translate model.json field.csv --to-temp-cell 50 -o moved.csv")) == 0
    truth = key_points("desoto", TRUTHS["desoto"], 1000, 50)["p_mp"]
    np.testing.assert_allclose(pvjax.fit("moved.csv").to_frame()["p_mp"], truth, 1e-4)

    assert (
        main(shlex.split("predict model.json --irradiance 200 1000 --temp-cell -5 50 -o p.csv"))
        == 0
    )
    assert pd.read_csv("p.csv")["p_mp"][3] == pytest.approx(truth, 1e-4)
    (tmp_path / "day.csv").write_text("hour;POA (W/m2);T module (K)\n=noon;1000;323,15\n1;0;280\n")
    assert main(shlex.split("predict model.json day.csv -o day_power.csv")) == 0
    day = pd.read_csv("day_power.csv")
    assert list(day["p_mp"]) == pytest.approx([truth, 0], 1e-4) and day["hour"][0] == "'=noon"

    pvjax.fit("field.csv").save("fits.csv")
    for words, text in (
        ("predict fits.csv", "no module's model"),
        ("predict model.json day.csv -o day.csv", "also an input"),
        ("translate model.json field.csv -o field.csv", "also an input"),
        ("translate model.json field.csv --irradiance 0.8", "W/m2"),
    ):
        assert main(words.split()) == 2 and text in capsys.readouterr().err
