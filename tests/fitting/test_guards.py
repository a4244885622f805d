"""Saving harms no file, loses no text, and notices other data."""

import os
import stat
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pvjax
from pvjax import Curves, InputError, fit, fit_to_file, load_results, read
from pvjax.cli import main
from pvjax.reading import api
from pvjax.results import workbook
from tests.samples import cell, long_table


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    long_table(6).to_csv("a.csv", index=False)


WRITERS = {
    "save": lambda **more: fit(read("a.csv")).save("a.csv", **more),
    "report": lambda **more: fit(read("a.csv")).report("a.csv", **more),
    "fit_to_file": lambda **more: fit_to_file(read("a.csv"), "a.csv", **more),
    "compare": lambda **more: pvjax.compare(read("a.csv"), ["auto"], output="a.csv", **more),
    "curves": lambda **more: read("a.csv").save("a.csv", **more),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_measurements_are_replaced_only_with_overwrite(write):
    before = Path("a.csv").read_bytes()
    with pytest.raises(InputError, match="overwrite="):
        write()
    assert Path("a.csv").read_bytes() == before
    write(overwrite=True)
    assert Path("a.csv").read_bytes() != before


def test_an_input_is_known_from_another_folder(monkeypatch):
    result = fit("a.csv")
    os.mkdir("below")
    monkeypatch.chdir("below")
    with pytest.raises(InputError, match="also an input"):
        result.save("../a.csv", overwrite=True)


def test_a_report_does_not_replace_notes(capsys):
    Path("notes.txt").write_text("The lamp was changed on Monday.")
    assert main(["fit", "a.csv", "--report", "notes.txt"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    with pytest.raises(InputError, match="overwrite="):
        fit("a.csv").report("notes.txt")
    assert Path("notes.txt").read_text() == "The lamp was changed on Monday."


@pytest.mark.skipif(os.name != "posix", reason="it has no such permissions")
def test_a_private_output_stays_private():
    result = fit("a.csv")
    result.save("r.csv")
    os.chmod("r.csv", 0o600)
    result.save("r.csv")
    assert stat.S_IMODE(os.stat("r.csv").st_mode) == 0o600


@pytest.mark.parametrize("streamed", [False, True])
def test_saved_results_notice_other_data_but_bear_rounding(streamed):
    table = long_table(6)
    if streamed:
        fit_to_file(table, "r.csv", chunk_size=4)
    else:
        fit(table).save("r.csv")
    table.to_csv("rounded.csv", index=False, float_format="%.6g")
    assert len(load_results("r.csv", "rounded.csv").points()) == 30
    brighter = table.assign(current_A=table.current_A * np.where(table.curve == 4, 1.01, 1))
    swapped = table[::-1].assign(curve=table.curve.to_numpy())
    for other in (brighter, swapped, long_table(6, seed=1)):
        with pytest.raises(InputError, match="other curves"):
            load_results("r.csv", other)


def test_a_heading_with_a_comma_is_recorded_whole():
    table = pd.DataFrame(dict(zip(["Voltage, V", "Current, A"], cell())))
    table.to_csv("k.csv", sep=";", index=False)
    fit("k.csv", voltage_column="Voltage, V").save("k.json")
    np.testing.assert_allclose(load_results("k.json", "k.csv").points()["voltage"], cell()[0])


def test_a_workbook_keeps_long_and_empty_texts():
    names = ["", "x" * 40_000, "\U0001f31e" * 20_000, "\x01" * 9000]
    v, i = cell(noise=1e-3)
    fit(Curves(v, [i] * 4, names=names)).save("r.xlsx")
    assert list(load_results("r.xlsx").to_frame()["curve"]) == names
    assert "[cut;" in pd.read_excel("r.xlsx", engine="openpyxl")["curve"][1]


def test_too_many_rows_for_a_workbook_are_refused_before_the_work(monkeypatch):
    monkeypatch.setattr(workbook, "MOST_ROWS", 5)
    with pytest.raises(InputError, match="holds 5 rows"):
        fit_to_file("a.csv", "r.xlsx")
    assert os.listdir() == ["a.csv"]


def test_a_picture_of_each_curve_reads_each_file_once_more(monkeypatch):
    os.mkdir("many")
    for k in range(3):
        long_table(1, seed=k).to_csv(f"many/{k}.csv", index=False)
    reads, read_file = [], api.read_file
    monkeypatch.setattr(api, "read_file", lambda *given: reads.append(1) or read_file(*given))
    assert main(["fit", "many", "-o", "r.csv", "--plot", "all.pdf", "--view", "each"]) == 0
    assert len(reads) == 2 * 3


def test_a_picture_of_a_curve_with_a_name_of_many_bytes():
    long_table(1).assign(curve="\U00020000" * 60).to_csv("b.csv", index=False)
    assert main(["fit", "b.csv", "--plot", "picture-of-one.png", "--view", "each"]) == 0
    assert len(list(Path().glob("picture-of-one-1-*.png"))) == 1


def test_rows_keep_the_direction_of_their_sweep():
    v, i = cell(noise=1e-3)
    mixed = np.random.default_rng(0).permutation(len(v))
    table = fit(([v, v[::-1], -v, v[mixed]], [i, i[::-1], i, i[mixed]])).to_frame()
    assert list(table["sweep_direction"]) == ["forward", "reverse", "forward", ""]


def test_a_density_that_no_light_could_give_is_left_out():
    v, i = cell(noise=1e-3)
    right, wrong = fit((v, [i, 1000 * i]), area=25, irradiance=1000).to_frame().itertuples()
    assert right.j_sc == pytest.approx(0.76 / 25, rel=0.01) and 0.1 < right.efficiency < 0.15
    assert np.isnan([wrong.j_sc, wrong.efficiency, wrong.measured_efficiency]).all()
    assert "implausible" in wrong.warnings


def test_resuming_notices_a_change_of_picoamperes():
    tiny = long_table(2).assign(current_A=lambda x: x.current_A * 1e-12)
    fit_to_file(tiny, "r.csv")
    fit_to_file(tiny.assign(current_A=2 * tiny.current_A), "r.csv", resume=True)
    found = load_results("r.csv").to_frame()["photocurrent"]
    np.testing.assert_allclose(found, 2 * fit(tiny).to_frame()["photocurrent"], rtol=1e-6)
