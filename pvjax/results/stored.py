"""Open a saved table, as pvjax wrote it or as a spreadsheet has saved it again."""

import contextlib
import csv
import io
import json
import os
import zipfile
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from pvjax._version import __version__
from pvjax.errors import InputError
from pvjax.reading.text import STRAY_BYTES, find_encoding, number
from pvjax.results.storage import FORMAT_VERSION, RECORD, type_of
from pvjax.results.workbook import read_workbook

About = dict[str, Any]
TEXT = ("curve", "model", "status", "warnings", "message", "objective", "current_unit", "optimizer")
EXACT = 2**53  # the largest whole number that a float holds
TRUE_WORDS, FALSE_WORDS = ("true", "wahr", "vrai"), ("false", "falsch", "faux")


def _checked(about: About, path: Any) -> About:
    if about["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {about['format_version']}, from pvjax "
            f"{about['pvjax_version']}. This is pvjax {__version__}; upgrade it to open the file."
        )
    return about


def _as_texts(data: bytes) -> pa.Table:
    encoding, _ = find_encoding(data)
    if encoding != "utf-8":
        data = data.decode(encoding, STRAY_BYTES).encode()
    header = data.split(b"\n", 1)[0].decode()
    delimiter = header.partition(RECORD[0])[2].lstrip('"')[0]
    names = next(csv.reader(io.StringIO(header), delimiter=delimiter))
    convert = pyarrow.csv.ConvertOptions(
        column_types=dict.fromkeys(names, pa.string()),
        null_values=[""],
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
    )
    parse = pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True)
    return pyarrow.csv.read_csv(pa.BufferReader(data), parse_options=parse, convert_options=convert)


def _guessed_record(table: pa.Table) -> About:
    """For a table whose first row, which held the record, was deleted."""
    is_study = "optimizer" in table.column_names
    types = {name: "text" if name in TEXT else "number" for name in table.column_names}
    settings = {name: table[name][0].as_py() for name in ("model", "objective") if name in types}
    kind = "comparison" if is_study else "module" if "I_L_ref" in types else "fit"
    return {"kind": kind, "settings": settings, "columns": types}


def _read_csv(data: bytes, path: Any) -> tuple[pa.Table, About]:
    table = _as_texts(data)
    version, release, record = (table[name].drop_null().to_pylist()[:1] for name in RECORD)
    about = _checked({"format_version": int(version[0]), "pvjax_version": release[0]}, path)
    table = table.drop_columns(list(RECORD))
    columns = [pc.replace_substring_regex(x, "^'", "", max_replacements=1) for x in table.columns]
    table = pa.table(columns, names=[name.removeprefix("'") for name in table.column_names])
    return table, about | (
        json.loads(record[0]) if record and record[0] else _guessed_record(table)
    )


def _read_json(data: bytes, path: Any) -> tuple[pa.Table, About]:
    about = _checked(json.loads(data), path)
    rows = about.pop("rows")
    columns = {name: [row[name] for row in rows] for name in about["columns"]}
    for name in (name for name, kind in about["columns"].items() if kind == "float"):
        columns[name] = [None if x is None else float(x) for x in columns[name]]
    return pa.table(columns), about


def _typed(column: pa.ChunkedArray, kind: str) -> Any:
    """What a spreadsheet has respelt is read in its spelling, or else stays text."""
    for name in ("int", "float") if kind == "number" else (kind,):
        with contextlib.suppress(pa.ArrowInvalid):
            counted = column.cast(pa.int64()) if name.startswith("duration") else column
            return counted.cast(type_of(name))
    cells = [x or "" for x in column.cast(pa.string()).to_pylist()]
    if kind == "bool" and {x.lower() for x in cells} <= {*TRUE_WORDS, *FALSE_WORDS}:
        return pa.array([x.lower() in TRUE_WORDS for x in cells])
    numbers = [number(x, "," if "," in x else ".") for x in cells]
    if kind in ("number", "int", "float") and None not in numbers:
        return pa.array(numbers, pa.float64())
    return column


def _to_frame(table: pa.Table) -> pd.DataFrame:
    frame = table.to_pandas()
    for name, column in zip(table.column_names, table.columns):
        if (
            pa.types.is_integer(column.type)
            and column.null_count
            and frame[name].abs().max() > EXACT
        ):
            frame[name] = pd.array(column.to_pylist(), "Int64")
    return frame


def read(path: Any, columns: list[str] | None = None) -> tuple[pd.DataFrame, About]:
    """A saved table, and what was recorded about it. `columns` may be more than is asked for."""
    path = os.path.expanduser(path)
    try:
        # Given a path, Arrow would need it in UTF-8, and take a folder "a=1" for a column.
        with open(path, "rb") as file:
            if (start := file.read(4)) == b"PAR1":
                stored = pq.ParquetFile(file)
                about = _checked(json.loads(stored.schema_arrow.metadata[b"pvjax"]), path)
                table = stored.read(columns)
            elif start.startswith(b"PK"):
                table, about = read_workbook(file)
                _checked(about, path)
            else:
                reader = _read_json if start.startswith(b"{") else _read_csv
                table, about = reader(start + file.read(), path)
        types = about.pop("columns")
        typed = {name: _typed(table[name], types.get(name, "text")) for name in table.column_names}
        return _to_frame(pa.table(typed)), about
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path.") from None
    except (ValueError, LookupError, TypeError, StopIteration, csv.Error, zipfile.BadZipFile):
        raise InputError(
            f"{path} is not a whole pvjax result file. To read curves, use pvjax.read."
        ) from None
