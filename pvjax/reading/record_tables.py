"""Find tables of records in a page of cells: a record in each row, or one in each column."""

import math
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from pvjax.curves.curves import CONDITIONS
from pvjax.reading.labels import fold
from pvjax.reading.quantities import OTHER_CONDITIONS, TEXT, as_unit, parse_heading, value_of
from pvjax.reading.stated import read_statements
from pvjax.reading.text import MISSING, Grid

PREAMBLE_REACH = 500  # rows above a table that may state its conditions
LONGEST_SHEET = 300  # rows of a datasheet that has a column for each module
# What a row must hold to be worth parsing as a header, by the first quantity that is needed.
CLUES = {
    "i_sc": re.compile(r"(?i)i[\W_]{0,2}sc|short"),
    "irradiance": re.compile(r"(?i)irr|poa|\b(g|ee?)\b"),
}


def names_in(headings: Any) -> list[str]:
    return [parse_heading(str(heading)).name for heading in headings]


def _is_header(cells: list[str], needed: Sequence[str]) -> bool:
    return bool(CLUES[needed[0]].search(" ".join(cells))) and {*needed} <= {*names_in(cells)}


def _is_number(cell: Any, decimal: str = ".") -> bool:
    return not math.isnan(value_of(cell, decimal)[0])


def _body(grid: Grid, below: range, places: list[int]) -> list[int]:
    """The rows of a table, without the notes among them and any other table below.

    `places` are the columns that must hold numbers. A row that merely lacks some is kept.
    """
    rows: list[int] = []
    after_gap = False
    for k in below:
        cells = grid.rows[k]
        own = [cells[c] for c in places if c < len(cells) and cells[c].lower() not in MISSING]
        numbers = sum(_is_number(cell, grid.decimal) for cell in own)
        words = {cell for cell in cells if cell.lower() not in MISSING}
        is_heading = rows and not numbers and len(set(own)) > 1 and not all(map(as_unit, own))
        is_worded = len(words) > 1 and not any(_is_number(x, grid.decimal) for x in words)
        if is_heading and (is_worded or after_gap or any(names_in(own))):
            if not any(_is_number(cell, grid.decimal) for cell in grid.rows[rows[-1]]):
                rows.pop()  # the other table's title
            break
        if not any(cells) or cells[0].startswith("# "):
            after_gap = bool(rows)
        elif cells[0] != "[0]" and not (after_gap and 2 * numbers <= len(places)):  # [0] is SAM's
            rows.append(k)
            after_gap = False
    return rows


def _by_rows(grid: Grid, needed: Sequence[str]) -> list[pd.DataFrame]:
    """Each header's table. `attrs["stated"]` has the conditions that stand above it."""
    tops = [k for k, cells in enumerate(grid.rows) if _is_header(cells, needed)]
    frames, floor, stated = [], 0, dict[str, float]()
    for top, end in zip(tops, [*tops[1:], len(grid.rows)]):
        header = grid.rows[top]
        places = [c for c, name in enumerate(names_in(header)) if name in needed]
        body = _body(grid, range(top + 1, end), places)
        said = read_statements(grid, range(floor, top)[-PREAMBLE_REACH:], (), ())
        stated = stated | {name: said[name].values[0] for name in CONDITIONS if name in said}
        rows = [(grid.rows[k] + [""] * len(header))[: len(header)] for k in body]
        frames.append(pd.DataFrame(rows, columns=header, dtype=object))
        frames[-1].attrs = {"decimal": grid.decimal, "stated": stated}
        floor = (body or [top])[-1] + 1
    return frames


def _labelled_rows(grid: Grid) -> dict[str, tuple[str, dict[int, str]]]:
    """For each quantity that heads a row: its heading, and the cells to its right by column.

    Rows under a title such as "NOCT" repeat the key points at other conditions.
    """
    found: dict[str, tuple[str, dict[int, str]]] = {}
    at_stc, title = True, dict[int, str]()
    for cells in grid.rows[:LONGEST_SHEET]:
        filled = {c: cell for c, cell in enumerate(cells) if cell}
        numbers = {c: cell for c, cell in filled.items() if _is_number(cell, grid.decimal)}
        first = min(filled, default=0)
        name, text = parse_heading(filled.get(first, "")).name, fold(" ".join(cells))
        rest = {c: cell for c, cell in filled.items() if c > first}
        if name in TEXT:
            found.setdefault(name, (filled[first], rest))
        elif name and numbers and (at_stc or name[:2] not in ("i_", "v_")):
            units = [as_unit(cell) for cell in rest.values() if as_unit(cell)][:1]
            found.setdefault(name, (filled[first] + "".join(f" ({x})" for x in units), numbers))
        elif not name and ("stc" in text or OTHER_CONDITIONS.search(text)) and not numbers:
            at_stc = "stc" in text
            if at_stc and not any(key[:2] in ("i_", "v_") for key in found):
                found["conditions"] = "", filled
        elif not name and len(filled) > 1 and not title and found.keys() <= {*TEXT}:
            title = filled
    found.setdefault("name", ("name", title))
    return found


def _by_columns(grid: Grid, needed: Sequence[str]) -> list[pd.DataFrame]:
    """A datasheet with a column for each power class. What it states once holds for all."""
    rows = _labelled_rows(grid)
    conditions = rows.pop("conditions", ("", {}))[1]
    if not {*needed} <= rows.keys():
        return []
    every = sorted({c for name in needed for c in rows[name][1]})
    places = [c for c in every if not OTHER_CONDITIONS.search(fold(conditions.get(c, "")))]
    columns = {}
    for name, (heading, cells) in rows.items():
        is_shared = len(cells) == 1 and name not in (*needed, "name")
        columns[heading] = [
            next(iter(cells.values())) if is_shared else cells.get(c, "") for c in places
        ]
    frame = pd.DataFrame(columns, dtype=object)
    frame.attrs["decimal"] = grid.decimal
    return [frame]


def tables_in(grid: Grid, needed: Sequence[str]) -> list[pd.DataFrame]:
    """The tables that have the needed quantities, with their cells still as text."""
    return _by_rows(grid, needed) or _by_columns(grid, needed)


def with_units_in_headings(frame: pd.DataFrame) -> pd.DataFrame:
    """A table whose first row holds units, as the CEC's and SAM's do, without that row."""
    known = [k for k, name in enumerate(names_in(frame)) if name and name not in TEXT]
    first = frame.iloc[0].tolist() if len(frame) else []
    if not any(as_unit(first[k]) for k in known if first) or any(
        _is_number(first[k]) for k in known
    ):
        return frame
    stated = {k: str(first[k]).strip("()[] ") for k in known if isinstance(first[k], str)}
    headings = [f"{x} ({stated[k]})" if stated.get(k) else x for k, x in enumerate(frame)]
    rest = frame.iloc[1:].set_axis(headings, axis=1)
    rest = rest[rest.iloc[:, 0].astype(str) != "[0]"]
    return rest.reset_index(drop=True) if isinstance(frame.index, pd.RangeIndex) else rest
