"""Asking, answering once in pvjax.toml, siblings, pictures, and files of arrays."""

import os
import pickle
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pvjax import InputError, fit, read
from pvjax.cli import main
from pvjax.errors import PvjaxWarning
from tests.samples import cell

V, I = cell(noise=1e-4)  # noqa: E741


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.makedirs("lab/deep")


def write(path, header="V,I", columns=(V, I)):
    np.savetxt(path, np.transpose(columns), delimiter=",", header=header, comments="")


def test_the_call_wins_over_the_nearest_file_and_a_glob_over_the_rest():
    for path in ("lab/a.csv", "lab/deep/b.csv", "lab/deep/hot.csv"):
        write(path, columns=(V, 1000 * I))
    Path("lab/pvjax.toml").write_text('current_unit = "mA"\ntemp_cell = 20\narea = 30')
    Path("lab/deep/pvjax.toml").write_text('temp_cell = 30\n["hot*"]\ntemp_cell = 60')
    curves = read("lab")
    np.testing.assert_allclose(curves.current, [I] * 3)
    assert list(curves.temp_cell) == [20, 30, 60] and set(curves.area) == {30}
    assert set(read("lab", temp_cell=45).temp_cell) == {45}
    assert fit("lab").settings["pvjax.toml"]["deep/pvjax.toml"]["hot*"] == {"temp_cell": 60}


@pytest.mark.parametrize(
    ("text", "message"),
    [("curent_unit = 'mA'", "current_unit"), ("area = ", "Mend"), ("format_version = 2", "newer")],
)
def test_a_wrong_file_of_options_is_named(text, message):
    write("lab/a.csv")
    Path("lab/pvjax.toml").write_text(text)
    with pytest.raises(InputError, match=f"pvjax.toml.*{message}"):
        read("lab/a.csv")


def test_a_question_is_answered_once(capsys):
    write("lab/a.csv", "V (V),I (?A)", (V, 1000 * I))
    Path("lab/pvjax.toml").write_text("# the old bench\n")
    assert main(["inspect", "lab/a.csv", "--temp-cell", "30", "--save"]) == 2
    asked = capsys.readouterr().err
    assert "[1]" in asked and "Nothing was saved" in asked
    flags = re.search(r"Isc 0\.7\d* A\n +(--.*)", asked)[1]
    assert main(["inspect", "lab/a.csv", *shlex.split(flags), "--save"]) == 0
    assert main(["inspect", "lab/a.csv", "--area", "25", "--save", "a*"]) == 0
    assert "pvjax.toml applies" in capsys.readouterr().out
    assert main(["inspect", "lab/a.csv", "--area", "1", "--save", "b*"]) == 2
    np.testing.assert_allclose(read("lab").current[0], I)
    assert read("lab").area[0] == 25 and "# the old bench" in Path("lab/pvjax.toml").read_text()


def test_a_file_is_read_as_its_siblings_are():
    for name in "ab":
        write(f"lab/{name}.csv", "Voltage (V),J", (V, 30 * I))
    write("lab/weak.csv", "Voltage (V),J", (V, 0.03 * I))
    np.testing.assert_allclose(read("lab/weak.csv").current[0], 0.03 * I)  # alone, it is in A/cm2
    np.testing.assert_allclose(read("lab").current[2], 0.03e-3 * I)


def test_pictures_are_counted_and_a_summary_gives_no_curves():
    write("lab/a.csv")
    Path("lab/a.png").write_bytes(b"\x89PNG\r\n")
    Path("lab/b.JPG").write_bytes(b"\xff\xd8\xff")
    figures = np.random.default_rng(0).uniform(0.9, 1.1, (20, 4)) * [1.1, 22, 0.7, 17]
    summary = pd.DataFrame(figures, columns=["Voc (V)", "Jsc (mA/cm2)", "FF", "PCE (%)"])
    summary.rename(index="cell {}".format).to_excel("lab/summary.xlsx")
    with pytest.warns(PvjaxWarning, match="2 pictures"):
        curves = read("lab")
    assert list(curves.names) == ["a.csv", "summary.xlsx"] and list(curves.lengths) == [30, 0]


def test_a_row_of_devices_names_the_curves():
    write("a.csv", "Device,A1,Device,B7\nV (V),I (A),V (V),I (A)", (V, I, V, I / 2))
    assert list(read("a.csv").names) == ["A1", "B7"]


@pytest.mark.parametrize("line", ["Power Density (mW/cm²),80", "Number of suns,0.8"])
def test_the_light_in_a_preamble(line):
    Path("a.csv").write_text(
        f"{line}\nV (V),J (mA/cm2)\n" + "".join(f"{v},{30 * i}\n" for v, i in zip(V, I)), "utf-8"
    )
    assert read("a.csv").irradiance[0] == pytest.approx(800)


def test_numpy_files():
    np.save("a.npy", np.column_stack([V, I]))
    np.savez_compressed("b.npz", voltage=V, current=I)
    for path in ("a.npy", "b.npz"):
        np.testing.assert_array_equal([read(path).voltage[0], read(path).current[0]], [V, I])


class Trap:
    def __reduce__(self):
        return os.mkdir, ("unpickled",)


def test_nothing_is_unpickled():
    np.save("a.npy", np.array([Trap()]))
    np.savez("b.npz", voltage=V, current=np.array([Trap()]))
    Path("c.dat").write_bytes(pickle.dumps(Trap()))
    for path in ("a.npy", "b.npz", "c.dat"):
        with pytest.raises(InputError, match="pickled"):
            read(path)
    assert not os.path.exists("unpickled")
