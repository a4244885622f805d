"""Choose, among the tables of a page, those that hold curves, and say how they were read."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pvjax.curves.curves import Curves, altered, join
from pvjax.curves.sweeps import SHORTEST
from pvjax.errors import InputError
from pvjax.reading.blocks import find_tables
from pvjax.reading.build import build, unit_of
from pvjax.reading.layouts import CHOOSE, Layout, find_layout
from pvjax.reading.options import ReadOptions
from pvjax.reading.rows import transposed, under_voltage_headings
from pvjax.reading.stated import read_statements
from pvjax.reading.tables import Table
from pvjax.reading.text import Grid

LISTED = 12  # columns named in a description, so that a wide table stays readable
LEAST_SHARE = 1 / 4  # of the largest table's rows, below which a named one may be only a summary
SAMPLED = 200  # rows, and characters of each, that show whether cells carry units
FOOTER_REACH = 500  # rows below the last table that may state its conditions
PREAMBLE_REACH = 2000  # rows above a table that may do so
SIDE_REACH = 100  # rows of a table beside which settings may be listed


class NoTable(InputError):
    """A page has no curves on it, as opposed to curves that cannot be read."""


class Reading(NamedTuple):
    """A table that holds curves, and all that is needed to build them."""

    source: Table  # as it was found
    table: Table  # with the curves down its columns
    layout: Layout
    stated: dict[str, Any]

    def describe(self, options: ReadOptions) -> list[str]:
        def column(k: int, axis: str) -> str:
            unit, assumed = unit_of(self.table, k, axis, options, self.stated)
            return f"{axis} {heading(k)} in {unit.text}{' (assumed)' if assumed else ''}"

        def heading(k: int) -> str:
            text = self.table.columns[k].label.text
            return repr(text) if text else f"column {k + 1}"

        pairs, ids = self.layout.pairs, self.layout.ids
        direction = "columns" if self.table is self.source else "rows"
        lines = [f"table at line {self.source.line}, with its curves along the {direction}"]
        lines += [f"  {column(v, 'voltage')}, {column(i, 'current')}" for v, i in pairs[:LISTED]]
        if len(pairs) > LISTED:
            lines.append(f"  and {len(pairs) - LISTED} more pairs")
        if ids:
            lines.append(f"  curves told apart by {', '.join(map(heading, ids))}")
        rest = sorted(set(range(len(self.table.columns))) - {*ids, *np.ravel(pairs)})
        if rest:
            lines.append(f"  not curves: {', '.join(map(heading, rest[:LISTED]))}")
        return lines


def _orientations(
    table: Table, options: ReadOptions, guess: bool
) -> Iterator[tuple[Table | None, bool]]:
    """The ways in which the table might hold curves, surest first, and whether each is a guess."""
    down, along = options.layout != "rows", options.layout != "columns"
    if down:
        yield table, False
    if along:
        yield transposed(table, False), False
    if along and (guess or any(column.heading for column in table.columns)):
        yield under_voltage_headings(table), False
    if along and guess:
        yield transposed(table, True), True
    if down and guess:
        yield table, True


def _understand(table: Table, options: ReadOptions, guess: bool) -> Reading | None:
    for turned, guessed in _orientations(table, options, guess):
        if turned and (layout := find_layout(turned, options, guessed)):
            layout.guessed |= guessed
            return Reading(table, turned, layout, {})
    return None


def understand(tables: list[Table], options: ReadOptions) -> list[Reading]:
    """The tables with named curves; or, if there are none, a guess at the largest."""
    tables = [table for table in tables if len(table)]
    if not tables:
        raise NoTable(
            "it has no table of numbers. It needs a column of voltages and one of currents."
        )
    largest = max(tables, key=lambda table: sum(column.filled for column in table.columns))
    readings = []
    for table in tables:
        try:
            readings.append(_understand(table, options, False))
        except InputError:
            if table is largest:
                raise
    found = [reading for reading in readings if reading]
    # A short table of results can name V and I too, so it must not hide a longer bare one.
    enough = max(SHORTEST, LEAST_SHARE * len(largest))
    if not any(reading.source is largest or len(reading.table) >= enough for reading in found):
        guessed = _understand(largest, options, True)
        found = [guessed] if guessed else found
    if not found:
        headings = ", ".join(repr(column.label.text) for column in largest.columns[:LISTED])
        raise NoTable(
            f"line {largest.line}: no voltage and current among the columns {headings}. {CHOOSE}"
        )
    return [reading for reading in found if len(reading.table) >= SHORTEST] or found


def _refuse_units_in_cells(grid: Grid) -> None:
    pattern = re.compile(r"[-+]?\d[\d.]*(e[-+]?\d+)?\s?[mµμun]?[av]\b", re.IGNORECASE)
    matches = (pattern.search("\t".join(row)[:SAMPLED]) for row in grid.rows[:SAMPLED])
    found = [(k, match[0]) for k, match in enumerate(matches) if match]
    if len(found) >= max(SHORTEST, len(grid.rows[:SAMPLED]) / 2):
        raise InputError(
            f"line {found[0][0] + 1}: cells like {found[0][1]!r} hold a unit as well as a number. "
            "Move the units into the header."
        )


def read_grid(grid: Grid, options: ReadOptions, notes: list[str]) -> list[Reading]:
    """Each table gets what is stated since the table before it, over what stands first or last."""
    try:
        readings = understand(find_tables(grid), options)
    except NoTable:
        _refuse_units_in_cells(grid)
        raise
    ends = [reading.source.rows[-1] + 1 for reading in readings]
    common = read_statements(
        grid, range(ends[-1], min(len(grid.rows), ends[-1] + FOOTER_REACH)), (), ()
    )
    for reading, start in zip(readings, [0, *ends]):
        source = reading.source
        used = {k for pair in reading.layout.pairs for k in pair} | set(reading.layout.ids)
        named = {c.position for k, c in enumerate(source.columns) if k in used or c.label.quantity}
        beside = (
            source.rows[:SIDE_REACH]
            if reading.table is source and len(named) < len(source.columns)
            else []
        )
        rows = [*range(start, source.line - 1)[-PREAMBLE_REACH:], *beside]
        own = read_statements(grid, rows, set(beside), named)
        common = common | own if start == 0 else common
        reading.stated.update(common | own, notes=notes)
    return readings


def prefixed(curves: Curves, prefix: str) -> Curves:
    names = [f"{prefix}:{name}" if name != "" else prefix for name in curves.names]
    return altered(curves, names=np.array(names, object))


def build_all(readings: list[Reading], options: ReadOptions) -> Curves:
    parts = [build(reading.table, reading.layout, options, reading.stated) for reading in readings]
    names = [name for part in parts for name in part.names] if len(parts) > 1 else []
    if len(set(names)) < len(names) or "" in names:
        parts = [prefixed(part, f"table {n}") for n, part in enumerate(parts, 1)]
    return join(parts)
