"""What a release offered keeps working, and what it stored keeps opening.

Each folder here was written by the release that it is named after, and is never edited.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from pvlib import pvsystem

import pvjax
from pvjax.cli import main
from pvjax.errors import PvjaxWarning
from tests.released import surface
from tests.studies import CONTENDERS

FIRST = Path(__file__).parent / "0.1.0"
THIRD = Path(__file__).parent / "0.3.0"
RELEASES = {
    path.parent.name: json.loads(path.read_text())
    for path in Path(__file__).parent.glob("*/surface.json")
}
each_release = pytest.mark.parametrize("release", RELEASES)


@pytest.fixture
def later(monkeypatch):
    """This code's version, made later than every release's."""
    version = f"{pvjax.__version__}.post1"
    for module in ("results.checkpoint", "results.storage", "study.runs"):
        monkeypatch.setattr(f"pvjax.{module}.__version__", version)
    return version


def accepts_the_same_calls(old, new):
    """Old positions and keywords mean what they did, and whatever is new is optional."""
    positional = [argument for argument in old if argument[1].startswith("POSITIONAL")]
    added = [argument for argument in new if argument not in old]
    return (
        new[: len(positional)] == positional
        and all(argument in new for argument in old)
        and all(default != "required" or kind.startswith("VAR") for _, kind, default in added)
    )


@each_release
def test_names_and_arguments(release):
    now = surface.names()
    for name, old in RELEASES[release]["names"].items():
        assert name in now
        if old and isinstance(old[0], str):  # a model's parameters; new ones follow, with defaults
            model = getattr(pvjax.models, name.rpartition(".")[2])
            assert now[name][: len(old)] == old, name
            assert set(now[name][len(old) :]) <= set(model.defaults), name
        elif old is not None:
            assert accepts_the_same_calls(old, now[name]), name


@each_release
def test_flags(release):
    now = surface.flags()
    for flag, (count, default, choices) in RELEASES[release]["flags"].items():
        counts = (1, "+") if count == 1 else (count,)  # one input may have become one or more
        assert now[flag][0] in counts and now[flag][1] == default, flag
        assert set(choices) <= set(now[flag][2]), flag


@pytest.mark.usefixtures("x64")
def test_a_shaded_module_listed_for_the_second_release_has_the_same_currents():
    model = pvjax.models.bypass_diodes
    values = [1e-9, 0.3, 1.1, 0.5, 0.05, 9, 6, 3, 0.4, 0.35, 0.25, 150, 90, 60]
    found = model.current(
        np.array([0, 15, 30, 38.0]), dict(zip(model.parameter_names, values)), 1.54
    )
    np.testing.assert_allclose(found, [8.983152387, 5.973636280, 2.952261140, 0.1127873991], 1e-9)


def test_keywords_that_are_passed_on():
    """These are in no signature, since they arrive as `**options`."""
    names = (
        "voltage_column current_column id_column voltage_unit current_unit current_sign "
        "voltage_sign compliance layout delimiter decimal encoding sheet temp_cell "
        "cells_in_series area irradiance"
    )
    reading = dict.fromkeys(names.split()) | {"split": True, "skip_rows": 0}
    assert len(pvjax.read(FIRST / "curves.csv", **reading)) == 6
    assert len(pvjax.fit(FIRST / "curves.csv", **reading)) == 6


def test_columns():
    now = surface.columns()
    for release in RELEASES.values():
        for table, old in release["columns"].items():
            assert old.items() <= now[table].items(), table
            assert [name for name in now[table] if name in old] == list(old), table


def test_exit_codes(tmp_path, monkeypatch):
    (tmp_path / "short.csv").write_text("V,I\n0,1\n1,0\n")
    (tmp_path / "junk.csv").write_text("junk")
    assert main(["fit", "--example", "rtc_france", str(tmp_path / "junk.csv")]) == 0
    assert main(["fit", str(tmp_path / "short.csv")]) == 1
    assert main(["fit", str(tmp_path / "junk.csv")]) == 2
    assert main(["fit", "--no-such-flag"]) == 2

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("os.path.isfile", interrupt)
    assert main(["fit", str(tmp_path / "short.csv")]) == 130


STORED = [
    *FIRST.parents[1].glob("fitting/format_1/result.*"),
    *(
        path
        for kind in ("fit", "study", "module", "datasheet")
        for path in Path(__file__).parent.glob(f"*/{kind}.*")
    ),
]


@pytest.mark.parametrize("path", sorted(STORED), ids=lambda x: f"{x.parent.name}/{x.name}")
def test_stored_tables_open_whole(path):
    loaded = pvjax.load_results(path)
    stored = pq.read_table(path.with_suffix(".parquet"))
    expected = stored.to_pandas()
    if path.stem in ("module", "datasheet"):
        table, model = loaded.to_frame(), loaded.settings["model"]
        circuit = getattr(pvsystem, f"calcparams_{model}")(800, 45, **loaded.parameters())
        power = pvsystem.singlediode(*circuit)["p_mp"]
        assert loaded.predict(800, 45)["p_mp"][0] == pytest.approx(power, rel=1e-8)
    elif path.stem == "study":
        table = loaded.to_frame()
        assert len(loaded.history()) == sum(len(json.loads(x)) for x in expected["history"])
        assert list(loaded.tables()["summary"]["success_rate"]) == [0, 1]
        expected = expected.drop(columns=["history", "scale", "position"])
    else:
        table = loaded.to_frame(correlations=True)
        assert loaded.correlation().shape == (5, 5) and expected["curve"][0] in repr(loaded)
    pd.testing.assert_frame_equal(table[list(expected)], expected, check_exact=True)
    assert loaded.settings == json.loads(stored.schema.metadata[b"pvjax"])["settings"]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_stored_curves_open_whole(suffix):
    stored = pd.read_parquet(THIRD / "curves.parquet").drop(columns="pvjax_curves")
    table = pvjax.read(THIRD / f"curves.{suffix}").to_frame()
    assert set(stored["curve"]) == {"=cell", "shaded", "007"}
    pd.testing.assert_frame_equal(table[list(stored)], stored, check_exact=True)


def test_a_stored_pvjax_toml_still_applies():
    curves = pvjax.read(THIRD / "settled")
    assert list(curves.area) == [25.5, 25.5] and curves.temp_cell[1] == 60 != curves.temp_cell[0]
    milliamps = pd.read_csv(THIRD / "settled" / "a.csv")["I"]
    np.testing.assert_allclose(curves.current[0], milliamps / 1000)


@each_release
def test_a_stored_study_takes_another_optimiser(tmp_path, release, later):
    path = shutil.copy(FIRST.with_name(release) / "study.csv", tmp_path)
    before = pvjax.load_results(path).to_frame()
    options = {"runs": 6, "truth": {"photocurrent": 0.76}, "output": path, "resume": True}
    with pytest.warns(PvjaxWarning, match=f"rows from pvjax {release}"):
        pvjax.compare(pvjax.example(), CONTENDERS, **options)
    after = pvjax.load_results(path).to_frame()
    assert list(after["fitted_with_pvjax"]) == [release] * 12 + [later] * 6
    assert list(after["optimizer"].unique()) == ["de", "auto", "pso"]
    pd.testing.assert_frame_equal(after[list(before)][:12], before, check_exact=True)


def test_a_checkpoint_of_curves_that_are_now_read_otherwise_is_kept_and_refused(tmp_path):
    folder = shutil.copytree(FIRST / "checkpoint_of_a_file", tmp_path / ".out.csv.partial")
    parts = sorted(folder.glob("*.parquet"))
    pd.read_parquet(parts[0]).assign(curve="a fragment").to_parquet(parts[0])
    options = {"cells_in_series": 60, "seed": 3, "resume": True}
    with pytest.raises(pvjax.InputError, match="found other curves"):
        pvjax.fit_to_file(FIRST / "curves.csv", tmp_path / "out.csv", **options)
    assert sorted(folder.glob("*.parquet")) == parts


@each_release
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("kind", ["a_file", "arrays"])
def test_a_stored_checkpoint_resumes(tmp_path, kind, suffix, release, later):
    folder, output = FIRST.with_name(release) / f"checkpoint_of_{kind}", tmp_path / f"out.{suffix}"
    shutil.copytree(folder, tmp_path / f".{output.name}.partial")
    data, options = FIRST / "curves.csv", {"cells_in_series": 60, "seed": 3}
    if kind == "arrays":
        points = pd.read_csv(data, dtype=str).drop(columns="site").map(float)
        data = tuple(points[name].to_numpy().reshape(6, 30) for name in ("voltage_V", "current_A"))
    with pytest.warns(PvjaxWarning, match=f"rows from pvjax {release}"):
        assert pvjax.fit_to_file(data, output, resume=True, **options) == {"ok": 6}

    table = pvjax.load_results(output).to_frame(correlations=True)
    assert list(table["fitted_with_pvjax"]) == [release] * 4 + [later] * 2
    kept = pd.concat(map(pd.read_parquet, sorted(folder.glob("*.parquet"))), ignore_index=True)
    pd.testing.assert_frame_equal(table[list(kept)][:4], kept, check_exact=True)
    fresh = pvjax.fit(data, **options).to_frame(correlations=True)
    assert set(fresh) <= set(table)
    np.testing.assert_allclose(table["rmse"], fresh["rmse"], rtol=1e-9)
