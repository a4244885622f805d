"""Where an output may be written, and how an earlier one is told from an input."""

import contextlib
import os
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from pvjax.errors import InputError, option
from pvjax.reading.files import read_file
from pvjax.reading.log import Log
from pvjax.reading.options import ReadOptions
from pvjax.reading.refusals import NoNumbers
from pvjax.reading.sources import Source, find_sources, paths_of
from pvjax.reading.text import NotText

REMEDY = f"Choose another name, or give {option('overwrite')}."
MARKED = 2**16  # bytes at each end of a file that hold its header, or its maker's name


def check_target(path: Any, inputs: Iterable[Any] = (), overwrite: bool = False) -> Path:
    """The real path of an output that can be written without harming an input.

    Any other file that holds measurements, or is read-only, is replaced only with `overwrite`.
    """
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.is_symlink():
        raise InputError(f"{path} is a link that leads back to itself. Remove it.")
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {Path(path).parent} does not exist. Create it first.")
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give the output a file name.")
    if target.exists() and any(os.path.exists(x) and target.samefile(x) for x in inputs):
        raise InputError(f"{path} is also an input, and would be overwritten. Choose another name.")
    if target.is_file() and not overwrite:
        _refuse_harm(path, str(target))
    return target


def check_report(path: Any, inputs: Iterable[Any], overwrite: bool) -> Path:
    """A report alone may have any name, and so could replace a file of any kind."""
    target = check_target(path, inputs, overwrite)
    if not (overwrite or target.suffix.lower() in (".html", ".htm") or is_result(target)):
        refuse_unless_empty(path, target)
    return target


def refuse_unless_empty(path: Any, target: Path) -> None:
    if target.is_file() and target.stat().st_size:
        raise InputError(f"{path} exists, and would be overwritten. {REMEDY}")


def _ends(path: Any) -> bytes:
    """A file's first and last bytes, where its header or its mark is. A pipe has none."""
    if not os.path.isfile(path):  # looking into one would wait, or use up its content
        return b""
    with contextlib.suppress(OSError), open(path, "rb") as file:
        start = file.read(MARKED)
        file.seek(max(len(start), os.path.getsize(path) - MARKED))
        return start + file.read()
    return b""


def is_result(path: Any) -> bool:
    """Whether a file looks like one of pvjax's own results, reports or plots."""
    ends = _ends(path)
    if ends.startswith(b"PAR1"):
        with contextlib.suppress(OSError, ValueError), open(path, "rb") as file:
            return b"pvjax" in (pq.read_schema(file).metadata or {})
    if ends.startswith(b"PK"):
        with (
            contextlib.suppress(OSError, KeyError, zipfile.BadZipFile),
            zipfile.ZipFile(path) as book,
            book.open("docProps/core.xml") as file,
        ):
            ends = file.read(MARKED)
    return b"pvjax_version" in ends


def _holds_measurements(path: str) -> bool:
    """Numbers that the reader refuses may be measurements all the same."""
    if b"true_photocurrent" in _ends(path):  # an earlier output of `simulate`
        return False
    try:
        next(read_file(path, ReadOptions(), True, Log()))
    except InputError as error:
        return not isinstance(error, NoNumbers | NotText)
    return True


def _refuse_harm(path: Any, target: str) -> None:
    if not (os.stat(target).st_mode & 0o222 and os.access(target, os.W_OK)):
        raise InputError(f"{path} is read-only. {REMEDY}")
    if os.path.getsize(target) and not is_result(target) and _holds_measurements(target):
        raise InputError(f"{path} holds measurements, which would be overwritten. {REMEDY}")


def without_output(sources: list[Source], *outputs: Any) -> list[Source]:
    """An earlier run's output may be in the folder or match the glob, and is not an input."""
    paths = (os.path.expanduser(path) for path in outputs if path)
    own = {
        os.path.realpath(x)
        for x in paths
        if is_result(x) or (os.path.isfile(x) and not os.path.getsize(x))
    }
    names = {os.path.basename(path) for path in own}

    def is_own(path: Any) -> bool:
        return (
            isinstance(path, str)
            and os.path.basename(path) in names
            and os.path.realpath(path) in own
        )

    kept = [source for source in sources if not is_own(source.content)]
    if len(kept) in (0, len(sources)):
        return sources
    # They are named as they were before the output was there.
    listed = any(source.listed for source in kept)
    return (
        find_sources([source.content for source in kept])
        if not listed and len(paths_of(kept)) == len(kept)
        else kept
    )
