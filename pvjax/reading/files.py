"""Read one file, whatever its format: by its first bytes, never by its name."""

import re
from collections.abc import Callable, Iterator
from typing import IO, Any

from pvjax.curves.curves import Curves
from pvjax.errors import InputError
from pvjax.reading import arrays, documents, pieces, trees
from pvjax.reading.interpret import build_all, read_grid, understand
from pvjax.reading.lists import frame_of_lists, holds_lists
from pvjax.reading.log import Log
from pvjax.reading.opening import PARQUET, WORKBOOKS, decode, opened, read_up_to, read_whole
from pvjax.reading.options import LARGEST_DOCUMENT, MEGABYTE, WHOLE_FILE, ReadOptions
from pvjax.reading.readings import Reading
from pvjax.reading.sheets import workbook_curves
from pvjax.reading.text import Grid, find_encoding, to_grid

HEAD = 32 * 1024  # bytes of a large text file from which its layout is learnt
LONG_HEAD = 64 * HEAD  # the second try, for a long preamble or very wide rows
LARGE = 8 * HEAD  # from here on, a compiled parser saves more than looking at the head costs
RUNS_ON = 20  # rows that the head's table must have, to stand for the rest of the file
SNIFFED = 400  # bytes in which a format shows its mark
PICTURE = re.compile(
    rb"\x89PNG|\xff\xd8\xff|GIF8|BM....\0\0\0\0|II\*\0|MM\0\*|RIFF....WEBP|....ftyp|%PDF|%!PS"
    rb"|\s*(<\?xml.*)?<(!DOCTYPE )?svg",
    re.DOTALL,
)
PICKLE = re.compile(rb"\x80[\x02-\x05]")
ARRAY_FORMATS: dict[bytes, tuple[str, Callable[[bytes], Any]]] = {
    b"\x93NUMPY": ("NumPy", arrays.numpy_tree),
    b"\x89HDF": ("HDF5", arrays.hdf5_tree),
    b"MATLAB 7.3 MAT": ("MATLAB", arrays.hdf5_tree),
    b"MATLAB 5.0 MAT": ("MATLAB", arrays.matlab_tree),
}


def _plain_head(
    data: bytes, encoding: str, options: ReadOptions, notes: list[str]
) -> tuple[Grid, Reading] | None:
    """The layout of a large file, if its start is one table that runs on."""
    for size in (HEAD, LONG_HEAD):
        text = decode(data[:size], encoding, options)
        head = to_grid(text[: max(text.rfind("\n"), text.rfind("\r"), 0)], options)
        head = head._replace(is_part=True)
        try:
            readings = read_grid(head, options, notes, [])
        except InputError:  # the whole file may yet make sense
            continue
        rows = readings[0].source.rows
        filled = sum(any(row) for row in head.rows[rows[0] :])
        if len(readings) == 1 and len(rows) == filled and len(rows) > RUNS_ON:
            return head, readings[0]
    return None


def frame_curves(frame: Any, options: ReadOptions, log: Log) -> Curves:
    return build_all(understand([documents.frame_table(frame, options)], options), options, log)


def _of_tree(
    kind: str, load: Callable[[], Any], options: ReadOptions, log: Log
) -> Iterator[Curves]:
    """The tree is loaded here, so that it is let go of as it becomes tables."""
    log.add(kind)
    frames = trees.tree_frames(load())
    if len(frames) == 1 and (count := pieces.pieces_in(frames[0])) > 1:
        reading, parts = pieces.of_frame(frames.pop(), count, options)
        yield from pieces.whole_curves(parts, reading, options, False, log)
    else:
        tables = [documents.frame_table(frame, options) for frame in frames]
        yield build_all(understand(tables, options), options, log)


def _json(file: IO[bytes], encoding: str, options: ReadOptions) -> Any:
    return trees.json_tree(decode(read_whole(file, "the JSON"), encoding, options).lstrip("\ufeff"))


def _text(
    file: IO[bytes], data: bytes, options: ReadOptions, stream: bool, log: Log
) -> Iterator[Curves]:
    complete = len(data) <= WHOLE_FILE
    encoding, guessed = (options.encoding, False) if options.encoding else find_encoding(data)
    notes = ["assumed_encoding"] if guessed else []
    start = "".join(decode(data[:SNIFFED], encoding, options).lstrip("\ufeff").split())
    if start.startswith(('{"', "[{", "{}", "[]", "[[")):
        del data
        yield from _of_tree("JSON", lambda: _json(file, encoding, options), options, log)
        return
    if holds_lists(decode(data[: 2 * HEAD], encoding, options)):
        whole = data + file.read(LARGEST_DOCUMENT + 1 - len(data))
        if len(whole) > LARGEST_DOCUMENT:
            raise documents.too_large("the table of lists")
        if (frame := frame_of_lists(decode(whole, encoding, options))) is not None:
            log.add(f"{encoding} text, with lists in its cells")
            yield frame_curves(frame, options, log)
            return

    def describe(grid: Grid) -> None:
        log.add(f"{encoding} text, delimiter {grid.delimiter!r}, decimal mark {grid.decimal!r}")

    plain = _plain_head(data, encoding, options, notes) if len(data) > LARGE else None
    if plain and (not complete or not plain[1].is_turned):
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
            yield from pieces.whole_curves(tables, reading, options, stream and not complete, log)
            return
    if not complete:
        raise InputError(
            f"it is over {WHOLE_FILE // MEGABYTE} MB (unpacked), the limit for a text file that "
            "is not one plain table. Split it, or save it as one long table."
        )
    grid = to_grid(decode(data, encoding, options), options)
    problems: list[str] = []
    readings = read_grid(grid, options, notes, problems)
    describe(grid)
    yield build_all(readings, options, log, problems)


def _curves(file: IO[bytes], options: ReadOptions, stream: bool, log: Log) -> Iterator[Curves]:
    start = file.read(SNIFFED)
    file.seek(0)
    if not start:
        raise InputError("it is empty.")
    if PICTURE.match(start):
        raise InputError("it is a picture. Give the table of voltages and currents behind it.")
    if PICKLE.match(start):
        raise InputError(arrays.PICKLED)
    if mark := next((mark for mark in ARRAY_FORMATS if start.startswith(mark)), None):
        kind, tree_of = ARRAY_FORMATS[mark]
        yield from _of_tree(
            kind, lambda: tree_of(read_whole(file, f"the {kind} file")), options, log
        )
    elif start.startswith(PARQUET):
        reading, tables = pieces.parquet(file, options, stream)
        log.add("Parquet")
        yield from pieces.whole_curves(tables, reading, options, stream, log)
    elif start.startswith(WORKBOOKS):
        if arrays.is_npz(data := read_whole(file, "the workbook")):
            yield from _of_tree("NumPy", lambda: arrays.numpy_tree(data), options, log)
        else:
            yield from workbook_curves(data, options, log)
    else:
        yield from _text(file, read_up_to(file, WHOLE_FILE), options, stream, log)


def read_file(source: Any, options: ReadOptions, stream: bool, log: Log) -> Iterator[Curves]:
    """The curves of a path or of bytes, in one piece or several."""
    with opened(source) as (file, raw, size):
        for curves in _curves(file, options, stream, log):
            is_done = size < MEGABYTE or raw.closed
            log.share = 1.0 if is_done else max(raw.tell() / size, log.earlier_share)
            yield curves
