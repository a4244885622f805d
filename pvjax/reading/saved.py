"""Read what `Curves.save` wrote, exactly and with no guess."""

import codecs
import contextlib
import csv
import io
import os
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from pvjax.curves.curves import Curves
from pvjax.curves.long_table import (
    FIRST_COLUMNS,
    FORMAT_VERSION,
    VERSION_COLUMN,
    from_long_table,
    is_long_table,
)
from pvjax.errors import InputError, option

MARK = [*FIRST_COLUMNS, VERSION_COLUMN]
HEADER = ",".join(MARK).encode()
NUMBERS = {"point": pa.int64(), "voltage_V": pa.float64(), "current": pa.float64()}
BATCH_ROWS, BATCH_BYTES = 2**18, 2**24  # read at a time: little memory, and few calls
CHANGED = (
    "it has been changed since pvjax saved it. To read it as any other table, "
    f"give {option('id_column')} as curve."
)


def _opened(content: str | bytes) -> IO[bytes]:
    return io.BytesIO(content) if isinstance(content, bytes) else open(content, "rb")


def is_saved(content: Any) -> bool:
    if isinstance(content, pd.DataFrame):
        return is_long_table(content)
    if isinstance(content, bytes) or os.path.isfile(content):
        with contextlib.suppress(OSError, ValueError, pa.ArrowException), _opened(content) as file:
            start = file.read(len(codecs.BOM_UTF8 + HEADER)).removeprefix(codecs.BOM_UTF8)
            if start.startswith(b"PAR1"):
                return pq.read_schema(file).names[: len(MARK)] == MARK
            return start.startswith(HEADER)
    return False


def _typed(text: pa.Array) -> pa.Array:
    """Numbers where they would be written just so again, which leaves "007" as text."""
    for kind in (pa.int64(), pa.float64(), pa.bool_()):
        with contextlib.suppress(pa.ArrowInvalid):
            if text.cast(kind).cast(pa.string()).equals(text):
                return text.cast(kind)
    return pc.replace_substring_regex(text, "^'", "", max_replacements=1)


def _csv_frames(file: IO[bytes]) -> Iterator[pd.DataFrame]:
    text = io.TextIOWrapper(file, "utf-8-sig", newline="")
    names = next(csv.reader(text))
    text.detach().seek(0)
    convert = pyarrow.csv.ConvertOptions(
        column_types=dict.fromkeys(names, pa.string()) | NUMBERS,
        null_values=[""],
        strings_can_be_null=True,
        quoted_strings_can_be_null=False,
    )
    reading = pyarrow.csv.ReadOptions(block_size=BATCH_BYTES, use_threads=False)
    parse = pyarrow.csv.ParseOptions(newlines_in_values=True)
    for batch in pyarrow.csv.open_csv(file, reading, parse, convert):
        columns = [x if name in NUMBERS else _typed(x) for name, x in zip(names, batch.columns)]
        yield pa.table(columns, names=[name.removeprefix("'") for name in names]).to_pandas()


def _frames(file: IO[bytes]) -> Iterator[pd.DataFrame]:
    is_parquet = file.read(4) == b"PAR1"
    file.seek(0)
    if is_parquet:
        return (batch.to_pandas() for batch in pq.ParquetFile(file).iter_batches(BATCH_ROWS))
    return _csv_frames(file)


def _checked(frame: pd.DataFrame) -> Curves:
    if frame[VERSION_COLUMN].max() > FORMAT_VERSION:
        raise InputError("a newer pvjax saved it. Upgrade pvjax.")
    if not is_long_table(frame):
        raise InputError(CHANGED)
    return from_long_table(frame)


def saved_curves(content: Any) -> Iterator[Curves]:
    """In pieces of whole curves."""
    if isinstance(content, pd.DataFrame):
        yield from_long_table(content)
        return
    try:
        with _opened(content) as file:
            frames = _frames(file)
            held = next(frames, None)
            if held is None:
                raise InputError("it holds no rows.")
            for frame in frames:
                last = np.flatnonzero(held["point"] == 0).max(initial=0)
                if last:
                    yield _checked(held[:last])
                held = pd.concat([held[last:], frame], ignore_index=True)
            yield _checked(held)
    except InputError:
        raise
    except (OSError, ValueError, TypeError, csv.Error, pa.ArrowException):
        raise InputError(CHANGED) from None
