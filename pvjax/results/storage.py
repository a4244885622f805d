"""Write result tables as CSV, Excel, Parquet or JSON, each with its versions and settings."""

import codecs
import csv
import io
import json
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from pvjax._version import __version__
from pvjax.errors import InputError
from pvjax.results.targets import check_target
from pvjax.results.workbook import write_workbook
from pvjax.runtime.files import atomically

FORMAT_VERSION = 1
FORMATS = {".csv": "csv", ".parquet": "parquet", ".pq": "parquet", ".json": "json", ".xlsx": "xlsx"}
RECORD = ("format_version", "pvjax_version", "pvjax_settings")  # a CSV file's last columns
TYPES = {"int": pa.int64(), "float": pa.float64(), "bool": pa.bool_(), "text": pa.string()}
# A spreadsheet would run text that starts so. A leading apostrophe keeps it text.
FORMULA = r"^(\s*[=+\-@]|['\t\r])"


def format_of(path: Any) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise InputError(
            f"{path}: results are saved as .csv, .xlsx, .parquet or .json. Rename the output."
        )
    return FORMATS[suffix]


def as_one_type(frame: pd.DataFrame) -> pd.DataFrame:
    """With each column that mixes text and numbers as text, since Arrow needs one type."""
    mixed = [x for x in frame if pd.api.types.infer_dtype(frame[x]).startswith("mixed")]
    return frame.assign(**{name: frame[name].map(str, na_action="ignore") for name in mixed})


def to_arrow(frame: pd.DataFrame) -> pa.Table:
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
    plain = [
        f.with_type(pa.string()) if pa.types.is_large_string(f.type) else f for f in table.schema
    ]
    return table.cast(pa.schema(plain))


def common_schema(schemas: Iterable[pa.Schema]) -> pa.Schema:
    """Every column of any part. Numbers of two types become floats, and other mixtures text."""
    types: dict[str, set[pa.DataType]] = {}
    for schema in schemas:
        for field in schema:
            types.setdefault(field.name, set()).update({field.type} - {pa.null()})

    def merged(found: set[pa.DataType]) -> pa.DataType:
        numeric = found and all(pa.types.is_integer(t) or pa.types.is_floating(t) for t in found)
        return next(iter(found)) if len(found) == 1 else pa.float64() if numeric else pa.string()

    return pa.schema({name: merged(found) for name, found in types.items()})


def _conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    present = set(table.column_names)
    columns = [
        table[f.name].cast(f.type) if f.name in present else pa.nulls(len(table), f.type)
        for f in schema
    ]
    return pa.table(columns, schema=schema)


def _type_name(kind: pa.DataType) -> str:
    if pa.types.is_timestamp(kind):
        return f"time {kind.unit} {kind.tz or ''}".strip()
    if pa.types.is_duration(kind):
        return f"duration {kind.unit}"
    for name, test in (
        ("int", pa.types.is_integer),
        ("float", pa.types.is_floating),
        ("bool", pa.types.is_boolean),
    ):
        if test(kind):
            return name
    return "text"


def type_of(name: str) -> pa.DataType:
    kind, *details = name.split()
    return TYPES.get(name) or (pa.duration if kind == "duration" else pa.timestamp)(*details)


def _counted(table: pa.Table) -> pa.Table:
    """Durations as whole numbers of their unit, which text formats can hold."""
    fields = (f.with_type(pa.int64()) if pa.types.is_duration(f.type) else f for f in table.schema)
    return table.cast(pa.schema(fields))


def _escape(text: Any) -> Any:
    return pc.replace_substring_regex(text, FORMULA, r"'\1", max_replacements=1)


def write_csv(file: IO[bytes], table: pa.Table, header: bool = True) -> None:
    """CSV in which no text is a formula."""
    columns = [_escape(x) if pa.types.is_string(x.type) else x for x in table.columns]
    names = _escape(pa.array(table.column_names)).to_pylist()
    options = pyarrow.csv.WriteOptions(include_header=False)
    if header:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerow(names)
        file.write(text.getvalue().encode())
    pyarrow.csv.write_csv(pa.table(columns, names=names), file, options)


def is_ascii(table: pa.Table) -> bool:
    texts = [
        pa.array(table.column_names),
        *(x for x in table.columns if pa.types.is_string(x.type)),
    ]
    return all(pc.all(pc.string_is_ascii(text)).as_py() is not False for text in texts)


def write_parts(
    path: Path,
    parts: Callable[[], Iterable[pa.Table]],
    schema: pa.Schema,
    about: dict[str, Any],
    kind: str,
    folder: Path | None = None,
    sheets: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    """Write a table that `parts()` gives piece by piece. `about` holds its kind and settings.

    A workbook also gets the further `sheets`.
    """
    types = {field.name: _type_name(field.type) for field in schema}
    schema = pa.schema({name: type_of(type_name) for name, type_name in types.items()})
    versions = {"format_version": FORMAT_VERSION, "pvjax_version": __version__}
    about = {key: value for key, value in about.items() if key not in versions} | {"columns": types}
    tables = (_conform(part, schema) for part in parts())
    with atomically(path, folder) as file:
        if kind == "parquet":
            described = schema.with_metadata({"pvjax": json.dumps(versions | about)})
            repetitive = [name for name, type_name in types.items() if type_name == "text"]
            with pq.ParquetWriter(file, described, use_dictionary=repetitive) as writer:
                for table in tables:
                    writer.write_table(table)
        elif kind == "xlsx":
            before = {title: to_arrow(as_one_type(x)) for title, x in (sheets or {}).items()}
            write_workbook(file, schema.names, map(_counted, tables), versions | about, before)
        elif kind == "csv":
            if not all(map(is_ascii, parts())):
                file.write(codecs.BOM_UTF8)  # without it, Excel would read a code page
            for number, table in enumerate(tables):
                record: list[str | None] = [None] * len(table)
                if number == 0 and record:
                    record[0] = json.dumps(about)
                stamps = [pa.repeat(value, len(table)) for value in versions.values()]
                for name, column in zip(RECORD, (*stamps, pa.array(record, pa.string()))):
                    table = table.append_column(name, column)
                write_csv(file, _counted(table), header=number == 0)
        else:
            file.write(json.dumps(versions | about)[:-1].encode() + b', "rows": [')
            separator = "\n"
            for row in (row for table in tables for row in _counted(table).to_pylist()):
                # Strict JSON has no infinity, so it is written as the string "inf".
                row = {
                    k: str(x) if isinstance(x, float) and not math.isfinite(x) else x
                    for k, x in row.items()
                }
                file.write((separator + json.dumps(row, default=str)).encode())
                separator = ",\n"
            file.write(b"\n]}\n")


def write(
    path: Any,
    frame: pd.DataFrame,
    about: dict[str, Any],
    inputs: Iterable[Any] = (),
    overwrite: bool = False,
    sheets: Mapping[str, pd.DataFrame] | None = None,
) -> None:
    table, target = to_arrow(frame), check_target(path, inputs, overwrite)
    write_parts(target, lambda: [table], table.schema, about, format_of(path), sheets=sheets)
