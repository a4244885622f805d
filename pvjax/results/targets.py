"""Where an output may be written, and how an earlier one is told from an input."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow.parquet as pq

from pvjax.errors import InputError
from pvjax.reading.sources import Source


def check_target(path: Any, inputs: Iterable[Any] = ()) -> Path:
    """The real path of an output that can be written without harming an input."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {Path(path).parent} does not exist. Create it first.")
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give the output a file name.")
    if target.exists() and any(os.path.exists(x) and target.samefile(x) for x in inputs):
        raise InputError(f"{path} is also an input, and would be overwritten. Choose another name.")
    return target


def is_result(path: Any) -> bool:
    """Whether a file looks like one of pvjax's own, from its first bytes or its footer."""
    if not os.path.isfile(path):  # looking into a pipe would wait, or use up its content
        return False
    try:
        with open(path, "rb") as file:
            start = file.read(8192)
        if start.startswith(b"PAR1"):
            return b"pvjax" in (pq.read_schema(path).metadata or {})
    except (OSError, ValueError):
        return False
    return b"pvjax_version" in start


def without_output(sources: list[Source], *outputs: Any) -> list[Source]:
    """An earlier run's output may lie in the folder of inputs, and is not one of them."""
    own = {os.path.realpath(path) for path in outputs if path and is_result(path)}
    names = {os.path.basename(path) for path in own}

    def is_own(path: str) -> bool:
        return os.path.basename(path) in names and os.path.realpath(path) in own

    return [source for source in sources if not (source.listed and is_own(source.content))]
