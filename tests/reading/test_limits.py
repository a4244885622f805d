"""Files at the documented limits are read in 2 GB, and the lean ways give the same curves."""

import io
import json
import subprocess
import sys

import numpy as np
import openpyxl
import pytest

import pvjax
from pvjax.reading import pieces, text, trees
from pvjax.reading.options import LARGEST_DOCUMENT, MEGABYTE, WHOLE_FILE

U = np.linspace(0, 0.66, 1000)
CURRENT = (1 - 1e-8 * np.expm1(U / 0.0357) - U / 50).round(5)
VOLTAGE = (U - 0.02 * CURRENT).round(5)
CAPPED = """
import resource, sys, pvjax
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
print(pvjax.read(sys.argv[1]).lengths.sum())
"""


def blocks(path, size):
    """A unit that changes on the way makes it more than one plain table."""
    body = "".join(f"{v:.5f},{i:.5f}\n" for v, i in zip(VOLTAGE, CURRENT))
    units = np.repeat(["A", "mA"], size // len(body) // 2)
    path.write_text("".join(f"Sweep\nVoltage (V),Current ({unit})\n{body}\n" for unit in units))
    return len(units) * len(U)


def document(path, size):
    one = json.dumps({"voltage": VOLTAGE.tolist(), "current": CURRENT.tolist()}).replace(" ", "")
    path.write_text(f"[{','.join([one] * (size // len(one)))}]")
    return size // len(one) * len(U)


def stray_note(path, _):
    book = openpyxl.Workbook()
    for row in [("Voltage (V)", "Current (A)"), *zip(VOLTAGE, CURRENT)]:
        book.active.append(row)
    book.active["AC1000000"] = "note"
    book.save(path)
    return len(U)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
@pytest.mark.parametrize(
    ("write", "limit"), [(blocks, WHOLE_FILE), (document, LARGEST_DOCUMENT), (stray_note, 0)]
)
def test_the_limits_hold_in_2_gb(tmp_path, write, limit):
    points = write(path := tmp_path / "large", limit - MEGABYTE)
    done = subprocess.run([sys.executable, "-c", CAPPED, path], capture_output=True, text=True)
    path.unlink()
    assert done.stdout.strip() == str(points), done.stderr


@pytest.mark.parametrize("write", [blocks, document])
def test_the_lean_ways_read_the_same(tmp_path, monkeypatch, write):
    write(path := tmp_path / "small", 100_000)
    whole = pvjax.read(path)
    monkeypatch.setattr(text, "MOST_KEPT_ROWS", 0)
    monkeypatch.setattr(pieces, "PIECE", 2500)
    assert pvjax.read(path).to_frame().equals(whole.to_frame())
    np.testing.assert_array_equal(whole.current[0], CURRENT)


def test_a_sheet_keeps_its_lines_and_columns(tmp_path):
    book = openpyxl.Workbook()
    book.create_sheet("empty")
    for k, (v, i) in enumerate([("a", "b"), *zip(VOLTAGE, CURRENT)], 4):
        book.active[f"C{k}"], book.active[f"D{k}"] = v, i
    book.save(tmp_path / "a.xlsx")
    assert pvjax.read(tmp_path / "a.xlsx", skip_rows=14).lengths[0] == len(U) - 10


def test_a_lack_of_memory_is_a_clear_error(monkeypatch):
    def exhausted(_):
        raise MemoryError

    monkeypatch.setattr(trees, "json_tree", exhausted)
    with pytest.raises(pvjax.InputError, match=r"not enough memory.*Split"):
        pvjax.read(io.StringIO('{"voltage": [0]}'))
