"""Units that stand with each number, in its own cell or in the column beside it."""

import dataclasses
import re

import numpy as np
import pandas as pd

from pvjax.errors import InputError
from pvjax.reading.labels import CURVE_QUANTITIES, parse_unit
from pvjax.reading.tables import Column, Table
from pvjax.reading.text import WITH_UNIT, Grid, number

BASE = {"voltage": "V", "current": "A", "density": "A/cm2"}
BRACKETED = r"[(\[].*"
MOST_UNITS = 8  # spellings in one column; a meter has fewer ranges


def with_units_split_off(grid: Grid) -> Grid | None:
    """The grid with cells like "3.2 mA" as plain numbers, and their units in the headings."""
    units: dict[int, str] = {}
    rows, first = [], None
    for k, cells in enumerate(grid.rows):
        row = list(cells)
        for c, cell in enumerate(cells):
            match = WITH_UNIT.fullmatch(cell)
            value = match and number(match[1], "," if "," in match[1] else ".")
            if match and value is not None and (unit := parse_unit(match[2])):
                if units.setdefault(c, unit.quantity) != unit.quantity:
                    raise InputError(
                        f"line {k + 1}: {cell!r} is not a {units[c]} like those above."
                    )
                row[c] = f"{value * unit.factor:.16e}".replace(".", grid.decimal)
                first = k if first is None else first
        rows.append(row)
    if first is None or not {*units.values()} <= {*BASE}:
        return None
    if not first:  # there is no row for a header, so the lines are counted from it
        rows, first = [[], *rows], 1
    above = rows[first - 1] + [""] * (max(units) + 1 - len(rows[first - 1]))
    rows[first - 1] = [
        f"{re.sub(BRACKETED, '', name)} ({BASE[units[c]]})" if c in units else name
        for c, name in enumerate(above)
    ]
    return Grid(rows, grid.decimal, grid.delimiter)


def with_unit_columns(table: Table) -> Table:
    """Each column that is followed by one of units, in V, A or A/cm² and headed so."""
    columns = list(table.columns)
    for k, (values, beside) in enumerate(zip(table.columns, table.columns[1:])):
        if (
            values.is_text
            or not beside.is_text
            or beside.label.words[-1:] not in (("unit",), ("units",))
        ):
            continue
        codes, spellings = pd.factorize(beside.cells)
        units = [parse_unit(str(text)) for text in spellings[:MOST_UNITS]]
        quantities = {unit.quantity for unit in units if unit}
        if (
            len(quantities) == 1
            and quantities <= {*CURVE_QUANTITIES}
            and len(spellings) <= MOST_UNITS
        ):
            factors = np.array([unit.factor if unit else np.nan for unit in units])
            heading = f"{re.sub(BRACKETED, '', values.heading)} ({BASE[quantities.pop()]})"
            columns[k] = Column(
                heading, values.numbers * factors[codes], None, values.position, values.heading
            )
            columns[k + 1] = Column(
                "", np.full(len(table), np.nan), beside.cells, beside.position, beside.heading
            )
    return dataclasses.replace(table, columns=columns)
