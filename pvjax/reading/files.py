"""Read one file, whatever its format: by its first bytes, never by its name."""

import codecs
import gzip
import io
import os
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from typing import IO, Any

from pvjax.curves.curves import Curves, unreadable
from pvjax.errors import InputError, option
from pvjax.reading import documents, pieces, workbooks
from pvjax.reading.interpret import (
    NoNumbers,
    NoTable,
    Reading,
    build_all,
    prefixed,
    read_grid,
    understand,
    without_decoys,
)
from pvjax.reading.layouts import Unnamed
from pvjax.reading.lists import frame_of_lists, holds_lists
from pvjax.reading.options import LARGEST_DOCUMENT, MEGABYTE, WHOLE_FILE, ReadOptions
from pvjax.reading.text import STRAY_BYTES, Grid, find_encoding, to_grid

HEAD = 32 * 1024  # bytes of a large text file from which its layout is learnt
LONG_HEAD = 64 * HEAD  # the second try, for a long preamble or very wide rows
LARGE = 8 * HEAD  # from here on, a compiled parser saves more than looking at the head costs
RUNS_ON = 20  # rows that the head's table must have, to stand for the rest of the file
SNIFFED = 400  # bytes in which JSON shows its first brackets


@dataclass
class Log:
    """How a file was understood, and how much of it has been read."""

    lines: list[str] | None = None  # a list, if a description is wanted
    share: float = 1.0
    earlier_share: float = 0.0

    def add(self, line: str) -> None:
        if self.lines is not None:
            self.lines.append(line)


def _workbook(data: bytes, options: ReadOptions, log: Log) -> Iterator[Curves]:
    """A sheet that cannot be read becomes an invalid curve, unless no other can be read either."""
    found: dict[str, tuple[list[Reading], list[str]]] = {}
    errors: dict[str, InputError] = {}
    for name, grid in workbooks.sheets(data, options).items():
        problems: list[str] = []
        try:
            found[name] = read_grid(grid, options, [], problems), problems
        except InputError as error:
            errors[name] = type(error)(f"sheet {name!r}: {error}")
    every = [reading for readings, _ in found.values() for reading in readings]
    if any(not isinstance(error, NoTable | Unnamed) for error in errors.values()):
        every = every if any(x.behaviour().is_sweep for x in every) else []
    kept = {id(reading) for reading in without_decoys(every)}
    parts: dict[str, Curves] = {}
    for name, (readings, problems) in found.items():
        readings = [reading for reading in readings if id(reading) in kept]
        log.add(f"sheet {name!r}" + ("" if readings else ": its numbers are no sweep"))
        try:
            parts |= {name: build_all(readings, options, log.lines, problems)} if readings else {}
        except InputError as error:
            errors[name] = InputError(f"sheet {name!r}: {error}")
    if not parts:
        telling = sorted(
            errors.values(),
            key=lambda error: isinstance(error, NoTable | Unnamed) + isinstance(error, NoNumbers),
        )
        raise telling[0] if telling else NoNumbers("the workbook has no sheets.")
    for name, problem in errors.items():
        log.add(str(problem))
        if not isinstance(problem, NoTable | Unnamed):
            parts[name] = unreadable("", str(problem))
    for name, curves in parts.items():
        yield prefixed(curves, name) if len(parts) > 1 else curves


def _decode(data: bytes, encoding: str, options: ReadOptions) -> str:
    try:
        errors = "strict" if options.encoding else STRAY_BYTES
        return codecs.getincrementaldecoder(encoding)(errors).decode(data)
    except UnicodeError:
        raise InputError(f"it is not {encoding} text. Change {option('encoding')}.") from None


def _plain_head(
    data: bytes, encoding: str, options: ReadOptions, notes: list[str]
) -> tuple[Grid, Reading] | None:
    """The layout of a large file, if its start is one table that runs on."""
    for size in (HEAD, LONG_HEAD):
        text = _decode(data[:size], encoding, options)
        head = to_grid(text[: max(text.rfind("\n"), text.rfind("\r"), 0)], options)
        try:
            readings = read_grid(head, options, notes, [])
        except InputError:  # the whole file may yet make sense
            continue
        rows = readings[0].source.rows
        filled = sum(any(row) for row in head.rows[rows[0] :])
        if len(readings) == 1 and len(rows) == filled and len(rows) > RUNS_ON:
            return head, readings[0]
    return None


def _text(
    file: IO[bytes], data: bytes, options: ReadOptions, stream: bool, log: Log
) -> Iterator[Curves]:
    complete = len(data) <= WHOLE_FILE
    encoding, guessed = (options.encoding, False) if options.encoding else find_encoding(data)
    notes = ["assumed_encoding"] if guessed else []
    start = "".join(_decode(data[:SNIFFED], encoding, options).lstrip("\ufeff").split())
    if start.startswith(('{"', "[{", "{}", "[]")):
        data += file.read(LARGEST_DOCUMENT + 1 - len(data))
        if len(data) > LARGEST_DOCUMENT:
            raise documents.too_large("the JSON")
        text = _decode(data, encoding, options).lstrip("\ufeff")
        readings = understand([documents.json_table(text, options)], options)
        log.add("JSON")
        yield build_all(readings, options, log.lines)
        return
    if holds_lists(_decode(data[: 2 * HEAD], encoding, options)):
        whole = data + file.read(LARGEST_DOCUMENT + 1 - len(data))
        if len(whole) > LARGEST_DOCUMENT:
            raise documents.too_large("the table of lists")
        if (frame := frame_of_lists(_decode(whole, encoding, options))) is not None:
            log.add(f"{encoding} text, with lists in its cells")
            yield build_all(
                understand([documents.frame_table(frame, options)], options), options, log.lines
            )
            return

    def describe(grid: Grid) -> None:
        log.add(f"{encoding} text, delimiter {grid.delimiter!r}, decimal mark {grid.decimal!r}")

    plain = _plain_head(data, encoding, options, notes) if len(data) > LARGE else None
    if plain and (not complete or plain[1].table is plain[1].source):
        head, reading = plain
        file.seek(0)
        if not complete and not stream:
            pieces.refuse_too_many_lines(file, len(reading.layout.pairs))
        tables: Any = pieces.parse(file, encoding, head, reading, not complete)
        if complete:
            try:
                tables = list(tables)
            except ValueError:  # pandas's parser errors; the general reader is more forgiving
                tables = None
        if not complete or (tables and not any(pieces.has_words(t, reading) for t in tables)):
            del data
            describe(head)
            yield from pieces.whole_curves(
                tables, reading, options, stream and not complete, log.lines
            )
            return
    if not complete:
        raise InputError(
            f"it is over {WHOLE_FILE // MEGABYTE} MB (unpacked), the limit for a text file that "
            "is not one plain table. Split it, or save it as one long table."
        )
    grid = to_grid(_decode(data, encoding, options), options)
    problems: list[str] = []
    readings = read_grid(grid, options, notes, problems)
    describe(grid)
    yield build_all(readings, options, log.lines, problems)


def _curves(file: IO[bytes], options: ReadOptions, stream: bool, log: Log) -> Iterator[Curves]:
    magic = file.read(4)
    file.seek(0)
    if not magic:
        raise InputError("it is empty.")
    if magic == b"PAR1":
        reading, tables = pieces.parquet(file, options, stream)
        log.add("Parquet")
        yield from pieces.whole_curves(tables, reading, options, stream, log.lines)
    elif magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        if len(data := _read(file, LARGEST_DOCUMENT)) > LARGEST_DOCUMENT:
            raise documents.too_large("the workbook")
        yield from _workbook(data, options, log)
    else:
        yield from _text(file, _read(file, WHOLE_FILE), options, stream, log)


def read_file(source: Any, options: ReadOptions, stream: bool, log: Log) -> Iterator[Curves]:
    """The curves of a path or of bytes, in one piece or several."""
    with ExitStack() as stack:
        try:
            if isinstance(source, str) and os.path.isdir(source):
                raise InputError("the folder cannot be listed. Check its permissions.")
            raw: Any = (
                io.BytesIO(source)
                if isinstance(source, bytes)
                else stack.enter_context(open(source, "rb"))
            )
            packed, size = raw.read(2) == b"\x1f\x8b", raw.seek(0, io.SEEK_END)
            raw.seek(0)
            file: Any = stack.enter_context(gzip.GzipFile(fileobj=raw)) if packed else raw
            for curves in _curves(file, options, stream, log):
                log.share = (
                    1.0
                    if size < MEGABYTE or raw.closed
                    else max(raw.tell() / size, log.earlier_share)
                )
                yield curves
        except InputError:
            raise
        except (
            OSError,
            EOFError,
            zlib.error,
            ValueError,
            RecursionError,
            NotImplementedError,
        ) as error:
            cause = getattr(error, "strerror", None) or str(error).splitlines()[0]
            raise InputError(
                f"it cannot be read ({cause}). Check that it is whole, and readable."
            ) from None


def _read(file: IO[bytes], limit: int) -> bytes:
    """Up to `limit` + 1 bytes, without reserving that many for a small file."""
    data = file.read(MEGABYTE)
    if len(data) < MEGABYTE:
        return data
    file.seek(0)
    return file.read(limit + 1)
