"""One known curve, saved in each form that the reader promises to understand."""

import gzip
import io
import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pvjax
from pvjax import InputError
from pvjax.curves import cleaning, measured
from pvjax.reading import build, files, pieces
from tests.samples import cell, long_table

V, J = (np.round(x, 6) for x in cell(15))


def rows(form="{v},{i}", v=V, i=J):
    return "".join(
        form.format(v=a, i=b, k=k, mv=a * 1e3, ma=b * 1e3, p=a * b, h=b / 2) + "\n"
        for k, (a, b) in enumerate(zip(v, i))
    )


def read(content, **options):
    return pvjax.read(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def check(curves, *scales, unit="A"):
    """The curves are the known one, with its current multiplied by each of `scales`."""
    assert len(curves) == len(scales) and set(curves.current_unit) == {unit}
    for k, scale in enumerate(scales):
        np.testing.assert_allclose(curves[k].voltage[0], V, rtol=1e-9, atol=1e-12)
        np.testing.assert_allclose(curves[k].current[0], J * scale, rtol=1e-9)


PLAIN = "V (V),I (A)\n" + rows()
ONE_CURVE = {
    "plain": PLAIN,
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "doubled line ends": PLAIN.replace("\n", "\r\r\n"),
    "tabs": PLAIN.replace(",", "\t"),
    "doubled tabs": "V (V)\tI (A)\n" + rows("{v}\t\t{i}"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "V (V),I (A)\n" + rows('"{v}","{i}"').replace(".", ","),
    "spaces": "Voltage (mV)   Current (mA)\n" + rows("  {mv}   {ma}"),
    "spaces and commas": "Spannung in V Strom in A\n" + rows("{v} {i}").replace(".", ","),
    "three-digit exponents": "U/V;I/A\n"
    + rows("{v:.6E};{i:.6E}").replace("E-", "E-0").replace("E+", "E+0"),
    "fortran": "U/V I/A\n" + rows("{v:.6E} {i:.6E}").replace("E", "D"),
    "minus signs": PLAIN.replace("-", "−"),
    "accountants": re.sub(r"-([\d.]+)", r"(\1)", PLAIN),
    "full width": PLAIN.translate(str.maketrans("0123()", "０１２３（）")),
    "comment header": "# made today\n# Bias [V] Current [A]\n# (raw)\n" + rows("{v} {i}"),
    "units row": "Voltage\tCurrent\nmV\tmA\n" + rows("{mv}\t{ma}"),
    "numbered labels": "Column 1: time (s)\nColumn 2: I (mA)\nColumn 3: E (V)\n\n"
    + rows("{k}\t{ma}\t{v}"),
    "potentiostat": "time/s\tEwe/V\t<I>/mA\tP/W\n" + rows("{k}\t{v}\t{ma}\t{p}"),
    "upper case": "VOLTAGE_MV,CURRENT_MA\n" + rows("{mv},{ma}"),
    "current first": "current_A,voltage_V,power_W\n" + rows("{i},{v},{p}"),
    "set and measured": "V set (V),V (V),I (A),I avg (A)\n" + rows("{k},{v},{i},{h}"),
    "ini": "[setup]\nnplc=1\n[data]\n" + PLAIN + "[results]\nVoc=0.57\nIsc=0.76\n",
    "tables around": "Voc,Isc,FF\n0.57,0.76,0.71\n0.5,0.7,0.7\n\n" + PLAIN + "\nV,I\n0.45,0.69\n",
    "table beside": "V (V),I (A),,step,wait\n"
    + rows("{v},{i},,1,2", V[:2], J[:2])
    + rows(v=V[2:], i=J[2:]),
    "page break": "V (V),I (A)\n"
    + rows(v=V[:8], i=J[:8])
    + "V (V),I (A)\n"
    + rows(v=V[8:], i=J[8:]),
    "comment inside": "V (V),I (A)\n"
    + rows(v=V[:8], i=J[:8])
    + "# range changed\n\n"
    + rows(v=V[8:], i=J[8:]),
    "ticking clock": "timestamp,V (V),I (A)\n"
    + "".join(f"2024-01-01 10:00:0{k // 5},{v},{i}\n" for k, (v, i) in enumerate(zip(V, J))),
    "units in cells": "V,I\n" + rows("{v} V,{ma}mA"),
    "units in cells, no header": rows("{mv} mV;{i} A"),
    "units in one column": "V,I (mA)\n" + rows("{v} V,{ma}"),
    "units in one column, decimal commas": "V;I (mA)\n" + rows("{v} V;{ma}").replace(".", ","),
    "point index": "Index,V (V),I (A)\n" + rows("{k},{v},{i}"),
}


@pytest.mark.parametrize("form", ONE_CURVE)
def test_one_curve_in_any_form(form):
    curves = read(ONE_CURVE[form])
    check(curves, 1)
    assert curves._facts["notes"][0] == ""


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "latin-1", "cp1252", "cp850"],
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings(encoding, pack):
    curves = read(
        pack(
            ("Fläche (mm²): 16\nTemperatur: 33 °C\nU (V);J (µA/cm²)\n" + rows("{v};{i}")).encode(
                encoding
            )
        )
    )
    check(curves, 1e-6, unit="A/cm2")
    assert (curves.area[0], curves.temp_cell[0]) == pytest.approx((0.16, 33))


@pytest.mark.parametrize(
    ("heading", "scale", "unit"),
    [
        ("J [mA/cm^2]", 1e-3, "A/cm2"),
        ("Current density (A/m²)", 1e-4, "A/cm2"),
        ("J_mA_cm2", 1e-3, "A/cm2"),
        ("j / mA cm-2", 1e-3, "A/cm2"),
        ("I/uA", 1e-6, "A"),
    ],
)
def test_units(heading, scale, unit):
    check(read(f"V (V),{heading}\n" + rows()), scale, unit=unit)


def line(name, values):
    return ",".join(map(str, [name, *values])) + "\n"


TWO_CURVES = {
    "long": "id,V (V),I (A)\n" + rows("a,{v},{i}") + rows("b,{v},{h}"),
    "interleaved": "sample,V (V),I (A)\n" + rows("a,{v},{i}\nb,{v},{h}"),
    "wide": "V (V),a (A),b (A),average (A),time (s),irradiance\n"
    + rows("{v},{i},{h},{p},{k},1000"),
    "wide, bare": "Voltage,a,b,Average\n" + rows("{v},{i},{h},{p}"),
    "pairs": "a,,b,\nV (V),I (A),V (V),I (A)\n" + rows("{v},{i},{v},{h}"),
    "under voltages": line("cell", V) + line("a", J) + line("b", J / 2) + line("mean", J),
    "alternate rows": line("a,V (V)", V)
    + line("a,I (A)", J)
    + line("b,V (V)", V)
    + line("b,I (A)", J / 2),
    "json": json.dumps(
        [{"name": n, "voltage": list(V), "current": list(J * s)} for n, s in (("a", 1), ("b", 0.5))]
    ),
}


@pytest.mark.parametrize("layout", TWO_CURVES)
def test_layouts(layout):
    curves = read(TWO_CURVES[layout])
    check(curves, 1, 0.5)
    assert list(curves.names) == ["a", "b"]


@pytest.mark.parametrize("row", [1, 7, 15])
@pytest.mark.parametrize("spoilt", ["ca. 0.1,0.7", "0.1,OVERLOAD", "0.1,"])
def test_a_spoilt_point_is_counted(row, spoilt):
    lines = PLAIN.splitlines()
    curves = read("\n".join([*lines[:row], spoilt, *lines[row + 1 :]]))
    assert (curves.lengths[0], curves._facts["dropped"][0], curves._facts["notes"][0]) == (
        14,
        1,
        "",
    )


def test_ragged_pairs_lose_nothing():
    curves = read(
        "V1,I1,V2,I2\n" + rows("{v},{i},{v},{h}", V[:9], J[:9]) + rows(",,{v},{h}", V[9:], J[9:])
    )
    assert list(curves.lengths) == [9, 15] and not curves._facts["dropped"].any()


def test_loops_and_repeats_are_split_but_shuffled_points_are_not():
    loop = PLAIN + rows(v=V[::-1], i=J[::-1])
    assert list(read(loop).names) == ["forward", "reverse"] and list(read(loop).lengths) == [15, 15]
    assert len(read(loop, split=False)) == 1
    check(read(PLAIN + rows() + rows()), 1, 1, 1)
    for seed in range(30):
        order = np.random.default_rng(seed).permutation(15)
        assert len(read("V,I\n" + rows(v=V[order], i=J[order]))) == 1


def test_stacked_tables_keep_their_own_conditions():
    curves = read("Area: 2 cm2\nTemperature: 300 K\n" + PLAIN + "\nTemperature: 40 C\n" + PLAIN)
    np.testing.assert_allclose([curves.temp_cell, curves.area], [[26.85, 40], [2, 2]])


@pytest.mark.parametrize(
    "preamble",
    [
        "Cell area [cm2]:,0.5\nTemperature (K),298.15\nIntensity [mW/cm2],100\n"
        "Cells in series,36\n",
        "# area = 50 mm2; T_cell = 25 C\n# irradiance: 1 sun\n# Ns = 36\n",
        "Area (cm2),Ambient temperature (C),Module temperature (C),"
        "Irradiance (W/m2),Number of cells\n0.5,9,25,1000,36\n",
    ],
)
def test_conditions_in_the_preamble(preamble):
    c = read(preamble + PLAIN)
    assert (c.area[0], c.temp_cell[0], c.irradiance[0], c.cells_in_series[0]) == pytest.approx(
        (0.5, 25, 1000, 36)
    )
    assert read(preamble + PLAIN, temp_cell=60).temp_cell[0] == 60


def test_per_curve_columns_are_carried():
    curves = read(
        "curve,timestamp,site,temp_cell_C,V,I\n"
        + rows("007,2024-01-01,x,20,{v},{i}")
        + rows("8,2024-01-02,y,30,{v},{i}")
    )
    assert list(curves.names) == ["007", 8] and list(curves.temp_cell) == [20, 30]
    assert curves.metadata.to_dict("list") == {
        "timestamp": ["2024-01-01", "2024-01-02"],
        "site": ["x", "y"],
    }


def test_guesses_are_flagged_and_can_be_overridden():
    assert (
        read(rows())._facts["notes"][0]
        == "assumed_columns;assumed_voltage_unit;assumed_current_unit"
    )
    told = read(
        rows("{k},{ma},{p},{mv}"),
        voltage_column=4,
        current_column=2,
        voltage_unit="mV",
        current_unit="mA",
    )
    check(told, 1)
    assert told._facts["notes"][0] == ""


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("V,I\n" + rows("{v} V,{i} A") + "1 A,1 A", "line 17.*not a voltage"),
        ("just words\n", "no table"),
        (rows("{v},{i},{h}"), "line 1.*--voltage-column"),
        (rows("{i},{v}"), "either could be the voltage"),
        ("V1 (V),V2 (V),I (A)\n" + rows("{v},{p},{i}"), "could each be the voltage"),
        (
            "V (mV)\tI (mA)\n" + "".join(f"{k},100\t1,{k}00\n" for k in range(1, 9)),
            "line 2.*--decimal",
        ),
        (PLAIN.replace(".", ","), "commas marked both"),
        ("V (V),I (?A)\n" + rows(), "--current-unit"),
        (bytes(range(256)) * 9, "not a text table"),
        (gzip.compress(PLAIN.encode())[:-20], "cannot be read"),
        (b"PK\x03\x04 broken", "workbook"),
        (b"PAR1 broken", "cannot be read"),
        ('{"voltage": [1, 2', "not valid JSON"),
    ],
    ids=range(14),
)
def test_what_is_ambiguous_or_broken_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "xls"])
def test_workbooks(tmp_path, suffix):
    sheets = {
        "notes": [["nothing here"]],
        "a": [["V (V)", "I (A)"], *zip(V, J)],
        "b": [["title"], [], ["U/V", "I/A"], *zip(V, J / 2)],
    }
    path = tmp_path / f"book.{suffix}"
    if suffix == "xls":
        book = pytest.importorskip("xlwt").Workbook()
        for name, content in sheets.items():
            sheet = book.add_sheet(name)
            for r, c, value in (
                (r, c, x) for r, row in enumerate(content) for c, x in enumerate(row)
            ):
                sheet.write(r, c, value)
        book.save(path)
    else:
        with pd.ExcelWriter(path) as book:
            for name, content in sheets.items():
                cells = pd.DataFrame(map(pd.Series, content))
                cells.to_excel(book, sheet_name=name, header=False, index=False)
    check(pvjax.read(path), 1, 0.5)
    assert list(pvjax.read(path).names) == ["a", "b"]
    check(pvjax.read(path, sheet="b"), 0.5)


def test_frames_parquet_and_standard_input(tmp_path, monkeypatch):
    long = pd.read_csv(io.StringIO(TWO_CURVES["long"]))
    nested = pd.DataFrame({"name": ["a", "b"], "voltage": [V, V], "current": [J, J / 2]})
    for frame in (long, nested, long.set_index("id"), pd.DataFrame([J, J / 2], columns=V)):
        check(pvjax.read(frame), 1, 0.5)
        frame.rename(columns=str).to_parquet(tmp_path / "table")
        check(pvjax.read(tmp_path / "table"), 1, 0.5)
    monkeypatch.setattr("sys.stdin", io.StringIO(PLAIN))
    check(pvjax.read("-"), 1)


def test_sandia_json():
    curve = {
        "Index": 1,
        "Voltages": list(map(str, V)),
        "Currents": list(map(str, J)),
        "v_oc": 0.57,
        "i_x": 0.7,
        "Temperature": 298.15,
    }
    curves = read(json.dumps({"cells_in_series": 72, "IV Curves": [curve, curve | {"Index": 2}]}))
    check(curves, 1, 1)
    assert list(curves.temp_cell) == pytest.approx([25, 25]) and curves.cells_in_series[0] == 72


def test_folders_and_globs_survive_a_bad_file(tmp_path):
    for name, content in {
        "c10.txt": PLAIN,
        "c2": PLAIN,
        "c3.txt": "junk",
        ".hidden": "junk",
    }.items():
        (tmp_path / name).write_text(content)
    curves = pvjax.read(tmp_path)
    assert list(curves.names) == ["c2", "c3.txt", "c10.txt"] and list(curves.lengths) == [15, 0, 15]
    assert "no table" in curves._facts["error"][1]
    assert len(pvjax.read(str(tmp_path / "*.txt"))) == 2
    with pytest.raises(InputError, match="no such file"):
        pvjax.read(tmp_path / "absent.csv")


@pytest.mark.parametrize("footer", ["", "\nVoc,Isc,FF,eff\n0.5,0.7,0.7,0.1\n"])
@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), (" ", ".")])
def test_a_large_file_reads_like_a_small_one(footer, separator, decimal):
    table = long_table(300)
    text = (
        "A title\n\n"
        + table.to_csv(index=False, sep=separator, decimal=decimal)
        + footer.replace(",", separator)
    )
    curves = read(text)
    assert len(text) > 8 * files.HEAD and list(curves.names) == list(range(300))
    np.testing.assert_allclose(curves.current.ravel(), table["current_A"], rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_a_large_file_in_pieces_keeps_its_encoding_and_line_ends(monkeypatch, encoding, end):
    monkeypatch.setattr(pieces, "PIECE", 1000)
    table = long_table(300)
    table["curve"] = [f"{k} µA" for k in table["curve"]]
    curves = read(f"A title{end}{table.to_csv(index=False, lineterminator=end)}".encode(encoding))
    assert list(curves.names) == list(table["curve"].unique())
    np.testing.assert_allclose(curves.current.ravel(), table["current_A"], rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize("separator", [",", " "])
@pytest.mark.parametrize("piece", [1000, pieces.PIECE])
@pytest.mark.parametrize(
    "late",
    [
        ["last", "NA"],
        ["007", "0x7"],
        ["7.1", "7.10"],
        ["+7", "7e0"],
        [f"{10**20}", f"{10**20 + 1}"],
    ],
)
def test_late_ids_of_a_large_file_keep_their_spelling(monkeypatch, late, piece, separator):
    monkeypatch.setattr(pieces, "PIECE", piece)
    names = [*range(298), *late]
    table = long_table(300)
    table["curve"] = np.array(names, object)[table["curve"]]
    assert list(read(table.to_csv(index=False, sep=separator)).names) == names


@pytest.mark.parametrize("form", ["{v},{i},", "{v},{i}"])
def test_late_blank_ids_continue_the_curve_above(form):
    text = long_table(300)[["voltage_V", "current_A", "curve"]].to_csv(index=False)
    first, rest = rows(form).split("\n", 1)
    curves = read(f"{text}{first.rstrip(',')},300\n{rest}")
    assert list(curves.names) == list(range(301)) and curves.lengths[-1] == len(V)


def test_a_large_file_keeps_the_spelling_of_ids_that_it_only_carries():
    table = long_table(300)
    table["sample_id"] = [f"{k:04}" for k in table["curve"]]
    curves = read(table.to_csv(index=False), id_column="curve")
    assert list(curves.metadata["sample_id"]) == [f"{k:04}" for k in range(300)]


def test_limits(monkeypatch):
    monkeypatch.setattr(files, "WHOLE_FILE", 2**21)
    with pytest.raises(InputError, match="the limit for a text file"):
        read(gzip.compress(b"word " * 2**20))
    bomb = io.BytesIO()
    with zipfile.ZipFile(bomb, "w") as package:
        package.writestr("xl/worksheets/sheet1.xml", '<row r="1000000"><c r="XFD1000000"/></row>')
    with pytest.raises(InputError, match="cells, the limit"):
        read(bomb.getvalue())
    assert read("V,I\n" + rows("{v},{i}", *cell(40_000))).lengths[0] == 40_000
    for module in (build, pieces):
        monkeypatch.setattr(module, "MOST_POINTS", 10)
    with pytest.raises(InputError, match="points, the limit"):
        read(PLAIN)


PIECES = [
    ",",
    ";",
    "\t",
    "\n",
    '"',
    " ",
    "#",
    "1e999",
    "nan",
    "-",
    "\0",
    "V",
    "(",
    "é",
    "9" * 400,
    "{",
    ".",
    ":",
    "0",
]


@settings(max_examples=600)
@given(
    st.sampled_from([*ONE_CURVE.values(), *TWO_CURVES.values()]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 60), st.sampled_from(PIECES)), max_size=6),
)
def test_mangled_text_gives_curves_or_a_clear_error(text, edits):
    for where, length, piece in edits:
        at = int(where**2 * len(text))
        text = text[:at] + piece + text[at + length :]
    try:
        curves = read(text)
    except InputError as error:
        assert str(error).startswith("stream") and "cannot be read" not in str(error)
    else:
        assert len(curves) >= 1 and np.isfinite(curves._points["current"]).all()


@pytest.mark.parametrize(
    ("name", "count", "v_oc", "i_sc", "fill_factor"),
    [
        ("cigs_metadata_in_side_columns.txt", 1, 0.6215, 0.03317, 0.693),
        ("keithley2400_perovskite_3px_fwd_rev.txt", 6, 1.2128, 0.02199, 0.799),
        ("pvcomb_perovskite_compliance.jv.txt", 1, 1.0781, 0.003795, 0.680),
    ],
)
def test_real_instrument_files(public_data, name, count, v_oc, i_sc, fill_factor):
    curves = pvjax.read(public_data / "instruments" / name)
    found = measured.key_points(cleaning.clean(curves, *next(cleaning.buckets(curves))))
    assert len(curves) == count
    assert found["v_oc"][0] == pytest.approx(v_oc, rel=0.005)
    assert found["i_sc"][0] == pytest.approx(i_sc, rel=0.01)
    assert found["fill_factor"][0] == pytest.approx(fill_factor, abs=0.01)
