import inspect
import io
import shlex
from pathlib import Path

import pandas as pd
import pytest

import pvjax
from pvjax.cli import arguments, main
from pvjax.reading import options
from tests.samples import CELL, long_table

SAVED = Path(__file__).parents[1] / "fitting/format_1/result.csv"
PARAMETERS = " ".join(f"{name}={value}" for name, value in CELL.items())


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    long_table(50).to_csv("many.csv.gz", index=False)

    def run(line, code=0):
        assert main(shlex.split(line)) == code
        return capsys.readouterr()

    return run


def test_fit_prints_a_summary_and_writes_every_output(run, tmp_path):
    shown = run(
        "fit many.csv.gz --cells-in-series 36 -o out.csv --plot p.png --report r.html --progress"
    )
    assert "median" in shown.out and "50 curves: 50 ok" in shown.err and "curves/s" in shown.err
    expected = pvjax.fit("many.csv.gz", cells_in_series=36).to_frame()
    assert list(pd.read_csv("out.csv")["ideality_factor"]) == pytest.approx(
        list(expected["ideality_factor"])
    )
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG") and (
        tmp_path / "r.html"
    ).exists()
    assert "0.000773006" in run("fit --example rtc_france").out
    table = pd.read_csv(
        io.StringIO(run("fit --example rtc_france --bounds resistance_shunt=0:40 --format csv").out)
    )
    assert table["resistance_shunt"][0] == 40


def test_simulate_inspect_and_compare(run):
    run(f"simulate {PARAMETERS} --points 30 --temp-cell 33 -o cell.csv")
    shown = run("inspect cell.csv").out
    assert (
        "voltage 'voltage_V' in V" in shown and "temp_cell: 33 C" in shown and "as given" in shown
    )
    first = run(
        "compare cell.csv --optimizers de:population=16,generations=15,auto "
        "--runs 6 -o study.csv --tables omnibus"
    ).out
    assert run("compare study.csv --tables omnibus").out == first
    assert (
        r"\toprule"
        in run(
            "compare study.csv --measure ape_photocurrent --format latex --plot c.png --view ranks"
        ).out
    )


def test_a_density_is_never_printed_without_its_unit(run):
    long_table(2).to_csv("two.csv", index=False)
    for name in ("two.csv", "many.csv.gz"):
        assert "A/cm2" in run(f"fit {name} --current-unit mA/cm2").out


def test_no_arguments_show_the_help(capsys):
    with pytest.raises(SystemExit, match="0"):
        main([])
    assert "--example rtc_france" in capsys.readouterr().out


def test_list_and_info(run):
    listed = run("list").out
    assert all(
        f"  {name} " in listed
        for name in (*pvjax.optimizers.OPTIMIZERS, *pvjax.models.MODELS, "two_zone")
    )
    assert "backend" in run("info").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit", "--example"),
        ("fit absent.csv", "no such file"),
        ("fit many.csv.gz --temp 25", "Did you mean --temp-cell?"),
        ("fit many.csv.gz --area 1 b.csv", "inputs together"),
        (f"fit '{SAVED}'", "load_results"),
        ("fit many.csv.gz --model triple", "Choose from"),
        ("fit many.csv.gz --bounds resistance_series=1", "NAME=LOW:HIGH"),
        ("fit many.csv.gz --optimizer de:size=3", "population"),
        ("fit many.csv.gz -o out.docx", ".parquet"),
        ("fit many.csv.gz -o no/out.csv", "does not exist"),
        ("fit many.csv.gz --report many.csv.gz", "also an input"),
        ("fit many.csv.gz --plot p.txt", ".png"),
        ("fit many.csv.gz --resume", "-o"),
        ("fit many.csv.gz --temp-cell -400", "above -273.15"),
        ("inspect many.csv.gz --voltage-column U", "voltage_V"),
        ("simulate photocurrent=1", "saturation_current"),
        ("reproduce nobody", "olikh"),
    ],
)
def test_mistakes_get_one_line_and_a_code(run, line, message):
    first, _, rest = run(line, 2).err.partition("\n")
    assert first.startswith("pvjax: error:") and message in first
    if "--voltage-column U" in line:  # a question about a table goes on to show it
        assert "[1]" in rest and "The likeliest readings" in rest
    else:
        assert not rest


def test_no_fitted_curve_is_a_failure(run, tmp_path):
    (tmp_path / "short.csv").write_text("V,I\n0,1\n1,0\n")
    assert "Too few points" in run("fit short.csv", 1).err


def test_python_and_the_shell_have_the_same_options():
    assert {*arguments.READING, *arguments.CONDITIONS} == set(options.NAMES)
    in_shell = {*arguments.FITTING, *arguments.CONDITIONS, "optimizer", "thickness", "progress"}
    assert set(inspect.signature(pvjax.fit).parameters) - in_shell == {"data", "client", "options"}
