"""From a table whose layout is known to `Curves` in pvjax's units."""

from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.curves import CONDITIONS, Curves, assemble, join
from pvjax.curves.reading.labels import Unit, curve_name, parse_unit
from pvjax.curves.reading.layouts import Layout
from pvjax.curves.reading.options import MOST_POINTS, ReadOptions, option
from pvjax.curves.reading.stated import Statement, convert
from pvjax.curves.reading.sweeps import split_sweeps
from pvjax.curves.reading.tables import CURVE_QUANTITIES, Column, Table
from pvjax.errors import InputError


def unit_of(
    table: Table, k: int, axis: str, options: ReadOptions, stated: dict[str, Any]
) -> tuple[Unit, bool]:
    """The unit of a voltage or current column, and whether it is assumed."""
    column, given = table.columns[k], getattr(options, f"{axis}_unit")
    label = column.label
    fitting = label.unit if label.unit and label.unit.quantity in CURVE_QUANTITIES else None
    if unit := (given and parse_unit(given)) or fitting or stated.get(f"unit of {axis}"):
        return unit, False
    if label.odd_unit:
        raise InputError(
            f"line {table.line}: the unit {label.odd_unit!r} of {label.text!r} is not known. "
            f"Give it with {option(f'{axis}_unit')}."
        )
    if axis == "voltage":  # beside a heading like "µA", a bare "V" is a unit too
        bare = label.text == "V" and any(c.label.unit and not c.label.words for c in table.columns)
        return Unit("voltage", 1, 0, "V"), not bare
    if label.quantity != "density":
        return Unit("current", 1, 0, "A"), True
    # One sun gives a cell 0.01 to 0.05 A/cm², so larger numbers are in mA/cm².
    small = not np.any(np.abs(column.numbers) > 0.5)
    usual = Unit("density", 1, 0, "A/cm2") if small else Unit("density", 1e-3, 0, "mA/cm2")
    return stated.get("hint of density", usual), True


def _values(column: Column) -> Any:
    return column.numbers if column.cells is None else column.cells


def _codes(column: Column) -> np.ndarray:
    """A number for each distinct value. An empty id continues the one above, as in merged cells."""
    codes, distinct = pd.factorize(_values(column))
    blank = codes < 0
    if column.cells is not None:
        blank |= np.append(np.asarray(distinct, object) == "", True)[codes]
    if blank.any():
        codes = codes[np.maximum.accumulate(np.where(blank, 0, np.arange(len(codes))))] + 1
    return codes


def group_codes(table: Table, layout: Layout) -> np.ndarray:
    """Each row's curve, numbered in order of first appearance."""
    if table.groups is not None:
        return pd.factorize(table.groups)[0]
    codes = np.zeros(len(table), np.int64)
    for k in layout.ids:
        own = _codes(table.columns[k])
        codes = pd.factorize(codes * (own.max(initial=0) + 1) + own)[0]
    return codes


def _plain(values: Any) -> np.ndarray:
    """Ids as Python values: whole numbers written plainly become ints, and the rest stays text."""
    array = np.asarray(values)
    if array.dtype.kind in "iu":
        return array.astype(object)
    texts = [
        str(int(x)) if isinstance(x, float) and x.is_integer() else str(x)
        for x in array.astype(object)
    ]
    whole = (
        text.isascii() and text.isdigit() and len(text) < 19 and text == str(int(text))
        for text in texts
    )
    return np.array([int(text) if ok else text for text, ok in zip(texts, whole)], object)


def _carried(column: Column, rows: np.ndarray, first: np.ndarray) -> np.ndarray | None:
    """A column's value for each curve: conditions averaged, the first time, others if constant."""
    label, numbers = column.label, column.numbers[rows]
    if label.quantity in CONDITIONS:
        low, high = np.fmin.reduceat(numbers, first), np.fmax.reduceat(numbers, first)
        total, count = (
            np.add.reduceat(x, first) for x in (np.nan_to_num(numbers), ~np.isnan(numbers) * 1)
        )
        return np.where(low == high, low, total / count)
    if column.cells is None or (column.filled > len(column.numbers) / 2 and label.quantity != "id"):
        low, high = np.fmin.reduceat(numbers, first), np.fmax.reduceat(numbers, first)
        values = np.where(low == high, low, np.nan)
        return None if np.all(np.isnan(values)) else values
    codes, values = _codes(column)[rows], np.asarray(column.cells[rows[first]])
    same = np.minimum.reduceat(codes, first) == np.maximum.reduceat(codes, first)
    if label.quantity == "time" or same.all():
        return values
    return np.where(same, values.astype(object), None) if same.any() else None


def _spread(statement: Statement, count: int) -> np.ndarray:
    """Stated values over `count` current columns: one for all, or one for each in turn."""
    values = statement.values
    if np.all(values == values[0]):
        return np.full(count, values[0])
    return (
        np.repeat(values, count // len(values))
        if count % len(values) == 0
        else np.full(count, np.nan)
    )


def _names(table: Table, layout: Layout, first_rows: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    parts = [_plain(_values(table.columns[k])[first_rows]) for k in layout.ids]
    if len(parts) > 1:
        return np.array([":".join(map(str, row)) for row in zip(*parts)], object)
    return (
        parts[0]
        if parts
        else numbers.astype(object)
        if table.groups is not None
        else np.full(len(first_rows), "", object)
    )


def _suffixed(name: Any, suffix: str) -> Any:
    return f"{name}:{suffix}" if name != "" and suffix else suffix or name


@np.errstate(all="ignore")
def build(table: Table, layout: Layout, options: ReadOptions, stated: dict[str, Any]) -> Curves:
    """A lone unnamed curve gets the name "", for the caller to replace with its file's."""
    codes = group_codes(table, layout)
    order = (
        np.argsort(codes, kind="stable")
        if np.any(codes[1:] < codes[:-1])
        else np.arange(len(codes))
    )
    sizes = np.bincount(codes)
    starts = np.cumsum(sizes) - sizes
    traces = _names(
        table,
        layout,
        order[starts],
        codes[order[starts]] if table.groups is None else table.groups[order[starts]],
    )
    in_curves = {k for pair in layout.pairs for k in pair}
    extras = [
        c
        for k, c in enumerate(table.columns)
        if k not in in_curves
        and [k] != layout.ids
        and c.heading
        and c.label.quantity not in CURVE_QUANTITIES
    ]
    tags = [
        curve_name(table.columns[i].label) if len(layout.pairs) > 1 else "" for _, i in layout.pairs
    ]
    if len(tags) > 1 and (len(set(tags)) < len(tags) or not all(tags)):
        tags = [f"{tag} {n}".strip() for n, tag in enumerate(tags, 1)]

    parts, owners = [], []
    for n, (kv, ki) in enumerate(layout.pairs):
        (v_unit, v_assumed), (i_unit, i_assumed) = (
            unit_of(table, kv, "voltage", options, stated),
            unit_of(table, ki, "current", options, stated),
        )
        v, i = (
            table.columns[kv].numbers[order] * v_unit.factor,
            table.columns[ki].numbers[order] * i_unit.factor,
        )
        usable = np.isfinite(v) & np.isfinite(i)
        lengths, rows, dropped = sizes, order, np.zeros(len(sizes), int)
        if not usable.all():
            # A column that ends before its neighbours has lost nothing.
            cells = table.columns[ki].cells
            padding = (np.isnan(i) if cells is None else np.asarray(cells[order] == "")) & (
                np.isnan(v) | (len(layout.pairs) > 1) | (table.groups is not None)
            )
            dropped = np.add.reduceat((~usable & ~padding) * 1, starts)
            lengths, rows, v, i = (
                np.add.reduceat(usable * 1, starts),
                order[usable],
                v[usable],
                i[usable],
            )
        owner, sweeps = np.arange(len(sizes)), {}  # type: ignore[var-annotated]
        if options.split:
            lengths, owner, sweeps = split_sweeps(v, lengths)
        if lengths.max() > MOST_POINTS:
            raise too_many_points(table.line)
        names = traces[owner]
        if tags[n]:
            names = np.array([_suffixed(name, tags[n]) for name in names], object)
        for k, sweep in sweeps.items():
            names[k] = _suffixed(names[k], sweep)

        notes = ["assumed_columns"] * layout.guessed + stated.get("notes", [])
        notes += ["assumed_voltage_unit"] * v_assumed + ["assumed_current_unit"] * i_assumed
        facts: dict[str, Any] = {"area": layout.areas.get(ki, np.nan)}
        found = {
            name: stated[name]._replace(values=_spread(stated[name], len(tags))[n])
            for name in CONDITIONS
            if name in stated
        }
        metadata = (
            {"timestamp": np.full(len(owner), stated["timestamp"], object)}
            if "timestamp" in stated
            else {}
        )
        # A curve with no usable point still has its first row, to take its metadata from.
        first = np.cumsum(lengths) - lengths
        rows = np.insert(rows, first[lengths == 0], order[starts[owner[lengths == 0]]])
        first = np.cumsum(np.maximum(lengths, 1)) - np.maximum(lengths, 1)
        from_columns = set()
        for column in extras:
            values, name = _carried(column, rows, first), column.label.quantity
            if (
                values is not None
                and name in CONDITIONS
                and name not in from_columns
                and column.filled
            ):
                found[name] = convert(column.label, values)
                from_columns.add(name)
            elif values is not None and (name not in CONDITIONS or column.filled):
                metadata[column.label.text] = values
        for name, statement in found.items():
            facts[name] = statement.values
            notes += [statement.note] * bool(statement.note and getattr(options, name) is None)
        limit = stated.get("compliance")
        facts |= {
            "names": names,
            "notes": ";".join(notes),
            "dropped": np.where(np.diff(owner, prepend=-1) > 0, dropped[owner], 0),
            "current_unit": "A/cm2" if i_unit.quantity == "density" else "A",
            "compliance": options.compliance
            or (abs(limit.values[0]) if limit and limit.quantity == i_unit.quantity else np.nan),
            "current_sign": options.current_sign or 0,
            "voltage_sign": options.voltage_sign or 0,
        }
        parts.append(assemble({"voltage": v, "current": i}, lengths, facts, metadata))
        owners.append(owner)
    curves = join(parts)
    return (
        curves[np.argsort(np.concatenate(owners), kind="stable")]
        if len(parts) > 1 and len(sizes) > 1
        else curves
    )


def too_many_points(line: int) -> InputError:
    return InputError(
        f"line {line}: a curve has over {MOST_POINTS:,} points, the limit. If the table holds "
        f"many curves, give their {option('id_column')}; otherwise thin the sweep."
    )
