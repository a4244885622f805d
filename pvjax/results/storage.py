"""Result tables on disk: CSV, Parquet or JSON, each with its versions and settings."""

import codecs
import csv
import io
import json
import math
import os
from collections.abc import Callable, Iterable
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
from pvjax.runtime.files import atomically

FORMAT_VERSION = 1
FORMATS = {".csv": "csv", ".parquet": "parquet", ".pq": "parquet", ".json": "json"}
RECORD = ("format_version", "pvjax_version", "pvjax_settings")  # a CSV file's last columns
TYPES = {"int": pa.int64(), "float": pa.float64(), "bool": pa.bool_(), "text": pa.string()}
# A spreadsheet would run text that starts so. A leading apostrophe keeps it text.
FORMULA = r"^(\s*[=+\-@]|['\t\r])"


def format_of(path: Any) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in FORMATS:
        raise InputError(
            f"{path}: results are saved as .csv, .parquet or .json. Rename the output."
        )
    return FORMATS[suffix]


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
    for name, test in (
        ("int", pa.types.is_integer),
        ("float", pa.types.is_floating),
        ("bool", pa.types.is_boolean),
    ):
        if test(kind):
            return name
    return "text"


def _type(name: str) -> pa.DataType:
    return TYPES[name] if name in TYPES else pa.timestamp(*name.split()[1:])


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


def _is_ascii(table: pa.Table) -> bool:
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
) -> None:
    """Write a table that `parts()` gives piece by piece. `about` holds its kind and settings."""
    types = {field.name: _type_name(field.type) for field in schema}
    schema = pa.schema({name: _type(type_name) for name, type_name in types.items()})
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
        elif kind == "csv":
            if not all(map(_is_ascii, parts())):
                file.write(codecs.BOM_UTF8)  # without it, Excel would read a code page
            for number, table in enumerate(tables):
                record: list[str | None] = [None] * len(table)
                if number == 0 and record:
                    record[0] = json.dumps(about)
                stamps = [pa.repeat(value, len(table)) for value in versions.values()]
                for name, column in zip(RECORD, (*stamps, pa.array(record, pa.string()))):
                    table = table.append_column(name, column)
                write_csv(file, table, header=number == 0)
        else:
            file.write(json.dumps(versions | about)[:-1].encode() + b', "rows": [')
            separator = "\n"
            for row in (row for table in tables for row in table.to_pylist()):
                # Strict JSON has no infinity, so it is written as the string "inf".
                row = {
                    k: str(x) if isinstance(x, float) and not math.isfinite(x) else x
                    for k, x in row.items()
                }
                file.write((separator + json.dumps(row, default=str)).encode())
                separator = ",\n"
            file.write(b"\n]}\n")


def write(
    path: Any, frame: pd.DataFrame, about: dict[str, Any], inputs: Iterable[Any] = ()
) -> None:
    table = to_arrow(frame)
    write_parts(check_target(path, inputs), lambda: [table], table.schema, about, format_of(path))


def _checked(about: dict[str, Any], path: Any) -> dict[str, Any]:
    if about["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {about['format_version']}, from pvjax "
            f"{about['pvjax_version']}. This is pvjax {__version__}; upgrade it to open the file."
        )
    return about


def _read_csv(path: Any) -> tuple[pa.Table, dict[str, Any]]:
    with open(path, encoding="utf-8-sig", newline="") as file:
        names = next(csv.reader(file))
    convert = pyarrow.csv.ConvertOptions(
        column_types=dict.fromkeys(names, pa.string()),
        null_values=[""],
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
    )
    parse = pyarrow.csv.ParseOptions(newlines_in_values=True)
    table = pyarrow.csv.read_csv(path, parse_options=parse, convert_options=convert)
    version, release, record = (table[name].drop_null()[0].as_py() for name in RECORD)
    about = _checked({"format_version": int(version), "pvjax_version": release}, path) | json.loads(
        record
    )
    table = table.drop_columns(list(RECORD))
    columns = [pc.replace_substring_regex(x, "^'", "", max_replacements=1) for x in table.columns]
    return pa.table(columns, names=[name.removeprefix("'") for name in table.column_names]), about


def _read_json(path: Any) -> tuple[pa.Table, dict[str, Any]]:
    about = _checked(json.loads(Path(path).read_bytes()), path)
    rows = about.pop("rows")
    columns = {name: [row[name] for row in rows] for name in about["columns"]}
    for name in (name for name, kind in about["columns"].items() if kind == "float"):
        columns[name] = [None if x is None else float(x) for x in columns[name]]
    return pa.table(columns), about


def read(path: Any, columns: list[str] | None = None) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A saved table, and what was recorded about it. `columns` may be more than is asked for."""
    path = os.path.expanduser(path)
    try:
        with open(path, "rb") as file:
            start = file.read(4)
        if start == b"PAR1":
            about = _checked(json.loads(pq.read_schema(path).metadata[b"pvjax"]), path)
            table = pq.read_table(path, columns=columns)
        else:
            table, about = _read_json(path) if start.startswith(b"{") else _read_csv(path)
        types = about.pop("columns")
        schema = pa.schema({name: _type(types.get(name, "text")) for name in table.column_names})
        return table.cast(schema).to_pandas(), about
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path.") from None
    except (ValueError, LookupError, TypeError, StopIteration, csv.Error):
        raise InputError(
            f"{path} is not a whole pvjax result file. To read curves, use pvjax.read."
        ) from None
