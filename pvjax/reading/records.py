"""Read tables of records, such as datasheets and matrices of key points, from any source."""

import json
from collections.abc import Mapping, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from pvjax.curves.curves import CONDITIONS, condition
from pvjax.errors import InputError
from pvjax.reading import pan, workbooks
from pvjax.reading.opening import PARQUET, WORKBOOKS, decode, opened, read_whole
from pvjax.reading.options import ReadOptions
from pvjax.reading.quantities import columns_of
from pvjax.reading.record_tables import (
    CLUES,
    LONGEST_SHEET,
    names_in,
    tables_in,
    with_units_in_headings,
)
from pvjax.reading.sources import Source, find_sources, is_alone
from pvjax.reading.text import Grid, find_encoding, to_grid

HEAD = 2**17  # bytes of a text in which its first header must stand
HEAD_LINES = 2000
DELIMITERS = ",;\t| "


class Found(NamedTuple):
    """One table of records."""

    place: dict[str, str]  # its `file` and `sheet`, where there are several
    given: pd.DataFrame  # as it is in its source
    known: pd.DataFrame  # the columns of `columns_of`, with conditions from elsewhere


class Records(NamedTuple):
    tables: list[Found]
    others: list[tuple[Source, str]]  # the sources with no such table, and why


def record_sources(data: Any) -> list[Source]:
    """As `find_sources`, which also takes a mapping, a list of them or a Series."""
    if isinstance(data, pd.Series):
        data = data.to_frame().T
    elif isinstance(data, Mapping) or (
        isinstance(data, list) and data and isinstance(data[0], Mapping)
    ):
        data = _frame_of(data)
    return find_sources(data)


def _frame_of(data: Any) -> pd.DataFrame:
    single = isinstance(data, Mapping) and not any(map(np.ndim, data.values()))
    try:
        return pd.DataFrame([data] if single else data)
    except ValueError:
        raise InputError("The columns differ in length. Give one value for each row.") from None


def _of_frame(frame: pd.DataFrame, needed: Sequence[str]) -> list[pd.DataFrame]:
    if {*needed} <= {*names_in(frame)}:
        return [frame]
    if len(frame) > LONGEST_SHEET:
        return []
    if {*needed} <= {*names_in(frame.index)}:  # pvlib has one module in each column
        return [frame.T]
    rows = [list(frame), *frame.astype(object).where(frame.notna(), "").to_numpy()]
    return tables_in(Grid([[str(cell).strip() for cell in row] for row in rows]), needed)


def _of_text(file: IO[bytes], options: ReadOptions, needed: Sequence[str]) -> list[pd.DataFrame]:
    """Only a text whose start shows such a table is read to its end."""
    data = file.read(HEAD)
    encoding = options.encoding or find_encoding(data)[0]
    head = decode(data, encoding, options).lstrip("\ufeff")
    if not CLUES[needed[0]].search(head):
        return []

    def whole() -> str:
        data = read_whole(file, "the table")
        return decode(data, options.encoding or find_encoding(data)[0], options).lstrip("\ufeff")

    if pan.MARK.match(head):
        return _of_frame(pan.pan_table(whole()), needed)
    if "".join(head[:100].split()).startswith(('{"', "[{")):
        document = json.loads(whole())
        is_result = isinstance(document, dict) and "pvjax_version" in document
        return _of_frame(_frame_of(document["rows"] if is_result else document), needed)
    head = "\n".join(head.splitlines()[:HEAD_LINES])
    for mark in [options.delimiter] if options.delimiter else DELIMITERS:
        if tables_in(to_grid(head, options.over({"delimiter": mark, "decimal": "."})), needed):
            return tables_in(to_grid(whole(), options.over({"delimiter": mark})), needed)
    return []


def _of_file(
    content: str | bytes, options: ReadOptions, needed: Sequence[str]
) -> dict[str, list[pd.DataFrame]]:
    """The tables on each sheet. Other files have one, with no name."""
    with opened(content) as (file, _, _):
        start = file.read(len(PARQUET))
        file.seek(0)
        if start == PARQUET:
            is_wanted = {*needed} <= {*names_in(pq.read_schema(file).names)}
            return {"": [pd.read_parquet(file)] if is_wanted else []}
        if start in WORKBOOKS:
            sheets = workbooks.sheets(read_whole(file, "the workbook"), options)
            return {name: tables_in(grid, needed) for name, grid in sheets.items()}
        return {"": _of_text(file, options, needed)}


def _found(place: dict[str, str], frame: pd.DataFrame, options: ReadOptions) -> Found:
    """The options win over a column, and a column over what stands above the table."""
    stated, given = frame.attrs.get("stated", {}), with_units_in_headings(frame)
    given.attrs = frame.attrs
    known = pd.DataFrame({**stated, **columns_of(given, options)}, range(len(given)))
    for name in CONDITIONS:
        if (value := getattr(options, name)) is not None:
            known[name] = condition(name, value, len(known))
    return Found(place, given, known)


def _of_source(
    source: Source, options: ReadOptions, needed: Sequence[str], place: dict[str, str]
) -> list[Found]:
    if isinstance(source.content, pd.DataFrame):
        sheets = {"": _of_frame(source.content, needed)}
    elif isinstance(source.content, str | bytes):
        sheets = {x: own for x, own in _of_file(source.content, options, needed).items() if own}
    else:
        return []
    return [
        _found(place | ({"sheet": name} if name else {}), frame, options)
        for name, frames in sheets.items()
        for frame in frames
    ]


def read_records(sources: list[Source], options: ReadOptions, needed: Sequence[str]) -> Records:
    """Every table that has the needed quantities, in some spelling."""
    records = Records([], [])
    for source in (source for source in sources if not source.is_passed_over):
        place = {} if is_alone(sources) else {"file": source.name}
        reason = f"it has no table with {', '.join(needed)}. Check its headings."
        try:
            tables = _of_source(source, options.over(source.preset_options()), needed, place)
        except InputError as error:
            tables, reason = [], str(error)
        records.tables.extend(tables)
        records.others.extend([] if tables else [(source, reason)])
    return records


def joined(tables: list[Found]) -> tuple[pd.DataFrame, dict[Any, np.ndarray]]:
    """The known columns of all the tables, and every column that rows could be grouped by."""

    def labels(table: Found) -> pd.DataFrame:
        own = table.given.loc[:, ~table.given.columns.duplicated()].reset_index(drop=True)
        own.attrs = {}
        return own.assign(**{k: x for k, x in table.place.items() if k not in own})

    every = pd.concat(map(labels, tables), ignore_index=True)
    known = pd.concat([table.known for table in tables], ignore_index=True)
    return known, {name: column.to_numpy() for name, column in every.items()}
