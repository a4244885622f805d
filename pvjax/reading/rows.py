"""Other ways to see a table: with its curves along the rows, or with other headings."""

import re
from dataclasses import replace

import numpy as np

from pvjax.curves.sweeps import SHORTEST
from pvjax.reading.evidence import counts_rows, evenly_spaced, monotonic
from pvjax.reading.labels import CURVE_QUANTITIES, parse_label, parse_unit
from pvjax.reading.tables import Column, Table
from pvjax.reading.text import number

NAME_COLUMNS = 3  # the most that name a row: an id, a quantity and a unit
MOST_ROWS = 100_000  # a taller table has its curves down the columns


def _voltage_heading(heading: str, decimal: str) -> tuple[float, str] | None:
    """The value and unit in a heading like "0.35", "350 mV" or "I@0.35V"."""
    match = re.fullmatch(
        r"(?i)(?:[uvij]\s*[=@_(]?\s*)?([-+]?[\d.,]+(?:e[-+]?\d+)?)\s*(m?v)?\)?", heading.strip()
    )
    value = number(match[1], decimal) if match else None
    return (value, match[2] or "") if match and value is not None else None


def _long_form(body: Table, headings: list[str], parsed: dict[int, tuple[float, str]]) -> Table:
    """`parsed` has the voltage and its unit for each column of currents."""
    v = np.array([value for value, _ in parsed.values()])
    others = [k for k in range(len(headings)) if k not in parsed]
    corner = " ".join(headings[k] for k in others)
    units = [u for text in re.findall(r"[(\[]([^()\[\]]*)[)\]]", corner) if (u := parse_unit(text))]
    v_unit = next(iter(parsed.values()))[1] or next(
        (u.text for u in units if u.quantity == "voltage"), ""
    )
    i_unit = next((u.text for u in units if u.quantity in ("current", "density")), "")
    rows = np.repeat(np.arange(len(body)), len(v))
    columns = [
        Column(f"voltage ({v_unit})", np.tile(v, len(body))),
        Column(
            f"current ({i_unit})",
            np.column_stack([body.columns[k].numbers for k in parsed]).ravel(),
        ),
    ]
    for k in others:
        names_rows = k == 0 and parse_label(headings[k]).quantity in ("", "id", *CURVE_QUANTITIES)
        columns.append(
            replace(body.columns[k].take(rows), heading="curve" if names_rows else headings[k])
        )
    wanted = np.ones(len(body), bool)
    if 0 in others and body.columns[0].cells is not None:
        labels = (parse_label(str(cell)) for cell in body.columns[0].cells)
        wanted = np.array(
            [
                not re.fullmatch("avg|average|mean|median|std(ev)?|power", " ".join(x.words))
                for x in labels
            ]
        )
    long = Table(columns, body.line, decimal=body.decimal).take(wanted[rows])
    long.groups = rows[wanted[rows]]
    return long


def under_voltage_headings(table: Table) -> Table | None:
    """The long form of a table that has one curve in each row, below its voltages."""
    first_row = [
        str(c.cells[0]) if c.cells is not None and len(table) else "" for c in table.columns
    ]
    for headings, body in (
        ([c.heading for c in table.columns], table),
        (first_row, table.take(slice(1, None))),
    ):
        parsed = {
            k: x for k, text in enumerate(headings) if (x := _voltage_heading(text, table.decimal))
        }
        v = np.array([value for value, _ in parsed.values()])
        others = [k for k in range(len(headings)) if k not in parsed]
        bare = body is not table and not others
        swept = (
            evenly_spaced(v) and not monotonic(table.columns[0].numbers)
            if bare
            else monotonic(v) or monotonic(v[: len(v) // 2])
        )
        if swept and len(v) >= SHORTEST and len(body):
            return _long_form(body, headings, parsed)
    return None


def shifted(table: Table) -> Table | None:
    """The table with each heading one column further right, if its first column counts rows.

    R and pandas can write such a column with no heading at all.
    """
    first = table.columns[0]
    if not (first.heading and counts_rows(first.numbers)):
        return None
    headings = ["", *(column.heading for column in table.columns)]
    columns = [replace(column, heading=x) for column, x in zip(table.columns, headings)]
    return replace(table, columns=columns)


def without_headings(table: Table) -> Table | None:
    """The bare table, if what stands above it is a row of figures and so no header."""
    headings = [column.heading for column in table.columns]
    if 2 * sum(bool(x) and number(x, table.decimal) is not None for x in headings) < len(headings):
        return None
    return replace(table, columns=[replace(column, heading="") for column in table.columns])


def transposed(table: Table, guess: bool) -> Table | None:
    """The table turned round, if it is its rows that are voltages and currents."""
    lead = 0
    while (
        lead < min(NAME_COLUMNS, len(table.columns)) and table.columns[lead].filled < len(table) / 2
    ):
        lead += 1
    for k, column in enumerate(
        table.columns[:NAME_COLUMNS]
    ):  # a numeric id may come before the row's name
        if (
            column.cells is not None
            and len(table)
            and parse_label(str(column.cells[0])).quantity in CURVE_QUANTITIES
        ):
            lead = max(lead, k + 1)
    body = table.columns[lead:]
    if len(body) < SHORTEST or len(table) > MOST_ROWS:
        return None
    numbers = np.column_stack([column.numbers for column in body])
    names = [
        " ".join(str(c.cells[k]) for c in table.columns[:lead] if c.cells is not None)
        for k in range(len(table))
    ]
    if not any(parse_label(name).quantity == "voltage" for name in names):
        if not (guess and len(body) > len(table)):
            return None
        if len(table) % 2 == 0 and all(map(monotonic, numbers[::2])):
            names = [f"{name} {'current' if k % 2 else 'voltage'}" for k, name in enumerate(names)]
    return Table([Column(name, row) for name, row in zip(names, numbers)], table.line)
