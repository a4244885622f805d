"""What a person sees in the terminal, and the outputs that are made for people."""

import os
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pvjax
from pvjax.cli import main
from pvjax.results.readable import rounded
from tests.samples import cell, long_table


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    long_table(3).to_csv("a.csv", index=False)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.7607880, 0.00088, "0.76079"),
        (3.1068e-7, 6.1e-8, "3.11e-07"),
        (52.88979, 8.1, "52.9"),
        (2618.0, 310.0, "2620"),
        (1.5, 0.02, "1.500"),
        (4e5, 9e9, "400000"),
        (np.inf, np.nan, "inf"),
    ],
)
def test_values_are_rounded_to_their_errors(value, error, text):
    assert rounded(value, error) == text


def test_units_are_never_mixed_and_each_remark_is_made_once(capsys):
    v, i = cell(noise=1e-4)
    pd.DataFrame({"V (V)": v, "J (mA/cm2)": 30 * i / i[0], "irradiance (W/m2)": 1000}).to_csv(
        "b.csv", index=False
    )
    pd.DataFrame({"V (V)": v, "I (A)": -v}).to_csv("c.csv", index=False)
    assert main(["fit", "a.csv", "b.csv", "c.csv"]) == 0
    out, err = capsys.readouterr()
    amps, densities = (re.split(r"\s{2,}", line) for line in out.splitlines() if "status" in line)
    assert amps[2:5] == ["Voc (V)", "Isc (A)", "FF (%)"] and "n (whole device)" in amps
    assert densities[2:6] == ["Voc (V)", "Jsc (mA/cm2)", "FF (%)", "efficiency (%)"]
    assert re.search(r"b.csv +ok +0.57\d+ +(30.0|29.9)", out)
    kinds = [line.split()[0] for line in err.splitlines()[:-1] if "compiling" not in line]
    assert kinds[0] == "no_diode" and len(set(kinds)) == len(kinds)
    assert re.search(r"assumed_temp_cell \(5 curves.*give --temp-cell\.", err)


def test_a_picture_of_each_curve():
    for _ in range(2):
        assert main(["fit", ".", "--plot", "iv.png", "--view", "each"]) == 0
    assert sorted(os.listdir()) == ["a.csv", *(f"iv-{k + 1}-a.csv_{k}.png" for k in range(3))]
    assert main(["fit", "a.csv", "--plot", "all.pdf", "--view", "each"]) == 0
    with open("all.pdf", "rb") as file:
        assert b"/Count 3" in file.read()


def test_a_workbook_keeps_text_as_text_and_loads_again():
    names, (v, i) = ["=1+1", "007", "a\x07_x0041_", "#N/A"], cell(noise=1e-3)
    facts = {
        "day": pd.date_range("2024-01-30", periods=4).to_numpy(),
        "serial": 2**60 + np.arange(4),
    }
    curves = pvjax.Curves(v, [i, i, i, i * np.nan], names=names, metadata=facts)
    result = pvjax.fit(curves, fixed={"resistance_shunt": np.inf})
    result.save("out.xlsx")
    first = [row[0] for row in openpyxl.load_workbook("out.xlsx").worksheets[0].rows][1:]
    assert {each.data_type for each in first} == {"s"} and first[0].value == "=1+1"
    loaded = pvjax.load_results("out.xlsx")
    pd.testing.assert_frame_equal(loaded.to_frame(True), result.to_frame(True), check_exact=True)
    assert loaded.settings == result.settings
    for _ in range(2):
        assert main(["fit", ".", "-o", "out.xlsx"]) == 0
        assert len(pvjax.load_results("out.xlsx")) == 3
