"""The curves of a workbook: some sheets hold them, and others may say how they were measured."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pvjax.curves.curves import CONDITIONS, Curves, unreadable
from pvjax.errors import InputError
from pvjax.reading import workbooks
from pvjax.reading.blocks import find_tables
from pvjax.reading.interpret import build_all, prefixed, read_grid, shared_out, without_decoys
from pvjax.reading.log import Log
from pvjax.reading.options import ReadOptions
from pvjax.reading.readings import Reading
from pvjax.reading.refusals import NoCurves, NoNumbers
from pvjax.reading.stated import Statement, figure_in, read_statements
from pvjax.reading.tables import Table
from pvjax.reading.text import Grid

LONGEST_NOTES = 500  # rows of a sheet of settings


def _lists_conditions(table: Table) -> bool:
    """Whether it has conditions or figures in columns, with a row for each of several devices."""
    labels = (column.label for column in table.columns)
    return len(table) > 1 and any(x.quantity in CONDITIONS or figure_in(x) for x in labels)


def _said_elsewhere(grids: list[Grid], tables: int) -> dict[str, Any]:
    """What the sheets with no curves agree on."""
    values: dict[str, list[Statement]] = {}
    for grid in (grid for grid in grids if len(grid.rows) <= LONGEST_NOTES):
        if not any(map(_lists_conditions, find_tables(grid))):
            for key, x in read_statements(grid, range(len(grid.rows)), (), ()).items():
                values.setdefault(key, []).extend([x] if isinstance(x, Statement) else [])
    agreed = {}
    for key, each in values.items():
        distinct = np.unique(np.concatenate([x.values for x in each])) if each else ()
        if len(distinct) == 1 or (tables == 1 and len(each) == 1):
            agreed[key] = each[0]
    return shared_out(agreed, tables)


def _on_sheet(name: str, error: InputError) -> InputError:
    error.args = (f"sheet {name!r}: {error}",)
    return error


def workbook_curves(data: bytes, options: ReadOptions, log: Log) -> Iterator[Curves]:
    """A sheet that cannot be read becomes an invalid curve, unless no other can be read either."""
    found: dict[str, tuple[list[Reading], list[str]]] = {}
    errors: dict[str, InputError] = {}
    others: list[Grid] = []
    for name, grid in workbooks.sheets(data, options).items():
        problems: list[str] = []
        try:
            found[name] = read_grid(grid, options, [], problems), problems
        except InputError as error:
            errors[name] = _on_sheet(name, error)
            others += [grid] if isinstance(error, NoCurves) else []
    every = [reading for readings, _ in found.values() for reading in readings]
    if any(not isinstance(error, NoCurves) for error in errors.values()):
        every = every if any(x.behaviour().is_sweep for x in every) else []
    kept = {id(reading) for reading in without_decoys(every)}
    elsewhere, parts = _said_elsewhere(others, len(kept)), dict[str, Curves]()
    for name, (readings, problems) in found.items():
        readings = [reading for reading in readings if id(reading) in kept]
        for reading in readings:
            reading.stated = elsewhere | reading.stated
        log.add(f"sheet {name!r}" + ("" if readings else ": its numbers are no sweep"))
        try:
            parts |= {name: build_all(readings, options, log, problems)} if readings else {}
        except InputError as error:
            errors[name] = _on_sheet(name, error)
    if not parts:
        telling = sorted(
            errors.values(), key=lambda x: isinstance(x, NoCurves) + isinstance(x, NoNumbers)
        )
        raise telling[0] if telling else NoNumbers("the workbook has no sheets.")
    for name, problem in errors.items():
        log.add(str(problem))
        if not isinstance(problem, NoCurves):
            parts[name] = unreadable("", str(problem))
    for name, curves in parts.items():
        yield prefixed(curves, name) if len(parts) > 1 else curves
