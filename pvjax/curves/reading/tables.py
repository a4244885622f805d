"""Find the tables of numbers in a grid of cells, and the header of each."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pvjax.curves.reading.labels import GROUP_MARK, Label, parse_label, parse_unit
from pvjax.curves.reading.options import option
from pvjax.curves.reading.text import Grid, number, split
from pvjax.errors import InputError

CURVE_QUANTITIES = ("voltage", "current", "density")


@dataclass
class Column:
    heading: str
    numbers: np.ndarray  # NaN where a cell is missing or is text
    cells: Any = None  # the cells as they were given, unless they were given as floats
    position: int = 0

    @property
    def label(self) -> Label:
        return parse_label(self.heading)

    @property
    def filled(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.numbers)))

    def take(self, rows: Any) -> "Column":
        cells = None if self.cells is None else self.cells[rows]
        return Column(self.heading, self.numbers[rows], cells, self.position)


@dataclass
class Table:
    columns: list[Column]
    line: int = 1  # of its header, or else of its first row
    rows: list[int] = field(default_factory=list)  # where its rows are in the grid
    decimal: str = "."
    groups: np.ndarray | None = None  # each row's curve, where the format itself says so

    def __len__(self) -> int:
        return len(self.columns[0].numbers) if self.columns else 0

    def take(self, rows: Any) -> "Table":
        return Table([column.take(rows) for column in self.columns], self.line, [], self.decimal)


def text_column(heading: str, cells: Any, decimal: str, position: int) -> Column:
    numbers = np.array([number(cell, decimal) for cell in cells], float)
    return Column(heading, numbers, np.array(cells, object), position)


def _shape(cells: list[str], decimal: str) -> str:
    """A row with one letter a cell: n for a number, m missing, t text, and a blank if empty."""
    values = (number(cell, decimal) if cell else "" for cell in cells)
    letters = (" " if x == "" else "t" if x is None else "n" if x == x else "m" for x in values)
    return "".join(letters).rstrip()


def _numeric_columns(shapes: list[str]) -> set[int]:
    counts: Counter[tuple[int, str]] = Counter()
    for shape, count in Counter(shapes).items():
        for place in enumerate(shape):
            counts[place] += count
    return {k for k, letter in counts if letter == "n" and counts[k, "n"] > 2 * counts[k, "t"]}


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


def _names_curves(cells: list[str]) -> bool:
    return any(parse_label(cell).quantity in CURVE_QUANTITIES for cell in cells[:50] if cell)


def _blocks(grid: Grid, shapes: list[str]) -> list[list[int]]:
    """The rows of each table: runs, joined across gaps, comments and repeats of the header."""
    blocks: list[list[int]] = []
    numeric: set[int] = set()
    header: list[str] = []

    def fits(k: int, numeric: set[int], inside: bool = False) -> bool:
        letters = {letter for c, letter in enumerate(shapes[k]) if c in numeric}
        return "t" not in letters and len(grid.rows[k]) > 1 and (inside or bool(letters - {" "}))

    for run in _runs(grid, shapes):
        own = _numeric_columns([shapes[k] for k in run]) or {-1}
        if blocks:
            gap = [k for k in range(blocks[-1][-1] + 1, run[0]) if shapes[k]]
            broken = [k for k in gap if not fits(k, numeric, True) and grid.rows[k] != header]
            titled = any(
                shapes[k].count("t") >= len(own)
                or shapes[k].count("t") > 1
                and _names_curves(grid.rows[k])
                for k in broken
                if not grid.rows[k][0].startswith("#") or _names_curves(grid.rows[k])
            )
            repeated = bool(broken) and any(grid.rows[k] == header for k in gap)
            alike = own == numeric or (not broken and own <= numeric)
            if alike and not titled and not repeated and fits(run[0], numeric):
                spoilt = [
                    k
                    for k in broken
                    if "n" in shapes[k]
                    and len(grid.rows[k]) == len(grid.rows[run[0]])
                    and ":" not in "".join(grid.rows[k])
                ]
                kept = [k for k in gap if k in spoilt or fits(k, numeric, True)]
                blocks[-1] += kept + run
                continue
        # Leading rows with words above the numbers, like "V, 25, 50", are header, not data.
        start = next((n for n, k in enumerate(run) if fits(k, own)), 0)
        run = run[start:]
        floor = blocks[-1][-1] + 1 if blocks else 0
        while run[0] > floor and fits(run[0] - 1, own):
            run.insert(0, run[0] - 1)
        blocks.append(run)
        numeric, header = own, grid.rows[run[0] - 1] if run[0] else []
    for block, limit in zip(blocks, [*(block[0] for block in blocks[1:]), len(shapes)]):
        own = _numeric_columns([shapes[k] for k in block])
        while block[-1] + 1 < limit and fits(block[-1] + 1, own):
            block.append(block[-1] + 1)
    return blocks


def _regroup(words: list[str]) -> list[str]:
    """Words split on spaces, with "(mA)", "density" and "in V" put back on their names."""
    names: list[str] = []
    for word in words:
        open_ended = names and (re.search(r"[(\[][^)\]]*$|/$| in$", names[-1]) is not None)
        if names and (open_ended or re.match(r"[(\[/]|(?i:density|in)$", word)):
            names[-1] += " " + word
        else:
            names.append(word)
    return names


def _aligned(grid: Grid, k: int, used: list[int]) -> list[str] | None:
    """Row k as one heading for each used column, if it can be read so."""
    cells = grid.rows[k]
    if grid.delimiter != " " and len(cells) > 1:
        filled = [c for c, cell in enumerate(cells) if cell.strip("# ")]
        if len(filled) == len(used):  # also lines up single tabs over doubled ones
            return [cells[c] for c in filled]
        return [cells[c] if c < len(cells) else "" for c in used]
    # A comment, or a header written with spaces, need not use the table's own delimiter.
    line = (grid.lines[k] if grid.lines else " ".join(cells)).strip().lstrip("#%!;/ \t")
    line = re.sub(r"(?i)^(columns?|fields|header)\s*[:=]\s*", "", line)
    words = split(line, " ")
    for names in (
        re.split(r"\s*[\t;,|]\s*", line),
        re.split(r"\s{2,}", line),
        _regroup(words),
        words,
    ):
        if len(names) == len(used):
            return names
    return None


def _numbered_labels(grid: Grid, above: range, count: int) -> list[str] | None:
    """Headings from lines like "Column 2: Current (mA)"."""
    pattern = r"(?i)\W*(?:col(?:umn)?|spalte|field|channel)?[\s_#]*(\d{1,3})\s*[\]):=.,\-\s]+(\D.*)"
    matches = (re.fullmatch(pattern, " ".join(grid.rows[k]).strip()) for k in above[-300:])
    found = {int(match[1]): match[2] for match in matches if match}
    names = [found.get(k + (0 not in found), "") for k in range(count)]
    return names if len(found) > 1 and _names_curves(names) else None


def _is_units(names: list[str]) -> bool:
    filled = [name.strip("#()[] ") for name in names if name.strip("#-()[] ")]
    return 2 * sum(parse_unit(name) is not None for name in filled) > len(filled)


def _headings(
    grid: Grid, shapes: list[str], above: range, used: list[int]
) -> tuple[list[str], int]:
    """A heading for each used column, from up to three rows, and the row on which they start."""
    nearby = [k for k in above[-12:] if any(re.search(r"\w", cell) for cell in grid.rows[k])][::-1]
    # Comments may stand between the header and the numbers.
    rows = [(k, _aligned(grid, k, used)) for k in nearby]
    usable = [(k, names) for k, names in rows if names and sum(map(bool, names)) > 1]
    named = [(k, names) for k, names in usable if _names_curves(names) and shapes[k].count("t") > 1]
    numbered = _numbered_labels(grid, above, len(used))
    if numbered and not any(
        k == nearby[0] and not names[0][:1].isdigit() and not re.match(r"(?i)\W*col", names[0])
        for k, names in named
    ):
        return numbered, above.stop
    first = usable[0] if usable and usable[0][0] == nearby[0] else None
    if named and not (first and _names_curves(first[1])):
        first = (
            named[0]
            if all(
                shapes[k].count("t") < 2 or grid.rows[k][0].startswith("#")
                for k in nearby
                if k > named[0][0]
            )
            else first
        )
    if first is None or (grid.rows[first[0]][0].endswith(":") and "n" in shapes[first[0]]):
        return [""] * len(used), above.stop
    top, names = first
    higher = _aligned(grid, top - 1, used) if top - 1 in above else None
    if (
        higher
        and _is_units(names)
        and 2 * sum(map(bool, higher)) >= len(used)
        and not higher[0].endswith(":")
    ):
        if names != ["V", "I"] and (
            parse_label(higher[0]).quantity or _names_curves(higher) or all(higher)
        ):
            units = [unit.strip("#()[] ") for unit in names]
            names = [f"{name} ({unit})" if unit else name for name, unit in zip(higher, units)]
            top -= 1
            higher = _aligned(grid, top - 1, used) if top - 1 in above else None
    if higher and len(set(names)) < len(names) and sum(map(bool, higher)) > 1:
        # Repeated names are told apart by the row above, where a name may span several columns.
        group = ""
        for place, name in enumerate(higher):
            group = name or group
            if parse_label(names[place]).quantity in CURVE_QUANTITIES:
                names[place] = f"{group}{GROUP_MARK}{names[place]}"
        top -= 1
    return names, top


def find_tables(grid: Grid) -> list[Table]:
    shapes = [_shape(cells, grid.decimal) for cells in grid.rows]
    tables, floor = [], 0
    for block in _blocks(grid, shapes):
        distinct = {shapes[k] for k in block}
        used = sorted({c for shape in distinct for c, letter in enumerate(shape) if letter != " "})
        names, top = _headings(grid, shapes, range(floor, block[0]), used)
        if not any(names) and len(block) > 8:  # a few numbers of another width above bare data
            usual = shapes[block[len(block) // 2]]
            block = block[next((n for n, k in enumerate(block[:5]) if shapes[k] == usual), 0) :]
            used = sorted(
                {c for s in {shapes[k] for k in block} for c, x in enumerate(s) if x != " "}
            )
            names, top = [""] * len(used), block[0]
        rows = [grid.rows[k] for k in block]
        columns = [
            text_column(name, [row[c] if c < len(row) else "" for row in rows], grid.decimal, c)
            for name, c in zip(names, used)
        ]
        whole = all(re.fullmatch(r"[-+]?\d*([eE][-+]?\d+)?", cell) for cell in rows[-1][1:])
        if (
            grid.delimiter == ","
            and whole
            and _names_curves(names)
            and len(rows[-1]) > len(grid.rows[top])
            and not names[-1]
        ):
            raise InputError(
                f"line {block[-1] + 1} has more cells than the header, as if commas marked both "
                f"columns and decimals. Save it with semicolons, or give {option('delimiter')}."
            )
        tables.append(Table(columns, top + 1, block, grid.decimal))
        floor = block[-1] + 1
    return tables
