"""Tables in which one cell holds a whole curve's values, written out as text."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.sweeps import SHORTEST
from pvjax.reading.labels import parse_label

HEADER_REACH = 50  # lines in which the header is looked for
_NUMBER = r"(?:[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|nan|NaN)"
HEAD = 2**16  # characters of them
_OPENED = re.compile(rf"\[\s*{_NUMBER}")  # a list that is wrapped over several lines
_LIST = re.compile(
    rf"(?:[\[({{]\s*|\s*){_NUMBER}(?:(?:\s*[,;|]\s*|\s+){_NUMBER}){{{SHORTEST - 1}}}"
)


def is_list(cell: Any) -> bool:
    return isinstance(cell, str) and _LIST.match(cell) is not None


def as_list(cell: Any) -> Any:
    """A cell's numbers. A list that is cut short by "..." or is spoilt gives none."""
    if not isinstance(cell, str):
        return cell
    try:
        return np.array(re.sub(r"[\[\](){},;|]", " ", cell).split(), float)
    except ValueError:
        return np.empty(0)


def _header(text: str) -> tuple[int, str, int] | None:
    """Where the line naming voltage and current starts, its delimiter and the voltage's place."""
    start = 0
    for line in text[:HEAD].splitlines(keepends=True)[:HEADER_REACH]:
        for delimiter in (d for d in ",;\t" if d in line):
            names = line.split(delimiter, HEADER_REACH)[:HEADER_REACH]
            found = [parse_label(name.strip('"\r\n\ufeff')).quantity for name in names]
            if "voltage" in found and ("current" in found or "density" in found):
                return start, delimiter, found.index("voltage")
        start += len(line)
    return None


def holds_lists(head: str) -> bool:
    """A quick look at a text's start, which spares every plain table a second parser."""
    if not (header := _header(head)):
        return False
    lines = head[header[0] :].splitlines()[1:HEADER_REACH]
    cells = (
        cell
        for x in lines
        for cell in (
            x.split('"')[1::2] if '"' in x else x.split(header[1], HEADER_REACH)[:HEADER_REACH]
        )
    )
    return any(is_list(cell) or _OPENED.match(cell) for cell in cells)


def frame_of_lists(text: str) -> pd.DataFrame | None:
    """The table of a text whose voltage and current cells hold lists, if it is one."""
    start, delimiter, voltage = _header(text) or (0, ",", 0)
    try:
        frame = pd.read_csv(
            io.StringIO(text[start:]), sep=delimiter, dtype=object, keep_default_na=False
        )
    except ValueError:
        return None
    plain = isinstance(frame.index, pd.RangeIndex) and voltage < frame.shape[1]
    return frame if plain and frame.iloc[:HEADER_REACH, voltage].map(is_list).any() else None
