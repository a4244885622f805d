"""Find the tables of numbers in a grid of cells."""

import math
import re
import sys
from array import array
from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from pvjax.errors import InputError, option
from pvjax.reading.headers import find_header, is_comment, names_curves
from pvjax.reading.labels import parse_label
from pvjax.reading.options import MOST_CELLS
from pvjax.reading.stated import UNIT_LINE
from pvjax.reading.tables import Column, Table
from pvjax.reading.text import Grid, number

NUMERIC = 2  # numbers for each word, above which a column holds numbers and some remarks
STRAY_ROWS = 5  # of another width, that a few settings above bare data may take up
LONG_ENOUGH = 8  # rows, from which a table's middle row shows its usual shape
ROWS_AT_ONCE = 10_000  # that are turned into columns, so that few are held as lists


def _letter(cell: str, value: float | None) -> str:
    if value is None:
        return "t"
    if math.isnan(value):
        return "m" if cell else " "
    return "n"


def _parse(cells: list[str], decimal: str) -> tuple[str, list[float]]:
    """A row's shape and values. The shape has a letter for each cell: n for a number, m for a
    missing one, t for text, and a blank if it is empty."""
    if decimal == ".":
        try:  # by far the most rows are plain numbers
            plain = list(map(float, cells))
            if not math.isnan(sum(plain)) and "_" not in "".join(cells):
                return "n" * len(plain), plain
        except ValueError:
            pass
    values = [number(cell, decimal) for cell in cells]
    letters = map(_letter, cells, values)
    return "".join(letters).rstrip(), [np.nan if x is None else x for x in values]


class _Parsed(NamedTuple):
    """Each row's shape, and the values of all rows end to end, as far as their shapes reach."""

    shapes: list[str]
    values: np.ndarray
    starts: np.ndarray  # of each row in `values`, and then their end

    def numbers(self, rows: list[int], columns: list[int]) -> np.ndarray:
        """A (columns, rows) array, with NaN where a row ends early."""
        places = np.array(rows)
        wanted = self.starts[places] + np.array(columns)[:, None]
        return np.where(
            wanted < self.starts[places + 1], self.values.take(wanted, mode="clip"), np.nan
        )


def _parse_all(grid: Grid) -> _Parsed:
    shapes, values, starts = [], array("d"), array("q", [0])
    for cells in grid.rows:
        shape, own = _parse(cells, grid.decimal)
        shapes.append(sys.intern(shape))
        values.fromlist(own[: len(shape)])
        starts.append(len(values))
    return _Parsed(shapes, np.frombuffer(values), np.frombuffer(starts, np.int64))


def _cells(grid: Grid, rows: list[int], columns: list[int]) -> np.ndarray:
    """A (columns, rows) array of text, with "" where a row ends early."""
    cells = np.full((len(columns), len(rows)), "", object)
    for start in range(0, len(rows), ROWS_AT_ONCE):
        some = slice(start, start + ROWS_AT_ONCE)
        turned = list(zip_longest(*(grid.rows[k] for k in rows[some]), fillvalue=""))
        for place, c in enumerate(columns):
            cells[place, some] = turned[c] if c < len(turned) else ""
    return cells


def _numeric_columns(shapes: list[str]) -> set[int]:
    counts: Counter[tuple[int, str]] = Counter()
    for shape, count in Counter(shapes).items():
        for place in enumerate(shape):
            counts[place] += count
    return {
        k for k, letter in counts if letter == "n" and counts[k, "n"] > NUMERIC * counts[k, "t"]
    }


def _runs(grid: Grid, shapes: list[str]) -> list[list[int]]:
    """Stretches of rows that hold several numbers each, passing over empty rows."""
    runs: list[list[int]] = [[]]
    for k, shape in enumerate(shapes):
        commented = shape[:1] == "t" and re.match(r"#(\s|$)|#[^#]*[:=]|//", grid.rows[k][0])
        if shape.count("n") > 1 and not commented:
            runs[-1].append(k)
        elif shape and runs[-1]:
            runs.append([])
    return [run for run in runs if run]


def _fits(grid: Grid, shape: str, k: int, numeric: set[int], may_be_blank: bool = False) -> bool:
    """Whether row k can belong to a table with numbers in the columns `numeric`."""
    letters = {c: letter for c, letter in enumerate(shape) if c in numeric}
    words, cells = [c for c, letter in letters.items() if letter == "t"], grid.rows[k]
    if not words:
        return len(cells) > 1 and (may_be_blank or bool(set(letters.values()) - {" "}))
    # A point with one spoilt number is still a row, so that it is counted as left out.
    spoilt = cells[words[0]]
    complete = list(letters.values()).count("n") == len(numeric) - 1 > 0 and len(words) == 1
    is_setting = re.search("[:=]|^# ", spoilt) or parse_label(spoilt).quantity
    return complete and not is_setting and shape.rindex("n") <= max(numeric)


def _bridge(
    grid: Grid, shapes: list[str], block: list[int], numeric: set[int], run: list[int]
) -> list[int] | None:
    """The rows that join `run` to the table before it, or None if it starts a table of its own.

    Remarks, missing values and a bare repeat of the header do not end a table.
    """
    own, header = (
        _numeric_columns([shapes[k] for k in run]),
        grid.rows[block[0] - 1] if block[0] else [],
    )
    gap = [k for k in range(block[-1] + 1, run[0]) if shapes[k]]
    kept = [k for k in gap if _fits(grid, shapes[k], k, numeric, True)]
    foreign = [k for k in sorted(set(gap) - set(kept)) if grid.rows[k] != header]
    if foreign and len(kept) + len(foreign) < len(gap):  # a title, and then the header again
        return None
    if not (own == numeric if foreign else own <= numeric) or not _fits(
        grid, shapes[run[0]], run[0], numeric
    ):
        return None
    for k in foreign:
        words, cells = shapes[k].count("t"), grid.rows[k]
        if (words > 1 and names_curves(cells)) or (words >= len(own) and not is_comment(grid, k)):
            return None
        if UNIT_LINE.fullmatch(" ".join(cells).strip()):
            raise InputError(
                f"line {k + 1}: a unit is stated inside the table. Split the file there."
            )
    return kept


def _blocks(grid: Grid, shapes: list[str]) -> list[list[int]]:
    """The rows of each table."""
    blocks: list[list[int]] = []
    columns: list[set[int]] = []
    for run in _runs(grid, shapes):
        between = _bridge(grid, shapes, blocks[-1], columns[-1], run) if blocks else None
        if between is not None:
            blocks[-1] += between + run
            continue
        own = _numeric_columns([shapes[k] for k in run])
        # Leading rows with words above the numbers, like "V, 25, 50", are header, not data.
        first = next((k for k in run if _fits(grid, shapes[k], k, own)), run[0])
        run, floor = run[run.index(first) :], blocks[-1][-1] + 1 if blocks else 0
        while first > floor and _fits(grid, shapes[first - 1], first - 1, own):
            first -= 1
        blocks.append([*range(first, run[0]), *run])
        columns.append(own)
    for block, own, limit in zip(
        blocks, columns, [*(block[0] for block in blocks[1:]), len(shapes)]
    ):
        while (k := block[-1] + 1) < limit and _fits(grid, shapes[k], k, own):
            block.append(k)
    return blocks


def _used_columns(shapes: list[str], block: list[int]) -> list[int]:
    distinct = {shapes[k] for k in block}
    return sorted({c for shape in distinct for c, letter in enumerate(shape) if letter != " "})


def _refuse_split_numbers(grid: Grid, names: list[str], top: int, row: int) -> None:
    cells = grid.rows[row]
    longer = names_curves(names) and not names[-1] and len(cells) > len(grid.rows[top])
    if grid.delimiter == "," and longer and "." not in "".join(cells):
        raise InputError(
            f"line {row + 1} has more cells than the header, as if commas marked both "
            f"columns and decimals. Save it with semicolons, or give {option('delimiter')}."
        )


def find_tables(grid: Grid) -> list[Table]:
    parsed = _parse_all(grid)
    shapes, tables, floor = parsed.shapes, [], 0
    for block in _blocks(grid, shapes):
        used = _used_columns(shapes, block)
        if len(used) * len(block) > MOST_CELLS:
            raise InputError(
                f"line {block[0] + 1}: the table spans over {MOST_CELLS:,} cells, the limit. "
                "Split it."
            )
        names, top = find_header(grid, shapes, range(floor, block[0]), used)
        if (
            not any(names) and len(block) > LONG_ENOUGH
        ):  # a few numbers of another width above bare data
            usual = len(shapes[block[len(block) // 2]])
            block = block[
                next((n for n, k in enumerate(block[:STRAY_ROWS]) if len(shapes[k]) == usual), 0) :
            ]
            used = _used_columns(shapes, block)
            names, top = [""] * len(used), block[0]
        _refuse_split_numbers(grid, names, top, block[-1])
        columns = list(
            map(Column, names, parsed.numbers(block, used), _cells(grid, block, used), used)
        )
        tables.append(Table(columns, top + 1, block, grid.decimal, is_part=grid.is_part))
        floor = block[-1] + 1
    return tables
