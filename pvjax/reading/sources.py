"""From what the user points at (files, folders, globs, frames, standard input) to `Curves`."""

import glob
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvjax.curves.curves import (
    CONDITIONS,
    Curves,
    altered,
    join,
    metadata_of,
    unreadable,
    with_conditions,
)
from pvjax.errors import InputError, option
from pvjax.reading.documents import frame_table
from pvjax.reading.files import Log, read_file
from pvjax.reading.interpret import build_all, prefixed, understand
from pvjax.reading.options import (
    MOST_POINTS_IN_MEMORY,
    OF_A_CURVE,
    OF_A_TABLE,
    ReadOptions,
    read_options,
)
from pvjax.reading.pieces import too_much_for_memory

CLUTTER = re.compile(r"(?i)\..*|~\$.*|thumbs\.db|desktop\.ini|__macosx|__pycache__")


class Source(NamedTuple):
    name: str
    content: Any  # a path, bytes, a DataFrame or Curves
    listed: bool = False  # found in a folder or by a glob, not named by the user


def _natural(path: str) -> list[Any]:
    """A sort key that puts cell_2 before cell_10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split("([0-9]+)", path))]


def _walk(folder: str, above: frozenset[str] = frozenset()) -> Iterator[str]:
    """The files below a folder, through links too. What cannot be opened is listed like a file."""
    real = os.path.realpath(folder)
    try:
        names = [] if real in above else os.listdir(folder)
    except OSError:
        yield folder
        return
    for path in (os.path.join(folder, name) for name in names if not CLUTTER.fullmatch(name)):
        if os.path.isdir(path):
            yield from _walk(path, above | {real})
        elif os.path.isfile(path) or not os.path.exists(path):
            yield path


def _expand(item: Any) -> list[Source]:
    if isinstance(item, pd.DataFrame | Curves):
        return [Source("table", item)]
    if hasattr(item, "read") or (isinstance(item, str) and item == "-"):
        is_open = hasattr(item, "read")
        content = (item if is_open else getattr(sys.stdin, "buffer", sys.stdin)).read()
        content = content.encode() if isinstance(content, str) else content
        return [Source("stream" if is_open else "stdin", content)]
    if not isinstance(item, str | os.PathLike):
        raise InputError(
            f"Cannot take curves from a {type(item).__name__}. Give a path, a DataFrame, "
            "Curves, or a (voltage, current) pair."
        )
    path = os.path.expanduser(os.fspath(item))
    if os.path.isfile(path):
        return [Source(path, path)]
    if os.path.exists(path) and not os.path.isdir(path):  # a pipe can be read only once
        return [Source(os.path.basename(path), Path(path).read_bytes())]
    matches = [path] if os.path.isdir(path) else glob.glob(path, recursive=True)
    matches = matches or glob.glob(path.replace("[", "[[]"), recursive=True)  # as in run[1]/*.csv
    files = {
        file for match in matches for file in (_walk(match) if os.path.isdir(match) else [match])
    }
    if not files:
        cause = "it holds no files" if matches else "no such file or folder"
        raise InputError(f"{path}: {cause}. Check the path.")
    return [Source(file, file, True) for file in sorted(files, key=_natural)]


def _is_pair(data: Any) -> bool:
    def holds_numbers(x: Any) -> bool:
        return isinstance(x, list | tuple) or (
            hasattr(x, "__array__") and not isinstance(x, pd.DataFrame)
        )

    return isinstance(data, tuple | list) and len(data) == 2 and all(map(holds_numbers, data))


def find_sources(data: Any) -> list[Source]:
    """Every input in order. Files are named by their path below the folder that they share."""
    if isinstance(data, list) and data and all(isinstance(x, Source) for x in data):
        return data
    if isinstance(data, list) and data and all(isinstance(x, tuple) and _is_pair(x) for x in data):
        # A list of (voltage, current) pairs. Two of them must not be taken for one pair of blocks.
        data = tuple(map(list, zip(*data)))
    if _is_pair(data):
        data = Curves(*data)
    sources = [
        source
        for item in (data if isinstance(data, tuple | list) else [data])
        for source in _expand(item)
    ]
    if not sources:
        raise InputError("No input was given. Give a file, a folder or a glob.")
    paths = [os.path.abspath(s.content) if isinstance(s.content, str) else None for s in sources]
    try:
        root = os.path.commonpath([os.path.dirname(path) for path in paths if path])
    except ValueError:  # no files, or files on different drives
        root = ""
    named = []
    for k, (source, path) in enumerate(zip(sources, paths), 1):
        if path:
            name = path[len(root) :].lstrip(os.sep).replace(os.sep, "/")
        else:
            name = f"{source.name} {k}" if len(sources) > 1 else source.name
        named.append(source._replace(name=name.encode(errors="replace").decode()))
    return named


def read_source(
    source: Source, options: ReadOptions, alone: bool, stream: bool = False, log: Log | None = None
) -> Iterator[Curves]:
    """One source's curves. Unless it is `alone`, an unreadable one becomes an invalid curve."""
    try:
        if isinstance(source.content, Curves):
            stated = {name: x for name, x in options.changed().items() if name in OF_A_CURVE}
            count = len(source.content)
            yield altered(
                source.content, None, None, **{k: np.full(count, x) for k, x in stated.items()}
            )
            return
        if isinstance(source.content, pd.DataFrame):
            parts: Any = [
                build_all(understand([frame_table(source.content, options)], options), options)
            ]
        else:
            parts = read_file(source.content, options, stream, log or Log())
        for curves in parts:
            if not alone:
                curves = prefixed(curves, source.name)
                file = np.full(len(curves), source.name, object)
                curves = altered(curves, metadata={"file": file, **metadata_of(curves)})
            elif len(curves) == 1 and curves.names[0] == "":
                curves = prefixed(curves, source.name)
            yield curves
    except InputError as error:
        where = source.content if isinstance(source.content, str) and alone else source.name
        message = f"{where}{', ' if str(error).startswith(('line', 'sheet')) else ': '}{error}"
        if alone:
            raise InputError(message) from None
        yield unreadable(source.name, message)


def is_alone(sources: list[Source]) -> bool:
    return len(sources) == 1 and not sources[0].listed


def overridden(curves: Curves, options: ReadOptions) -> Curves:
    return with_conditions(curves, **{name: getattr(options, name) for name in CONDITIONS})


def paths_of(sources: list[Source]) -> tuple[str, ...]:
    return tuple(source.content for source in sources if isinstance(source.content, str))


def are_curves(sources: list[Source]) -> bool:
    return all(isinstance(source.content, Curves) for source in sources)


def refuse_unused(sources: list[Source], options: ReadOptions) -> None:
    """A unit that was given for arrays and then passed over would make every result wrong."""
    for name in options.changed() if are_curves(sources) else ():
        if name in OF_A_TABLE:
            raise InputError(
                f"{option(name)} is for files and DataFrames. Arrays and Curves are taken as they "
                "are, in V and A: convert them, and leave the option out."
            )


def read_all(sources: list[Source], options: ReadOptions) -> Curves:
    refuse_unused(sources, options)
    parts, points = [], 0
    for source in sources:
        for curves in read_source(source, options, is_alone(sources)):
            parts.append(curves)
            points += curves.lengths.sum()
        if points > MOST_POINTS_IN_MEMORY and len(sources) > 1:
            raise InputError(f"The input: {too_much_for_memory()}")
    return overridden(join(parts), options)


def read(source: Any, **options: Any) -> Curves:
    """Read I–V curves from a file, folder, glob, DataFrame, open file, "-" or a list of them.

    Text, gzip, workbooks, Parquet and JSON are recognised by their content. A lone unreadable
    file raises `InputError`; among several it becomes a curve that `fit` reports as invalid.

    Each guess has an override: `voltage_column`, `current_column`, `id_column` (a heading, a
    position counted from 1, or a list of them), `voltage_unit`, `current_unit`, `voltage_sign`,
    `current_sign` (+1 or -1, which makes generated current positive), `compliance`, `split`,
    `layout` ("columns" or "rows"), `delimiter`, `decimal`, `encoding`, `skip_rows`, `sheet`,
    `temp_cell` (°C), `cells_in_series`, `area` (cm²) and `irradiance` (W/m²).
    """
    return read_all(find_sources(source), read_options(options))
