"""No command harms a file, loses work, or ends in a traceback."""

import io
import os
import sys
from glob import glob
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pvjax
from pvjax.cli import main
from pvjax.results.checkpoint import Checkpoint
from tests.samples import CELL, cell, long_table

SIMULATE = ["simulate", *(f"{name}={value}" for name, value in CELL.items())]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("a.csv", "b.csv"):
        long_table(6).to_csv(name, index=False)


@pytest.mark.parametrize(
    "command",
    [
        ["fit", "b.csv", "-o"],
        ["fit", "b.csv", "--report"],
        ["compare", "b.csv", "--optimizers", "auto", "-o"],
        [*SIMULATE, "-o"],
    ],
)
def test_measurements_and_read_only_files_need_overwrite(command, capsys):
    Path("bare.csv").write_text("1,2,3\n4,5,7\n" * 5)
    Path("locked.csv").touch(0o444)
    for name in ("a.csv", "bare.csv", "locked.csv"):
        before = Path(name).read_bytes()
        assert main([*command, name]) == 2 and "--overwrite" in capsys.readouterr().err
        assert Path(name).read_bytes() == before
    Path("empty.csv").touch()
    assert main([*command, "a.csv", "--overwrite"]) == 0
    assert main([*command, "empty.csv"]) == 0 == main([*command, "empty.csv"])


@pytest.mark.parametrize("picture", ["p.png", "p.jpg", "p.pdf"])
def test_the_same_command_twice_when_its_outputs_match_the_glob(picture):
    os.remove("b.csv")
    tables = []
    for _ in range(2):
        assert main(["fit", *sorted(glob("*")), "-o", "results.csv", "--plot", picture]) == 0
        tables.append(Path("results.csv").read_text())
    assert tables[0] == tables[1]


def stop_after(monkeypatch, chunks, *options):
    add, saved = Checkpoint.add, []

    def interrupted(*arguments):
        if len(saved) == chunks:
            raise KeyboardInterrupt
        saved.append(add(*arguments))

    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "add", interrupted)
        assert main(["fit", "a.csv", "-o", "out.csv", "--chunk-size", "2", *options]) == 130
    return Path(".out.csv.partial")


@pytest.mark.parametrize("damage", ["mac", "record", "inside", "older output"])
def test_the_advised_resume_succeeds(monkeypatch, damage):
    if damage == "older output":
        assert main(["fit", "b.csv", "-o", "out.csv", "--seed", "5"]) == 0
    partial = stop_after(monkeypatch, 0 if damage == "older output" else 2)
    if damage == "mac":
        (partial / "._x.parquet").write_bytes(b"\0\5")
    if damage == "record":
        (partial / "run.json").write_text("")
    if damage == "inside":
        part = sorted(partial.glob("*.parquet"))[0]
        value = pd.read_parquet(part)["photocurrent"].to_numpy()[:1].tobytes()
        part.write_bytes(part.read_bytes().replace(value, value[::-1]))
    assert main(["fit", "a.csv", "-o", "out.csv", "--resume"]) == 0
    pd.testing.assert_frame_equal(
        pvjax.load_results("out.csv").to_frame(), pvjax.fit("a.csv").to_frame()
    )


def test_a_lost_scheduler_is_one_line(monkeypatch, capsys):
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    cluster, add = LocalCluster(1, threads_per_worker=1, processes=False, **options), Checkpoint.add
    monkeypatch.setattr(Checkpoint, "add", lambda *given: add(*given) or cluster.close())
    flags = ["--chunk-size", "1", "--scheduler", cluster.scheduler_address]
    assert main(["fit", "a.csv", "-o", "out.csv", *flags]) == 1
    assert "cluster was lost" in capsys.readouterr().err


def test_odd_paths(capsys):
    os.symlink("loop.csv", "loop.csv")
    assert main(["fit", "a.csv", "-o", "loop.csv"]) == 2 and "link" in capsys.readouterr().err
    assert main(["fit", "loop.csv"]) in (1, 2) and main(["fit", "."]) == 0
    for name in ("temp=25", *([os.fsdecode(b"caf\xe9")] if sys.platform == "linux" else [])):
        os.mkdir(name)
        for path in (f"{name}/out.parquet", f"{name}/out.csv"):
            assert main(["fit", "a.csv", "-o", path]) == 0
            assert list(pvjax.load_results(path).to_frame()) == list(pvjax.fit("a.csv").to_frame())


def test_csv_is_utf8_whatever_the_console(monkeypatch):
    long_table(1).assign(curve="样品").to_csv("a.csv", index=False)
    monkeypatch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["fit", "a.csv", "--format", "csv"]) == 0
    assert "样品" in console.buffer.getvalue().decode()


@pytest.mark.parametrize("first", [0, 1])
def test_a_result_saved_again_by_a_spreadsheet_opens(first):
    days = pd.date_range("2024-01-30", periods=3).to_numpy()
    v, i = cell(noise=1e-3)
    result = pvjax.fit(
        pvjax.Curves(v, [i, i / 2, i / 3], names=["a", "é", "007"], metadata={"day": days})
    )
    result.save("out.csv")
    sheet = pd.read_csv("out.csv", dtype={"curve": str})[first:]
    sheet["day"] = pd.to_datetime(sheet["day"]).dt.strftime("%d.%m.%Y")
    sheet.to_csv("out.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    loaded, expected = pvjax.load_results("out.csv"), result.to_frame()[first:]
    table = loaded.to_frame()
    assert list(table["curve"]) == list(expected["curve"]) and table["day"].iloc[-1] == "01.02.2024"
    numbers = expected.select_dtypes("number")
    np.testing.assert_allclose(table[list(numbers)].astype(float), numbers, rtol=1e-12)
    assert "ok" in repr(loaded)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "json"])
def test_carried_columns_are_saved_as_they_were(suffix):
    table = long_table(2).assign(lot="007", big=2**60 + 1, wait=pd.Timedelta(90, "s"))
    pvjax.fit(table).save(f"out.{suffix}")
    row = pvjax.load_results(f"out.{suffix}").to_frame().iloc[1]
    assert list(row[["lot", "big", "wait"]]) == ["007", 2**60 + 1, pd.Timedelta(90, "s")]
