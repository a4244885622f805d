"""Large tables: parse them with pandas or Arrow, and hand them on in whole curves."""

import contextlib
import dataclasses
import io
import math
import re
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np
import pandas as pd

from pvjax.curves.curves import CONDITIONS, Curves
from pvjax.errors import InputError
from pvjax.reading.build import build, group_codes, spelt, too_many_points
from pvjax.reading.describing import describe
from pvjax.reading.documents import frame_table, series_column
from pvjax.reading.ids import COUNTERS
from pvjax.reading.interpret import understand
from pvjax.reading.labels import CURVE_QUANTITIES, parse_label
from pvjax.reading.layouts import Layout
from pvjax.reading.log import Log
from pvjax.reading.options import MOST_POINTS, MOST_POINTS_IN_MEMORY, ReadOptions
from pvjax.reading.readings import Reading
from pvjax.reading.rows import under_voltage_headings
from pvjax.reading.settling import settle
from pvjax.reading.stated import UNIT_LINE
from pvjax.reading.tables import Column, Table
from pvjax.reading.text import MISSING, QUOTED_LINES, STRAY_BYTES, Grid
from pvjax.reading.units import with_unit_columns

_WHOLE = "^(0|[1-9][0-9]{0,14})$"
PIECE = 500_000  # rows of a long table
ROW_BYTES = 24  # in a typical row of an id, a voltage and a current
LIST_LENGTH = 200  # typical of a cell that holds a whole curve
ANY_ORDER = 4  # pieces that are taken together at first, so that a smaller table needs no order
PARQUET_HEAD = 50_000  # rows from which a Parquet table's layout is learnt


def _frame(
    block: bytes, head: Grid, width: int, positions: list[int], as_text: list[int]
) -> pd.DataFrame:
    """Some whole lines. Arrow is the faster, and pandas also takes spaces and ragged rows."""
    import pyarrow as pa
    from pyarrow import csv

    if head.delimiter != " ":
        with contextlib.suppress(pa.ArrowInvalid):
            table = csv.read_csv(
                pa.BufferReader(block),
                csv.ReadOptions(column_names=list(map(str, range(width)))),
                csv.ParseOptions(delimiter=head.delimiter, newlines_in_values=b'"' in block),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(map(str, as_text), pa.string()),
                    include_columns=list(map(str, positions)),
                    decimal_point=head.decimal,
                ),
            )
            uncopied = {pa.string(): pd.ArrowDtype(pa.string())}.get
            frame = table.to_pandas(split_blocks=True, types_mapper=uncopied)
            return frame.set_axis(positions, axis=1)
    return pd.read_csv(
        io.BytesIO(block),
        sep=r"\s+" if head.delimiter == " " else head.delimiter,
        decimal=head.decimal,
        header=None,
        names=range(max(positions) + 1),
        usecols=positions,
        index_col=False,
        dtype=dict.fromkeys(as_text, str),
        keep_default_na=False,
        na_values={
            k: ["", "NaN", "nan", "NA", "N/A", "#N/A"] for k in positions if k not in as_text
        },
        skipinitialspace=True,
        low_memory=False,
    )


def _counted(ids: pd.Series) -> pd.Series:
    """Ids as numbers, which group faster than text, if all are plainly written whole numbers."""
    import pyarrow as pa
    import pyarrow.compute as pc

    runs = pc.run_end_encode(pa.table({"ids": ids})["ids"].cast(pa.string()).combine_chunks())
    if not pc.all(pc.match_substring_regex(runs.values, _WHOLE), skip_nulls=False).as_py():
        return ids
    lengths = np.diff(runs.run_ends.to_numpy(), prepend=0)
    return pd.Series(np.repeat(runs.values.cast(pa.int64()).to_numpy(), lengths), copy=False)


def _blocks(file: IO[bytes], encoding: str, skip: int) -> Iterator[bytes]:
    """The lines after the first `skip`, many at a time, in UTF-8."""
    size, start = PIECE * ROW_BYTES, file.read(2**16)
    file.seek(0)
    # Where a line ends in the one byte LF, plain ASCII need not be decoded at all.
    as_bytes = "a\n".encode(encoding).endswith(b"a\n") and not re.search(b"\r[^\n]", start)
    lines: Any = file if as_bytes else io.TextIOWrapper(file, encoding, errors=STRAY_BYTES)
    try:
        for _ in range(skip):
            lines.readline()
        while block := lines.read(size) + lines.readline(size):
            quote = b'"' if as_bytes else '"'
            is_open = quote in block and block.count(quote) % 2
            for _ in range(QUOTED_LINES if is_open else 0):  # a quoted cell is never cut in two
                block += (line := lines.readline(size))
                if line.count(quote) % 2:
                    break
            if as_bytes and not block.isascii():
                block = block.decode(encoding, STRAY_BYTES)
            yield block.encode() if isinstance(block, str) else block
    finally:
        if not as_bytes and not file.closed:
            lines.detach()  # the file is the caller's to close


def _refuse_new_headings(table: Table, reading: Reading, known: list[set[str]]) -> None:
    voltage = table.columns[reading.layout.pairs[0][0]]
    rows = np.flatnonzero(np.isnan(voltage.numbers))
    worded = [column.cells[rows] for column in table.columns if column.cells is not None]
    for cells in set(zip(*worded)) if len(rows) else ():
        line = " ".join(map(str, cells)).strip()
        quantities = {parse_label(re.split("[:=]", str(x))[0]).quantity for x in cells}
        if (quantities & {*CURVE_QUANTITIES, *CONDITIONS} or UNIT_LINE.fullmatch(line)) and not any(
            {*map(str, cells)} - {""} <= x for x in known
        ):
            raise InputError(
                f"far down, the line {line[:80]!r} changes a heading, a unit or a condition, in a "
                "file too large to read block by block. Split the file there."
            )


def refuse_too_many_lines(file: IO[bytes], pairs: int) -> None:
    """Counting is far quicker than parsing, and needs no memory."""
    lines = 0
    while block := file.read(PIECE * ROW_BYTES):
        lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
        if lines * pairs > MOST_POINTS_IN_MEMORY + PIECE:
            raise too_much_for_memory()
    file.seek(0)


def parse(
    file: IO[bytes], encoding: str, head: Grid, reading: Reading, strict: bool
) -> Iterator[Table]:
    """The table that starts in `head`, to the end of the file, in pieces.

    With `strict`, a later line that could change the meaning of the numbers is refused.
    """
    source, ids = reading.source, reading.layout.ids
    known = [set(row) for row in head.rows[: source.rows[0]]]
    positions = [column.position for column in source.columns]
    # Ids are read as text, so that "007" and "7" stay two names.
    names = [
        c.position for k, c in enumerate(source.columns) if k in ids or c.label.quantity == "id"
    ]
    as_text = [
        c.position
        for k, c in enumerate(source.columns)
        if c.position in names
        or c.is_text
        or (k not in reading.layout.in_curves and spelt(c, slice(None)))
    ]
    width = max(len(head.rows[source.rows[0]]), max(positions) + 1)
    for block in _blocks(file, encoding, source.rows[0]):
        if not block.isspace():
            frame = _frame(block, head, width, positions, as_text)
            cells = {k: _counted(frame[k]) if k in names else frame[k] for k in positions}
            columns = [
                series_column(c.given or c.heading, cells[c.position], head.decimal, c.position)
                for c in source.columns
            ]
            table = Table(columns, source.line, decimal=head.decimal)
            if strict and not reading.is_turned:
                _refuse_new_headings(table, reading, known)
            yield with_unit_columns(table)


def has_words(table: Table, reading: Reading) -> bool:
    """Whether a voltage column holds text, as it does where a footer or another table starts."""
    for k in {v for v, _ in reading.layout.pairs}:
        column = table.columns[k]
        odd = [] if column.cells is None else set(column.cells[np.isnan(column.numbers)])
        if any(str(cell).lower() not in MISSING | {"nan"} for cell in odd):
            return True
    return False


def _as_text(column: Column) -> np.ndarray:
    values = pd.Series(column.numbers if column.cells is None else column.cells, dtype=object)
    return values.map(str, na_action="ignore").fillna("").to_numpy(object)


def concatenate(tables: list[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    columns = []
    for parts in zip(*(table.columns for table in tables)):
        cells: Any = None
        if all(isinstance(part.cells, pd.Categorical) for part in parts):
            cells = pd.api.types.union_categoricals([part.cells for part in parts])
        elif all(isinstance(part.cells, np.ndarray) for part in parts):
            cells = np.concatenate([part.cells for part in parts])
        elif any(isinstance(part.cells, pd.Categorical) for part in parts):  # numbers, then words
            cells = np.concatenate([_as_text(part) for part in parts])
        numbers = np.concatenate([part.numbers for part in parts])
        columns.append(Column(parts[0].heading, numbers, cells, parts[0].position))
    return dataclasses.replace(tables[0], columns=columns)


class _Seen:
    """The ids met so far, as sorted hashes: eight bytes a curve."""

    def __init__(self) -> None:
        self.hashes = np.empty(0, np.uint64)

    def add(self, names: np.ndarray) -> None:
        new = pd.util.hash_array(np.array(list(map(str, names)), object), categorize=False)
        order = np.argsort(new)
        place = np.searchsorted(self.hashes, new[order])
        again = np.append(self.hashes, np.uint64(0))[place] == new[order]
        if again.any():
            raise InputError(
                f"the rows of curve {names[order[again][0]]!r} are far apart, in a table too "
                "large to hold at once. Sort the table by curve."
            )
        self.hashes = np.insert(self.hashes, place, new[order])


def whole_curves(
    tables: Iterable[Table],
    reading: Reading,
    options: ReadOptions,
    stream: bool,
    log: Log,
) -> Iterator[Curves]:
    """The curves of a table that comes in pieces; with `stream`, a few pieces at a time.

    `reading` is that of its head. The layout is decided again on all that is held at first.
    """
    layout, held, seen = reading.layout, [], _Seen()
    rows, decided = 0, False

    def adopt(whole: Reading) -> Layout:
        settle(whole, options)
        if log.lines is not None:
            log.lines += describe(whole, options)
        return whole.layout

    def decide(table: Table) -> Layout:
        return adopt(dataclasses.replace(understand([table], options)[0], stated=reading.stated))

    if reading.is_turned or reading.table.groups is not None:
        adopt(reading)
    for piece in tables:
        if reading.is_turned or piece.groups is not None:  # a curve a row
            turned = piece if piece.groups is not None else under_voltage_headings(piece)
            if turned is None or turned.groups is None:
                raise InputError("it is too large for its layout. Save it as one long table.")
            if turned is not piece:
                turned.groups += rows
            rows += len(piece)
            yield build(turned, layout, options, reading.stated)
            continue
        held.append(piece)
        size = sum(map(len, held))
        if size > MOST_POINTS_IN_MEMORY:
            raise too_much_for_memory()
        if not decided and size > ANY_ORDER * PIECE:
            held, decided = [concatenate(held)], True
            layout = decide(dataclasses.replace(held[0], is_part=True))
            # So many curves may be mixed that none has come round again yet.
            columns = enumerate(held[0].columns)
            layout.ids = layout.ids or [
                k
                for k, c in columns
                if c.label.quantity == "id" and c.label.words[0] not in COUNTERS
            ]
        if not layout.ids and size > 5 * MOST_POINTS:
            raise too_many_points(piece.line)
        if stream and layout.ids and size > (PIECE if len(seen.hashes) else ANY_ORDER * PIECE):
            table = concatenate(held)
            codes = group_codes(table, layout)
            cut = int(np.argmax(codes == codes[-1]))
            if len(table) - cut > 2 * MOST_POINTS:
                raise too_many_points(piece.line)
            held = [table.take(slice(cut, None))]
            if cut:
                curves = build(table.take(slice(cut)), layout, options, reading.stated)
                seen.add(curves.names)
                yield curves
    if held:
        table = concatenate(held)
        layout = layout if decided else decide(table)
        curves = build(table, layout, options, reading.stated)
        if len(seen.hashes):
            seen.add(curves.names)
        yield curves


def too_much_for_memory() -> InputError:
    return InputError(
        f"it has over {MOST_POINTS_IN_MEMORY:,} points, the limit for reading at once. "
        "Use pvjax.fit_to_file, or the command with -o, which read in pieces."
    )


def pieces_in(frame: pd.DataFrame) -> int:
    """How many pieces a frame with a curve in each row makes. Any other frame is one."""
    lengths = (
        sum(len(cell) for cell in cells if isinstance(cell, list | np.ndarray))
        for _, cells in frame.items()
        if cells.dtype == object
    )
    return min(len(frame), math.ceil(max(lengths, default=1) / PIECE))


def of_frame(
    frame: pd.DataFrame, count: int, options: ReadOptions
) -> tuple[Reading, Iterator[Table]]:
    """A frame with a curve in each row, in pieces. Each is let go of once it is a table."""
    size = math.ceil(len(frame) / count)
    waiting = {first: frame[first : first + size].copy() for first in range(0, len(frame), size)}
    tables = (frame_table(waiting.pop(first), options, first) for first in list(waiting))
    return understand([frame_table(waiting[0], options)], options)[0], tables


def parquet(file: IO[bytes], options: ReadOptions, stream: bool) -> tuple[Reading, Iterator[Table]]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    stored = pq.ParquetFile(file, pre_buffer=False, buffer_size=2**20)
    groups = map(stored.metadata.row_group, range(stored.num_row_groups))
    longest = (max(g.column(k).num_values for k in range(g.num_columns)) for g in groups)
    if not stream and sum(longest) > MOST_POINTS_IN_MEMORY:
        raise too_much_for_memory()
    nested = any("list" in str(field.type) for field in stored.schema_arrow)
    size = (
        PIECE // LIST_LENGTH if nested else max(100, 4 * PIECE // max(4, len(stored.schema_arrow)))
    )

    def tables(size: int) -> Iterator[Table]:
        first = 0
        for batch in stored.iter_batches(size, use_threads=False):
            frame = pa.Table.from_batches([batch]).to_pandas(integer_object_nulls=True)
            yield with_unit_columns(frame_table(frame, options, first))
            first += len(batch)

    head = next(tables(min(size, PARQUET_HEAD)), Table([]))
    return understand([dataclasses.replace(head, is_part=head.groups is None)], options)[0], tables(
        size
    )
