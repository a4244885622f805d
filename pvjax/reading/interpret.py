"""Choose, among the tables of a page, those that hold curves, and how each is read.

Each way to see a table proposes a reading. The first one that passes the checks is taken, and if
none does, the first objection becomes a question to the user.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from pvjax.curves.curves import Curves, altered, join, unreadable, with_notes
from pvjax.curves.sweeps import SHORTEST
from pvjax.errors import InputError
from pvjax.reading.blocks import find_tables
from pvjax.reading.build import build
from pvjax.reading.checks import check
from pvjax.reading.describing import describe
from pvjax.reading.evidence import is_swept
from pvjax.reading.figures import disagreements
from pvjax.reading.layouts import LISTED
from pvjax.reading.log import Log
from pvjax.reading.named import named_layout
from pvjax.reading.options import ReadOptions
from pvjax.reading.readings import Reading
from pvjax.reading.refusals import CHOOSE, NoCurves, NoNumbers, Unclear
from pvjax.reading.rows import shifted, transposed, under_voltage_headings, without_headings
from pvjax.reading.settling import settle
from pvjax.reading.stated import read_statements
from pvjax.reading.tables import Table
from pvjax.reading.text import Grid
from pvjax.reading.units import with_unit_columns, with_units_split_off
from pvjax.reading.unnamed import unnamed_layout

LEAST_SHARE = 1 / 4  # of the largest table's rows, below which a bare one is only a summary
FOOTER_REACH = 500  # rows below the last table that may state its conditions
PREAMBLE_REACH = 2000  # rows above a table that may do so
SIDE_REACH = 100  # rows of a table beside which settings may be listed
StatedVoc = Callable[[], np.ndarray]  # looks for the open-circuit voltages that a page states


def _views(table: Table, options: ReadOptions, guess: bool) -> Iterator[tuple[Any, Any, bool]]:
    """Each way to see a table, surest first: the source, its upright form, and is it a guess?"""
    down, along = options.layout != "rows", options.layout != "columns"
    if down:
        yield table, table, False
        if not options.chooses_columns:
            yield (moved := shifted(table)), moved, False
    if along:
        yield table, transposed(table, False), False
    if (
        along
        and not options.chooses_columns
        and (guess or any(column.heading for column in table.columns))
    ):
        yield table, under_voltage_headings(table), False
    if along and guess:
        yield table, transposed(table, True), True
    if down and guess:
        bare = without_headings(table) or table
        yield bare, bare, True


def _understand(table: Table, options: ReadOptions, guess: bool, v_oc: StatedVoc) -> Reading | None:
    """The first reading that passes. What the user has chosen needs to pass no check."""
    objections: list[Unclear] = []
    proposed: list[Reading] = []
    for source, upright, is_guess in _views(table, options, guess):
        try:
            layout = named_layout(upright, options) if upright else None
            if upright and is_guess and not layout:
                layout = unnamed_layout(upright, options, v_oc())
            if layout and (is_guess or not layout.guessed):
                layout.guessed |= is_guess
                proposed.append(Reading(source, upright, layout))
                if not options.chooses_columns:
                    check(proposed[-1])
                return proposed[-1]
        except Unclear as objection:
            if options.chooses_columns:
                raise
            objection.table = source
            objections.append(objection)
    if proposed and options.layout == "rows":
        return proposed[0]
    if objections:
        raise min(objections, key=lambda each: isinstance(each, NoCurves))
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
    v_oc: StatedVoc = lambda: np.empty(0),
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
        guess = table is largest or len(table) >= max(SHORTEST, LEAST_SHARE * len(largest))
        try:
            if reading := _understand(table, options, guess, v_oc):
                found.append(reading)
        except InputError as error:
            if table is largest or len(table) >= SHORTEST:
                errors.append(((isinstance(error, NoCurves), table is not largest), error))
    found = without_decoys([each for each in found if len(each.table) >= SHORTEST] or found)
    # A short table of results can name V and I too, so it must not hide why a longer one failed.
    if errors and (problems is None or not any(each.behaviour().is_sweep for each in found)):
        raise min(errors, key=lambda each: each[0])[1]
    if not found:
        headings = ", ".join(repr(column.label.text) for column in largest.columns[:LISTED])
        raise NoCurves(
            f"line {largest.line}: no voltage and current among the columns {headings}. {CHOOSE}",
            largest,
        )
    if problems is not None and not options.chooses_columns:
        problems += [str(error) for _, error in errors if not isinstance(error, NoCurves)]
    return found


def _stated_v_oc(grid: Grid, tables: list[Table]) -> np.ndarray:
    """What the lines around the tables say that Voc is."""
    inside = {k for table in tables if len(table) >= SHORTEST for k in table.rows}
    around = [k for k in range(len(grid.rows)) if k not in inside][:FOOTER_REACH]
    stated = read_statements(grid, around, (), ()).get("stated v_oc")
    return stated.values if stated else np.empty(0)


def shared_out(stated: dict[str, Any], tables: int) -> dict[str, Any]:
    """What is said once for some tables. Figures and names belong to one table alone."""
    own = ("stated ", "names")
    return {key: x for key, x in stated.items() if tables == 1 or not key.startswith(own)}


def read_grid(
    grid: Grid, options: ReadOptions, notes: list[str], problems: list[str]
) -> list[Reading]:
    """Each table gets what is stated since the table before it, over what stands first or last."""
    try:
        tables = find_tables(grid)
        readings = understand(tables, options, cache(partial(_stated_v_oc, grid, tables)), problems)
    except NoCurves:
        if not (plain := with_units_split_off(grid)):
            raise
        grid, readings = plain, understand(find_tables(plain), options, problems=problems)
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
            if not reading.is_turned and len(named) < len(source.columns)
            else []
        )
        rows = [*range(start, source.line - 1)[-PREAMBLE_REACH:], *beside]
        own = read_statements(grid, rows, set(beside), named)
        common = common | own if start == 0 else common
        reading.stated.update(shared_out(common, len(readings)) | own, notes=notes)
    return readings


def prefixed(curves: Curves, prefix: str) -> Curves:
    names = [f"{prefix}:{name}" if name != "" else prefix for name in curves.names]
    return altered(curves, names=np.array(names, object))


def build_checked(reading: Reading, options: ReadOptions, log: Log) -> Curves:
    """A table's curves, flagged if they disagree with the figures that the file states."""
    settle(reading, options)
    log.readings.append(reading)
    if log.lines is not None:
        log.lines += describe(reading, options)
    curves = build(reading.table, reading.layout, options, reading.stated)
    for difference in (differences := disagreements(curves, reading.stated)):
        log.add(f"  {difference}")
    return with_notes(curves, ["stated_figures_differ"] if differences else [])


def build_all(
    readings: list[Reading], options: ReadOptions, log: Log, problems: Sequence[str] = ()
) -> Curves:
    """A table that cannot be read becomes an invalid curve, unless no other can be read either."""
    parts, errors = [], []
    for reading in readings:
        try:
            parts.append(build_checked(reading, options, log))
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
