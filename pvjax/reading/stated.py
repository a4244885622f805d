"""What is said around a table: area, temperature, irradiance, cell count, units and figures."""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pvjax.curves.curves import CONDITIONS
from pvjax.reading.labels import Label, Unit, parse_label, parse_unit
from pvjax.reading.text import Grid, number

_VALUE = r"([-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?)\s*[(\[]?([^\s)\]]*)[)\]]?"
_PAIR = re.compile(
    rf"((?:[^:=(),;]|\([^()]*\)){{1,80}}?)\s*(?:[:=]|\s)\s*{_VALUE}\s*(?:$|[,;]\s*|\s+)"
)
_DATE = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}[ T]+\d{1,2}:\d\d(:\d\d)?")
UNIT_LINE = re.compile(r"(?i)\W*(current|voltage|[ijv])[ _]units?\W+(\S+)")
_FIGURES = {
    "stated v_oc": re.compile(r"(^| )([vu] ?oc|open circuit voltage)$"),
    "stated i_sc": re.compile(r"(^| )([ij] ?(sc|k)|short circuit current( density)?)$"),
    "stated fill_factor": re.compile(r"(^| )(ff|fill factor)( pct)?$"),
}
_NAME = re.compile(
    r"(?i)\W*(?:(device|sample|cell|pixel|name)(?:[ _](?:name|id))?|(?:scan |sweep )?(direction))"
    r"\s*(?:[:=]\s*(.*))?"
)
_FLOAT = re.compile(r"\d\.\d+[eE]\+\d\d?")  # as an instrument writes the number of a pixel
_POWER = re.compile(r"((incident|input|light|lamp) power|power density)( density)?|p ?in")
UNSET = (0, -1)  # what instruments write for a condition that nobody entered
STATED = (*CONDITIONS, "compliance")
KELVIN_FROM = 200  # a bare temperature above this would melt a module in °C
LONGEST_VALUE = 60  # characters; a longer cell is prose
LONGEST_LINE = 400  # characters that are searched for settings, which bounds the patterns' time
MOST_CELLS = 200  # of a row that are searched, likewise


class Statement(NamedTuple):
    values: np.ndarray  # in pvjax's units
    note: str  # a warning code, if the unit was assumed
    quantity: str = ""  # of the unit
    is_density: bool = False  # whether a figure is called a Jsc, even if it has no unit

    @classmethod
    def of_figure(cls, label: Label, values: np.ndarray, unit: Unit | None = None) -> "Statement":
        unit = unit or label.unit or Unit("")
        is_density = re.search(r"\bj ?sc\b|density", " ".join(label.words)) is not None
        return cls(np.abs(values) * unit.factor, "", unit.quantity, is_density)


def figure_in(label: Label) -> str | None:
    """The key of the figure of merit that a label names."""
    phrase = " ".join(label.words)
    return next((figure for figure, pattern in _FIGURES.items() if pattern.search(phrase)), None)


def convert(label: Label, values: np.ndarray, unit: Unit | None = None) -> Statement:
    """A condition's values in pvjax's units."""
    unit, name = unit or label.unit, label.quantity
    unset = np.isin(values, UNSET)
    if name in ("area", "cells_in_series") or unset.all():  # among others, 0 °C is a reading
        values = np.where(unset, np.nan, values)
    if unit:
        return Statement(values * unit.factor + unit.offset, "", unit.quantity)
    if name == "temp_cell":
        values = np.where(values > KELVIN_FROM, values - 273.15, values)
    # Under their pvjax names, the columns are in pvjax's units.
    known = name == "cells_in_series" or label.text == "temp_cell"
    return Statement(values, "" if known or unset.all() else f"assumed_{name}_unit")


def _value(cell: str, decimal: str) -> tuple[float, Unit | None] | None:
    match = re.fullmatch(_VALUE, cell.lstrip(":= ")) if len(cell) < LONGEST_VALUE else None
    value = number(match[1], decimal) if match else None
    if match is None or value is None or (match[2] and not parse_unit(match[2])):
        return None
    return value, parse_unit(match[2]) if match[2] else None


def _listed(cell: str, decimal: str) -> list[Any]:
    """The values of a cell like "[0.1, 0.1]"."""
    inner = re.fullmatch(r"\[(.*)\]", cell[:LONGEST_LINE])
    values = [_value(x.strip(), decimal) for x in inner[1].split(",")] if inner else []
    return values if all(values) else []


def _pairs(
    grid: Grid, k: int, cells: dict[int, str], beside: bool
) -> Iterator[tuple[str, list[Any]]]:
    """Each key in row k with its values: in its own cell, to its right, below it or to its left."""
    if grid.lines and not beside and grid.delimiter in (",", " "):  # which also occur in prose
        yield from _inline(grid.lines[k], grid.decimal, grid.delimiter == ",")
    for c, cell in cells.items():
        if not re.search(r"[^\W\d]", cell) or _value(cell, grid.decimal):
            continue
        yield from _inline(cell, grid.decimal)
        right = []
        for other in (other for other in cells if other > c):
            if found := _value(cells[other], grid.decimal):
                right.append(found)
            elif not right and (listed := _listed(cells[other], grid.decimal)):
                right = listed
                break
            elif right or not parse_unit(cells[other]):
                if right and (unit := parse_unit(cells[other].strip("()[]"))):
                    right = [(value, unit) for value, _ in right]
                break
            else:
                cell = f"{cell} ({cells[other]})"
        below = grid.rows[k + 1] if k + 1 < len(grid.rows) and not beside else []
        under = _value(below[c], grid.decimal) if c < len(below) and len(cells) > 1 else None
        left = _value(cells.get(c - 1, ""), grid.decimal) if beside or len(cells) == 2 else None
        if values := right or [found for found in (under, left) if found][:1]:
            yield cell, values


def _inline(text: str, decimal: str, commas_part: bool = False) -> Iterator[tuple[str, list[Any]]]:
    for match in _PAIR.finditer(text.strip()[:LONGEST_LINE]):
        digits = match[2].split(",")[0] if commas_part else match[2].rstrip(",")
        unit = match[3].rstrip(",;")
        known = unit if parse_unit(unit) else ""
        found = _value(f"{digits} {known}".strip(), decimal)
        if found and (known or not re.search(r"[%/]", unit)):
            yield match[1], [found]


def _merged(pairs: Iterable[tuple[str, list[Any]]]) -> dict[str, list[Any]]:
    """A key that a row repeats has a value for each group of columns."""
    merged: dict[str, list[Any]] = {}
    for key, values in pairs:
        merged.setdefault(key, []).extend(values)
    return merged


def _names(cells: list[str]) -> dict[str, list[str]]:
    """The names in a row like "Device, a, b" or "Device: a, Device: b", under their key."""
    if not (first := _NAME.fullmatch(cells[0])):
        return {}
    names = [match[3] if (match := _NAME.fullmatch(cell)) else cell for cell in cells]
    names = [f"{float(x):.15g}" if _FLOAT.fullmatch(x) else x for x in names if x]
    # A row of headings starts in the same way, and goes on with quantities.
    is_header = any(parse_label(name).quantity not in ("", "id") for name in names)
    return {} if is_header or not names else {(first[1] or first[2]).lower(): names}


def read_statements(
    grid: Grid, rows: Collection[int], data_rows: Collection[int], data_columns: Collection[int]
) -> dict[str, Any]:
    """The statements in some rows. In `data_rows` only the cells beside the curves count."""
    found: dict[str, Any] = {}
    about_the_cell = set()
    for k in rows:
        beside = k in data_rows
        cells = {
            c: x
            for c, x in enumerate(grid.rows[k][:MOST_CELLS])
            if x and not (beside and c in data_columns)
        }
        if not cells or (
            beside and all(number(x, grid.decimal) is not None for x in cells.values())
        ):
            continue
        line = " ".join(cells.values())[:LONGEST_LINE]
        if (date := _DATE.search(line)) and re.search(r"(?i)date|time|datum|zeit", line):
            found.setdefault("timestamp", date[0])
        if (match := UNIT_LINE.fullmatch(line)) and (unit := parse_unit(match[2])):
            found["unit of voltage" if unit.quantity == "voltage" else "unit of current"] = unit
        if not beside and (names := _names(list(cells.values()))):
            found["names"] = found.get("names", {}) | names
        for key, values in _merged(_pairs(grid, k, cells, beside)).items():
            label, unit = parse_label(key), values[0][1]
            label = parse_label(f"{label.text} ({unit.text})") if unit and not label.unit else label
            if label.unit and label.unit.quantity == "density":
                found.setdefault("hint of density", label.unit)
            numbers = np.array([value for value, _ in values])
            if figure := figure_in(label):
                found.setdefault(figure, Statement.of_figure(label, numbers, unit))
            is_per_area = label.unit and label.unit.quantity == "irradiance"
            if is_per_area and _POWER.fullmatch(" ".join(label.words)):
                found.setdefault("power density", convert(label, numbers, unit))
            name, specific = label.quantity, label.is_of_the_device
            if name in STATED and (name not in found or (specific and name not in about_the_cell)):
                found[name] = convert(label, numbers, unit)
                about_the_cell |= {name} if specific else set()
    return found
