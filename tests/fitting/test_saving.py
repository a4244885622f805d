"""Result files, streaming, resuming and Dask."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pvjax
from pvjax import InputError, fit, fit_to_file, load_results
from pvjax.cli import main
from pvjax.reading import files, pieces
from pvjax.results.checkpoint import Checkpoint
from tests.samples import cell, long_table

NAMES = ["=1+1", "+x", "-5", "@a", "'quoted", "\t=x", " =x", "007", "NA", "", 'a,"b"\nc', "µé"]


@pytest.fixture
def data(tmp_path):
    long_table(120).to_csv(tmp_path / "in.csv", index=False)
    return tmp_path / "in.csv"


def same(path, expected):
    pd.testing.assert_frame_equal(
        load_results(path).to_frame(True), expected.to_frame(True), check_exact=True
    )


@pytest.mark.parametrize("suffix", ["csv", "parquet", "json"])
def test_results_load_back_unchanged(tmp_path, suffix):
    v, i = cell(noise=1e-3)
    currents = [i] * (len(NAMES) - 1) + [i * np.nan]
    metadata = {"=when": pd.date_range("2024-01-01", periods=len(NAMES)).to_numpy(), "flag": True}
    result = fit(
        pvjax.Curves(v, currents, names=NAMES, metadata=metadata),
        fixed={"resistance_shunt": np.inf},
    )
    path = tmp_path / f"out.{suffix}"
    result.save(path)
    same(path, result)
    assert load_results(path).settings == result.settings
    if suffix == "csv":
        plain = pd.read_csv(path)
        assert plain["format_version"][0] == 1 and plain["pvjax_version"][0] == pvjax.__version__
        assert plain["rmse"].dtype == float and not plain["curve"].str.match(r"\s*[=+\-@]").any()
    if suffix == "json":
        assert len(json.loads(path.read_text(), parse_constant=pytest.fail)["rows"]) == len(NAMES)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("format_1/*.*")), ids=lambda path: path.name
)
def test_files_of_format_1_open(path):
    table = load_results(path).to_frame()
    assert table["curve"][0] == "rtc_france" and table["rmse"][0] == pytest.approx(7.7300627e-4)


def test_other_files_are_refused(tmp_path, data):
    (tmp_path / "new.json").write_text('{"format_version": 2, "pvjax_version": "9"}')
    with pytest.raises(InputError, match="upgrade"):
        load_results(tmp_path / "new.json")
    with pytest.raises(InputError, match="not a whole pvjax result"):
        load_results(data)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_table_read_in_pieces_gives_the_same_results(tmp_path, monkeypatch, suffix):
    table, path = long_table(400), tmp_path / f"in.{suffix}"
    write = getattr(pd.DataFrame, f"to_{suffix}")
    write(table, path, index=False)
    whole = fit(path)
    monkeypatch.setattr(pieces, "PIECE", 1000)
    monkeypatch.setattr(files, "WHOLE_FILE", 300_000)
    monkeypatch.setattr(files, "MEGABYTE", 100_000)
    assert fit_to_file(path, tmp_path / "out.parquet", chunk_size=77) == {"ok": 400}
    saved = load_results(tmp_path / "out.parquet").to_frame(True)
    pd.testing.assert_frame_equal(saved, whole.to_frame(True), rtol=1e-12, atol=1e-14)
    write(pd.concat([table, table[:30]]), path, index=False)
    with pytest.raises(InputError, match="Sort the table by curve"):
        fit_to_file(path, tmp_path / "other.csv")


def test_a_folder_with_its_output_inside(tmp_path):
    for k in range(5):
        long_table(3, seed=k).assign(**{f"note{k % 2}": "x"}).to_csv(
            tmp_path / f"{k}.csv", index=False
        )
    (tmp_path / "bad.csv").write_text("junk")
    for _ in range(2):
        assert fit_to_file(tmp_path, tmp_path / "out.csv", chunk_size=2) == {"ok": 15, "invalid": 1}
    loaded = load_results(tmp_path / "out.csv", tmp_path)
    assert list(loaded.to_frame()["curve"][:4]) == ["0.csv:0", "0.csv:1", "0.csv:2", "1.csv:0"]
    assert len(loaded.points("4.csv:2")) == 30


def test_outputs_never_replace_inputs_or_each_other(tmp_path, data):
    (tmp_path / "link.csv").symlink_to(data)
    for output in (data, tmp_path / "link.csv"):
        with pytest.raises(InputError, match="also an input"):
            fit_to_file(tmp_path, output)
    with pytest.raises(InputError, match="also an input"):
        fit(data).save(data)
    with Checkpoint(tmp_path / "out.csv"), pytest.raises(InputError, match="Another run"):
        fit_to_file(data, tmp_path / "out.csv")


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
@pytest.mark.parametrize("after", [6, 14])  # two syncs a file: in the third chunk, or the output
def test_resume_after_ctrl_c_or_a_full_disk(tmp_path, data, monkeypatch, failure, after):
    output, syncs, expected = tmp_path / "out.csv", [], fit(data)

    def sync(_):
        syncs.append(1)
        if len(syncs) > after:
            raise failure

    with monkeypatch.context() as patch, pytest.raises(type(failure)):
        patch.setattr(os, "fsync", sync)
        fit_to_file(data, output, chunk_size=20)
    assert not output.exists()
    with pytest.raises(InputError, match="--resume"):
        fit_to_file(data, output)
    with pytest.raises(InputError, match="seed was 0 and is now 1"):
        fit_to_file(data, output, resume=True, seed=1)
    original = data.read_text()
    data.write_text(original.replace("1", "2", 1))
    with pytest.raises(InputError, match="inputs have changed"):
        fit_to_file(data, output, resume=True)
    data.write_text(original)
    sorted(tmp_path.glob(".out.csv.partial/*.parquet"))[1].write_bytes(b"torn")
    for _ in range(2):
        assert fit_to_file(data, output, resume=True, chunk_size=33) == {"ok": 120}
    same(output, expected)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.csv", "out.csv"]


def chunks_saved(folder):
    return len(list(folder.glob(".out.parquet.partial/*.parquet")))


def test_resume_after_sigkill(tmp_path, data):
    expected, output = fit(data), tmp_path / "out.parquet"
    command = [
        sys.executable,
        "-m",
        "pvjax",
        "fit",
        data,
        "-o",
        output,
        "--chunk-size",
        "1",
        "--resume",
    ]
    for saved in (1, 25, 60):
        with subprocess.Popen(command) as process:
            while chunks_saved(tmp_path) < saved and process.poll() is None:
                time.sleep(0.005)
            process.kill()
        assert process.returncode == -signal.SIGKILL and not output.exists()
    fit_to_file(data, output, resume=True)
    same(output, expected)


def test_dask_survives_a_lost_worker(tmp_path, data, monkeypatch):
    from distributed import Client, LocalCluster

    expected, add = fit(data), Checkpoint.add
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "n_workers": 2,
        "threads_per_worker": 1,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        pd.testing.assert_frame_equal(fit(data, client=client).to_frame(), expected.to_frame())
        study = pvjax.compare(pvjax.example(), ["auto"], runs=2, client=client)
        assert study.summary()["best"].iloc[0] == pytest.approx(7.7300627e-4)
        victims = list(client.run(os.getpid).values())[:1]

        def add_and_kill(self, *arguments):
            add(self, *arguments)
            if victims:
                os.kill(victims.pop(), signal.SIGKILL)

        monkeypatch.setattr(Checkpoint, "add", add_and_kill)
        arguments = [
            "fit",
            data,
            "-o",
            tmp_path / "out.parquet",
            "--chunk-size",
            5,
            "--scheduler",
            cluster.scheduler_address,
        ]
        assert main(list(map(str, arguments))) == 0 and not victims
    same(tmp_path / "out.parquet", expected)
