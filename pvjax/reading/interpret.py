"""Choose, among the tables of a page, those that hold curves, and say how they were read."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pvjax.curves.curves import Curves, altered, facts_of, join, unreadable
from pvjax.curves.sweeps import SHORTEST
from pvjax.errors import InputError
from pvjax.reading.blocks import find_tables
from pvjax.reading.build import build, unit_of
from pvjax.reading.evidence import Behaviour, is_swept
from pvjax.reading.figures import disagreements, settled_units
from pvjax.reading.layouts import CHOOSE, Layout, Numbers, Unnamed, find_layout, heading
from pvjax.reading.options import ReadOptions
from pvjax.reading.rows import transposed, under_voltage_headings
from pvjax.reading.stated import read_statements
from pvjax.reading.tables import Table
from pvjax.reading.text import Grid
from pvjax.reading.units import with_unit_columns, with_units_split_off

LISTED = 12  # columns named in a description, so that a wide table stays readable
LEAST_SHARE = 1 / 4  # of the largest table's rows, below which a named one may be only a summary
NONE = np.empty(0)
FOOTER_REACH = 500  # rows below the last table that may state its conditions
PREAMBLE_REACH = 2000  # rows above a table that may do so
SIDE_REACH = 100  # rows of a table beside which settings may be listed


class NoTable(InputError):
    """A page has no curves on it, as opposed to curves that cannot be read."""


class NoNumbers(NoTable):
    """It has not even a table of numbers."""


class Reading(NamedTuple):
    """A table that holds curves, and all that is needed to build them."""

    source: Table  # as it was found
    table: Table  # with the curves down its columns
    layout: Layout
    stated: dict[str, Any]

    def behaviour(self) -> Behaviour:
        """That of the first pair that is a sweep, or else of the last one looked at."""
        numbers = Numbers(self.table, self.layout.ids)
        for pair in self.layout.pairs[:LISTED]:
            if (found := numbers.behaviour(*pair)).is_sweep:
                break
        return found

    def describe(self, options: ReadOptions) -> list[str]:
        def column(k: int, axis: str) -> str:
            unit, assumed = unit_of(self.table, k, axis, options, self.stated)
            return f"{axis} {named(k)} in {unit.text}{' (assumed)' if assumed else ''}"

        def named(k: int) -> str:
            return heading(self.table, k)

        pairs, ids = self.layout.pairs, self.layout.ids
        direction = "columns" if self.table is self.source else "rows"
        lines = [f"table at line {self.source.line}, with its curves along the {direction}"]
        numbers = Numbers(self.table, ids)
        for v, i in pairs[:LISTED]:
            lines.append(f"  {column(v, 'voltage')}, {column(i, 'current')}")
            lines.append(f"    by its numbers, {numbers.behaviour(v, i)}")
        lines += [
            f"  set aside: {named(k)}, as {why}"
            for k, why in [*self.layout.set_aside.items()][:LISTED]
        ]
        for key, statement in self.stated.items():
            if key.startswith("stated "):
                lines.append(f"  {key}: {', '.join(f'{x:.5g}' for x in statement.values[:LISTED])}")
        if len(pairs) > LISTED:
            lines.append(f"  and {len(pairs) - LISTED} more pairs")
        if ids:
            lines.append(f"  curves told apart by {', '.join(map(named, ids))}")
        rest = sorted(
            set(range(len(self.table.columns)))
            - {*ids, *self.layout.in_curves, *self.layout.set_aside}
        )
        if rest:
            lines.append(f"  not curves: {', '.join(map(named, rest[:LISTED]))}")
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


def _understand(
    table: Table, options: ReadOptions, guess: bool, v_oc: np.ndarray
) -> Reading | None:
    for turned, guessed in _orientations(table, options, guess):
        if turned and (layout := find_layout(turned, options, guessed, v_oc)):
            layout.guessed |= guessed
            return Reading(table, turned, layout, {})
    return None


def without_decoys(readings: list[Reading]) -> list[Reading]:
    """Beside real sweeps, a table that is none counts only if it is a dead cell's among them."""
    sweeps = [each for each in readings if len(readings) == 1 or each.behaviour().is_sweep]
    if any(len(each.table) >= SHORTEST and not each.layout.guessed for each in sweeps):
        sweeps = [
            x
            for x in sweeps
            if not x.layout.guessed or len(readings) == 1 or x.behaviour().kind == "lit"
        ]

    def headings(reading: Reading) -> tuple[str, ...]:
        return tuple(reading.table.columns[k].heading for k in reading.layout.pairs[0])

    def is_dead(reading: Reading) -> bool:
        voltage = reading.table.columns[reading.layout.pairs[0][0]].numbers
        return headings(reading) in usual and is_swept(voltage)

    usual, kept = {headings(each) for each in sweeps}, {id(each) for each in sweeps}
    return [each for each in readings if not sweeps or id(each) in kept or is_dead(each)]


def understand(
    tables: list[Table],
    options: ReadOptions,
    v_oc: np.ndarray = NONE,
    problems: list[str] | None = None,
) -> list[Reading]:
    """The tables with named curves, and bare ones whose numbers are a sweep.

    While any table can be read, the reason that another cannot is added to `problems`.
    """
    tables = [with_unit_columns(table) for table in tables if len(table)]
    if not tables:
        raise NoNumbers(
            "it has no table of numbers. It needs a column of voltages and one of currents."
        )
    largest = max(tables, key=lambda table: sum(column.filled for column in table.columns))
    found, errors = [], []
    for table in tables:
        try:
            reading = _understand(table, options, False, v_oc)
            if not reading and (
                table is largest or len(table) >= max(SHORTEST, LEAST_SHARE * len(largest))
            ):
                reading = _understand(table, options, True, v_oc)
            found += [reading] if reading else []
        except InputError as error:
            if table is largest or len(table) >= SHORTEST:
                errors.append((table is not largest, error))
    found = without_decoys([each for each in found if len(each.table) >= SHORTEST] or found)
    # A short table of results can name V and I too, so it must not hide why a longer one failed.
    if errors and (problems is None or not any(each.behaviour().is_sweep for each in found)):
        raise min(errors, key=lambda each: each[0])[1]
    if not found:
        headings = ", ".join(repr(column.label.text) for column in largest.columns[:LISTED])
        raise NoTable(
            f"line {largest.line}: no voltage and current among the columns {headings}. {CHOOSE}"
        )
    if problems is not None:
        chosen = options.voltage_column is not None or options.current_column is not None
        problems += [
            str(error) for _, error in errors if not (chosen or isinstance(error, Unnamed))
        ]
    return found


def _stated_v_oc(grid: Grid, tables: list[Table]) -> np.ndarray:
    """What the lines around a lone bare table say its Voc is."""
    if not tables or any(column.label.quantity for table in tables for column in table.columns):
        return NONE
    inside = {k for table in tables if len(table) >= SHORTEST for k in table.rows}
    around = [k for k in range(len(grid.rows)) if k not in inside][:FOOTER_REACH]
    stated = read_statements(grid, around, (), ()).get("stated v_oc")
    return stated.values if stated else NONE


def read_grid(
    grid: Grid, options: ReadOptions, notes: list[str], problems: list[str]
) -> list[Reading]:
    """Each table gets what is stated since the table before it, over what stands first or last."""
    try:
        tables = find_tables(grid)
        readings = understand(tables, options, _stated_v_oc(grid, tables), problems)
    except NoTable:
        if not (plain := with_units_split_off(grid)):
            raise
        grid, readings = plain, understand(find_tables(plain), options, NONE, problems)
    ends = [reading.source.rows[-1] + 1 for reading in readings]
    common = read_statements(
        grid, range(ends[-1], min(len(grid.rows), ends[-1] + FOOTER_REACH)), (), ()
    )
    for reading, start in zip(readings, [0, *ends]):
        source = reading.source
        used = reading.layout.in_curves | set(reading.layout.ids)
        named = {c.position for k, c in enumerate(source.columns) if k in used or c.label.quantity}
        beside = (
            source.rows[:SIDE_REACH]
            if reading.table is source and len(named) < len(source.columns)
            else []
        )
        rows = [*range(start, source.line - 1)[-PREAMBLE_REACH:], *beside]
        own = read_statements(grid, rows, set(beside), named)
        common = common | own if start == 0 else common
        # Figures are those of one table, and say nothing of the next.
        shared = {
            k: x for k, x in common.items() if len(readings) == 1 or not k.startswith("stated ")
        }
        reading.stated.update(shared | own, notes=notes)
        if any(key.startswith("stated ") for key in reading.stated):
            reading.stated.update(settled_units(reading.behaviour(), reading.stated))
    return readings


def prefixed(curves: Curves, prefix: str) -> Curves:
    names = [f"{prefix}:{name}" if name != "" else prefix for name in curves.names]
    return altered(curves, names=np.array(names, object))


def build_checked(reading: Reading, options: ReadOptions, lines: list[str]) -> Curves:
    """A table's curves, flagged if they disagree with the figures that the file states."""
    curves = build(reading.table, reading.layout, options, reading.stated)
    if differences := disagreements(curves, reading.stated):
        lines += [f"  {text}" for text in differences]
        notes = [f"{x};stated_figures_differ".lstrip(";") for x in facts_of(curves)["notes"]]
        return altered(curves, notes=np.array(notes, object))
    return curves


def build_all(
    readings: list[Reading],
    options: ReadOptions,
    lines: list[str] | None = None,
    problems: Sequence[str] = (),
) -> Curves:
    """A table that cannot be read becomes an invalid curve, unless no other can be read either.

    If `lines` is a list, how each table was understood is added to it.
    """
    parts, errors = [], []
    for reading in readings:
        try:
            if lines is not None:
                lines += reading.describe(options)
            parts.append(build_checked(reading, options, [] if lines is None else lines))
        except InputError as error:
            errors.append(error)
            parts.append(unreadable("", str(error)))
    if len(errors) == len(readings):
        raise errors[0]
    parts += [unreadable("", problem) for problem in problems]
    names = [name for part in parts for name in part.names] if len(parts) > 1 else []
    if len(set(names)) < len(names) or "" in names:
        parts = [prefixed(part, f"table {n}") for n, part in enumerate(parts, 1)]
    return join(parts)
