"""A file is read by what its numbers are. The files here are simulated."""

import io
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pvjax
from pvjax import InputError
from pvjax.cli import main
from pvjax.reading import files, labels, pieces, sources
from tests.reading.test_reading import PLAIN, J, V, check, read, rows
from tests.samples import cell, long_table

FOLDER = Path(__file__).parent / "files"
EXPECTED = pd.read_csv(FOLDER / "expected.tsv", sep="\t", dtype=str, index_col="file")
UNSTEADY = "current_jumps_between_two_levels.csv"


def notes(curves):
    return curves._facts["notes"][0]


@pytest.mark.parametrize("name", EXPECTED.index)
def test_files_read_as_expected_with_no_options(name):
    expected, table = EXPECTED.loc[name].dropna(), pvjax.fit(FOLDER / name).to_frame()
    assert len(table) == int(expected["curves"])
    assert not table["warnings"].str.contains("stated_figures|bypass_steps|s_shape").any()
    # One diode may miss a key point by over 1% on a file that is read rightly.
    missed = table["warnings"].str.contains("power_quadrant|current_jumps")
    assert table["warnings"].str.contains("current_jumps").any() == (name == UNSTEADY)
    table.loc[missed, ["i_sc", "v_oc"]] = table.loc[
        missed, ["measured_i_sc", "measured_v_oc"]
    ].values
    table = table[(table["status"] == "ok") | missed]
    for column, tolerance in (
        ("v_oc", 0.005),
        ("i_sc", 0.025),
        ("area", 1e-3),
        ("temp_cell", 1e-3),
    ):
        if expected.get(column, "not").startswith("not"):
            assert column != "area" or column not in table
            continue
        values = np.array(expected[column].replace("dark", "0").split(";"), float)
        found = table[column] if len(values) == 1 else table[column][: len(values)]
        assert len(found) >= len(values)
        np.testing.assert_allclose(found, np.broadcast_to(values, len(found)), tolerance)
    if expected["current_unit"] == "not stated":
        assert table["warnings"].str.contains("assumed_current_unit").all()
    else:
        assert set(table["current_unit"]) == {expected["current_unit"]}


def test_conditions_and_names_of_side_by_side_devices():
    curves = pvjax.read(FOLDER / "size_and_unmeasured_irradiance.txt")
    assert list(curves.names) == ["north", "centre", "south"] and np.isnan(curves.irradiance).all()


VOLTS, AMPS = (np.round(x, 6) for x in cell(40, 0, 0.58))
DECOYS = {
    "power": lambda rng: VOLTS * AMPS * rng.choice([1, -1000]),
    "monitor": lambda rng: rng.normal(2.5, 1e-3, 40),
    "temperature": lambda rng: rng.normal(25, 0.02, 40),
    "noise": lambda rng: rng.uniform(0, 900, 40),
}
MISLEADING = ["Aux (V)", "U2 [V]", "P (A)", "I_mon (A)", "Value", "E", "FF (%)", "T (C)"]
SIDE_TABLES = [
    lambda rng: pd.DataFrame(rng.uniform(0.5, 0.8, (12, 2)), columns=["V (V)", "FF (A)"]),
    lambda rng: pd.DataFrame(rng.uniform(0, 900, (50, 3)), columns=["a", "b", "c"]),
    lambda rng: pd.DataFrame(rng.uniform(0, 1, (30, 2)), columns=["x", "y"]),
    lambda rng: pd.DataFrame({"U (V)": np.arange(20.0), "J (A)": rng.normal(1, 1e-3, 20)}),
]


@settings(max_examples=300)
@given(st.integers(0, 2**32))
def test_a_curve_among_decoys_is_read_rightly_or_refused(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.choice(list(DECOYS), rng.integers(0, 4), replace=False)
    headings = list(rng.choice(MISLEADING, len(kinds), replace=False))
    own = ["Voltage (V)", "Current (A)"]
    if len(kinds) and rng.random() < 0.2:  # a decoy takes the current's heading
        own[1], headings[0] = "Reading", own[1]
    columns = dict(zip(own, (VOLTS, AMPS))) | {h: DECOYS[k](rng) for h, k in zip(headings, kinds)}
    table = pd.DataFrame(columns)[rng.permutation(list(columns))]
    tables = [table, *(SIDE_TABLES[k](rng) for k in rng.permutation(4)[: rng.integers(0, 3)])]
    tables, content = [tables[k] for k in rng.permutation(len(tables))], io.BytesIO()
    if rng.random() < 0.15:
        with pd.ExcelWriter(content, engine="openpyxl") as book:
            for k, each in enumerate(tables):
                each.to_excel(book, sheet_name=f"s{k}", index=False)
    else:
        content.write("\n".join(each.to_csv(index=False) for each in tables).encode())
    try:
        curves = read(content.getvalue())
    except InputError as error:
        assert own[1] == "Reading" and "--current-column" in str(error)
        return
    curves = curves[curves.lengths > 0]
    assert len(curves) == 1
    np.testing.assert_allclose([curves.voltage[0], curves.current[0]], [VOLTS, AMPS], atol=1e-12)


def test_stated_figures_settle_unknown_units_and_never_overrule_stated_ones(capsys, tmp_path):
    figures = "Voc: 0.573 V\nIsc: 760 mA\nFF: 71 %\n"
    settled = read(figures + "V,I\n" + rows("{mv},{ma}"))
    check(settled, 1)
    assert notes(settled) == "" == notes(read(figures + PLAIN))
    check(read("Jsc = 760 mA/cm2\nV,I\n" + rows("{v},{ma}")), 1, unit="A/cm2")
    for wrong in (figures.replace("mA", "uA"), figures.replace("0.573", "0.8"), "FF: 0.5\n"):
        kept = read(wrong + PLAIN)
        check(kept, 1)
        assert notes(kept) == "stated_figures_differ"
    (tmp_path / "a.csv").write_text("Voc: 0.8 V\nV (V),I (A),P (A)\n" + rows("{v},{i},{p}"))
    assert main(["inspect", str(tmp_path / "a.csv")]) == 0
    shown = capsys.readouterr().out
    assert all(
        x in shown for x in ("a lit sweep", "'P (A)', as the voltage times", "stated as 0.8")
    )


def test_close_readings_are_both_named_until_a_stated_voc_decides():
    table = "".join(f"{5 * k + 0.5},{v},{i}\n" for k, (v, i) in enumerate(zip(VOLTS, AMPS)))
    with pytest.raises(InputError, match="column 3 against column 1 or column 3 against column 2"):
        read(table)
    np.testing.assert_array_equal(read("Voc: 0.573 V\n" + table).voltage[0], VOLTS)


def test_a_dead_cell_is_not_lost_and_an_unreadable_table_sinks_nothing():
    dead = rows(i=np.random.default_rng(0).normal(0, 1e-6, 15))
    assert len(read(PLAIN + "\ndead\nV (V),I (A)\n" + dead)) == 2
    curves = read(PLAIN + "\nnext\nV (V),I (?A)\n" + rows())
    assert list(curves.lengths) == [15, 0] and "--current-unit" in curves._facts["error"][1]


def by_name(curves):
    order = np.argsort(curves.voltage, axis=1)
    return dict(zip(map(str, curves.names), np.take_along_axis(curves.current, order, axis=1)))


@pytest.mark.parametrize("ids", ["curve", "sample", "where", "hour"])
@pytest.mark.parametrize("order", ["by curve", "by point", "shuffled"])
@pytest.mark.parametrize("count", [5, 2000])
def test_every_format_gives_the_same_curves_in_any_row_order(
    tmp_path, monkeypatch, count, order, ids
):
    monkeypatch.setattr(pieces, "PARQUET_HEAD", 500)
    table = long_table(count).round(6).rename(columns={"curve": ids})
    table[ids] = [f"roof{k}" for k in table[ids]] if ids == "where" else table[ids]
    expected = table["current_A"].to_numpy().reshape(count, 30)
    names = table[ids].astype(str).unique()
    if order == "by point":
        table = table.iloc[np.argsort(table.index % 30, kind="stable")]
    table = table.sample(frac=1, random_state=0) if order == "shuffled" else table
    table.to_csv(tmp_path / "in.csv", index=False)
    table.to_parquet(tmp_path / "in.parquet", index=False)
    for source in (table, tmp_path / "in.csv", tmp_path / "in.parquet"):
        found = by_name(pvjax.read(source))
        # Sweeps in a row that no id names are numbered.
        own = list(found) if (ids, order) == ("hour", "by curve") else names
        np.testing.assert_allclose([found[name] for name in own], expected, atol=1e-12)


@pytest.mark.parametrize("whole", [2**18, 2**26])
@pytest.mark.parametrize("change", ["V (V),I (mA)\n", "# current unit: mA\n"])
def test_a_change_of_unit_far_down_never_passes(monkeypatch, whole, change):
    monkeypatch.setattr(files, "WHOLE_FILE", whole)
    monkeypatch.setattr(files, "MEGABYTE", 2**16)
    first = "V (V),I (A)\n" + rows() * 200
    assert len(read(first * 6)) == 1200
    try:
        curves = read(first * 6 + change + rows("{v},{ma}"))
    except InputError as error:
        assert "Split the file" in str(error)
    else:
        np.testing.assert_allclose(curves.current[-1], J)


@pytest.mark.parametrize("paired", [False, True])
def test_the_work_on_a_wide_table_is_linear(paired):
    def calls(width):
        names = [f"V{k} (V),I{k} (A)" if paired else f"c{k} (A)" for k in range(width)]
        text = ("" if paired else "V (V),") + ",".join(names) + "\n"
        text += rows(",".join(["{v},{i}"] * width if paired else ["{v}", *["{i}"] * width]))
        count = 0

        def counter(*_):
            nonlocal count
            count += 1

        labels.parse_label.cache_clear()
        sys.setprofile(counter)
        try:
            assert len(read(text)) == width
        finally:
            sys.setprofile(None)
        return count

    assert calls(1000) < 12 * calls(100)


def test_linked_and_unreadable_folders_are_not_passed_over(tmp_path, monkeypatch):
    for name in ("run[1]/locked", "elsewhere"):
        (tmp_path / name).mkdir(parents=True)
        (tmp_path / name / "a.csv").write_text(PLAIN)
    (tmp_path / "run[1]/linked").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "run[1]/again").symlink_to(tmp_path / "run[1]")
    assert len(pvjax.read(f"{tmp_path}/run[1]/*/a.csv")) == 2
    listdir = sources.os.listdir

    def refusing(path):
        if path.endswith("locked"):
            raise PermissionError
        return listdir(path)

    monkeypatch.setattr(sources.os, "listdir", refusing)
    curves = pvjax.read(tmp_path / "run[1]")
    assert dict(zip(curves.names, curves.lengths)) == {"linked/a.csv": 15, "locked": 0}


@pytest.mark.skipif(sys.platform != "linux", reason="it caps the memory by RLIMIT_DATA")
def test_limits_refuse_before_memory_runs_out(tmp_path):
    cell = '<table:table-cell office:value-type="float" office:value="1"/>'
    with zipfile.ZipFile(tmp_path / "far.ods", "w") as package:
        package.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        package.writestr(
            "content.xml",
            f"<table:table><table:table-row>{cell}</table:table-row>"
            '<table:table-row table:number-rows-repeated="1000000"/><table:table-row>'
            f'<table:table-cell table:number-columns-repeated="1000"/>{cell}'
            "</table:table-row></table:table>",
        )
    part = pa.table(dict.fromkeys(("curve", "V", "I"), pa.nulls(10**7, pa.bool_())))
    with pq.ParquetWriter(tmp_path / "long.parquet", part.schema) as writer:
        for _ in range(21):
            writer.write_table(part)
    (tmp_path / "one.csv").write_text("V,I\n" + "".join(f"{k},1\n" for k in range(1_000_100)))
    script = (
        "import resource, sys, pvjax\n"
        "resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))\n"
        "print(*pvjax.read(sys.argv[1])._facts['error'], sep='\\n')"
    )
    shown = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True)
    assert shown.stdout.count("the limit") == 3, shown.stderr


def test_too_long_a_text_is_refused_by_counting_its_lines(monkeypatch):
    monkeypatch.setattr(files, "WHOLE_FILE", 2**18)
    monkeypatch.setattr(files, "MEGABYTE", 2**16)
    monkeypatch.setattr(pieces, "PIECE", 100)
    monkeypatch.setattr(pieces, "MOST_POINTS_IN_MEMORY", 5000)
    monkeypatch.setattr(pieces, "parse", lambda *_: pytest.fail("it parses"))
    with pytest.raises(InputError, match="the limit for reading at once"):
        read(long_table(400).to_csv(index=False))


def test_ids_that_look_alike_are_one_and_totals_are_no_curve():
    text = "id,V (V),I (A)\n" + rows("célula 1,{v},{i}")
    for content in (
        text.replace(" 1,", "\xa01,", 1).encode(),
        text.encode().replace("é".encode(), b"\xe9", 1),
        (text + "Total,3.75,7.1\n").encode(),
    ):
        curves = read(content)
        check(curves, 1)
        assert list(curves.names) == ["célula 1"]


@pytest.mark.parametrize(
    ("encoding", "header", "name"),
    [
        ("cp1251", "Напряжение,Ток", "образец"),
        ("gbk", "电压,电流", "样品"),
        ("cp932", "電圧,電流", "試料"),
    ],
)
def test_code_pages_keep_their_names(encoding, header, name):
    curves = read((f"id,{header}\n" + rows(name + ",{v},{i}")).encode(encoding))
    assert list(curves.names) == [name] and "assumed_columns" not in notes(curves)


def test_units_in_a_column_apply_row_by_row():
    text = "Value,Unit,Reading,Unit\n" + rows("{v},V,{i},A", V[:7], J[:7])
    check(read(text + rows("{v},V,{ma},mA", V[7:], J[7:])), 1)


@pytest.mark.parametrize("count", [2, 400])
def test_quoted_line_breaks_and_codes_are_kept(count):
    table = long_table(count).assign(lot="007", serial_code=2**60 + 1)
    table["curve"] = [f"roof\n{k}" for k in table["curve"]]
    curves = read(table.to_csv(index=False))
    assert list(curves.names) == list(table["curve"].unique()) and set(curves.lengths) == {30}
    assert list(map(str, curves.metadata.iloc[-1])) == ["007", str(2**60 + 1)]
