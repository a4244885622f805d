"""From what the user points at (files, folders, globs, frames, standard input) to a list."""

import glob
import os
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pvjax.curves.curves import Curves
from pvjax.errors import InputError
from pvjax.reading.presets import FILE_NAME, Preset, presets_in

CLUTTER = re.compile(r"(?i)\..*|~\$.*|thumbs\.db|desktop\.ini|__macosx|__pycache__")
PICTURE_NAME = re.compile(r"(?i)\.(png|jpe?g|gif|bmp|tiff?|webp|heic|svg|pdf|eps|emf|wmf)$")


class Source(NamedTuple):
    name: str
    content: Any  # a path, bytes, a DataFrame or Curves
    listed: bool = False  # found in a folder or by a glob, not named by the user
    presets: tuple[Preset, ...] = ()  # those of its folder and the ones above, the nearest last

    @property
    def is_passed_over(self) -> bool:
        return self.listed and PICTURE_NAME.search(self.content) is not None

    def preset_options(self) -> dict[str, Any]:
        return {k: x for each in self.presets for k, x in each.options_for(self.content).items()}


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
    files = {file for file in files if os.path.basename(file) != FILE_NAME}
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
    # A shell's * takes in the folder's pvjax.toml too.
    sources = [x for x in sources if os.path.basename(x.name) != FILE_NAME]
    if not sources:
        raise InputError("No input was given. Give a file, a folder or a glob.")
    paths = [os.path.abspath(s.content) if isinstance(s.content, str) else None for s in sources]
    try:
        root = os.path.commonpath([os.path.dirname(path) for path in paths if path])
    except ValueError:  # no files, or files on different drives
        root = ""
    named, presets = [], cache(presets_in)
    for k, (source, path) in enumerate(zip(sources, paths), 1):
        if path:
            name = path[len(root) :].lstrip(os.sep).replace(os.sep, "/")
            source = source._replace(presets=presets(os.path.dirname(path)))
        else:
            name = f"{source.name} {k}" if len(sources) > 1 else source.name
        named.append(source._replace(name=name.encode(errors="replace").decode()))
    return named


def is_alone(sources: list[Source]) -> bool:
    return len(sources) == 1 and not sources[0].listed


def paths_of(sources: list[Source]) -> tuple[str, ...]:
    """The sources' files, by names that still hold after a change of working folder."""
    return tuple(os.path.abspath(x.content) for x in sources if isinstance(x.content, str))


def are_curves(sources: list[Source]) -> bool:
    return all(isinstance(source.content, Curves) for source in sources)
