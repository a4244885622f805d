"""From a table whose layout is known to `Curves` in pvjax's units."""

import re
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvjax.curves.curves import CONDITIONS, Curves, assemble, join
from pvjax.curves.sweeps import SHORTEST, split_sweeps
from pvjax.errors import InputError, option
from pvjax.reading.labels import CURVE_QUANTITIES, curve_name, parse_label
from pvjax.reading.layouts import Layout
from pvjax.reading.options import MOST_POINTS, ReadOptions
from pvjax.reading.settling import unit_of
from pvjax.reading.stated import Statement, convert
from pvjax.reading.tables import Column, Table, visible

LONGEST_WHOLE = 18  # digits that always fit in 64 bits
SUMMARY = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|average|mean|mittelwert):?")
PADDED = re.compile(r"0\d+|[-+]?\d{16,}")  # whole numbers that a float would not give back
PLAUSIBLE_TEMPERATURE = (-60, 400)  # in °C or K


def _codes(column: Column) -> np.ndarray:
    """A number for each distinct value. An empty id continues the one above, as in merged cells."""
    codes, distinct = column.factorized()
    blank = codes < 0
    if distinct.dtype.kind == "O":
        blank |= np.append(np.asarray(distinct, object) == "", True)[codes]
    if blank.any():
        codes = codes[np.maximum.accumulate(np.where(blank, 0, np.arange(len(codes))))] + 1
    return codes


def group_codes(table: Table, layout: Layout) -> np.ndarray:
    """Each row's curve, numbered in order of first appearance."""
    if table.groups is not None:
        return pd.factorize(table.groups)[0]
    cells = table.columns[layout.ids[0]].cells if len(layout.ids) == 1 else None
    if (
        isinstance(cells, np.ndarray)
        and cells.dtype.kind == "i"
        and np.all(cells[1:] >= cells[:-1])
    ):
        starts = np.flatnonzero(cells[1:] != cells[:-1]) + 1  # the usual case needs no hashing
        return np.repeat(np.arange(len(starts) + 1), np.diff(starts, prepend=0, append=len(cells)))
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
        str(int(x)) if isinstance(x, float) and x.is_integer() else visible(str(x))
        for x in array.astype(object)
    ]
    whole = (
        text.isascii() and text.isdigit() and len(text) <= LONGEST_WHOLE and text == str(int(text))
        for text in texts
    )
    return np.array([int(text) if ok else text for text, ok in zip(texts, whole)], object)


def spelt(column: Column, rows: Any) -> bool:
    """Whether some of a column's numbers are codes, such as 007, that must stay as they are."""
    return column.cells is not None and any(
        PADDED.fullmatch(str(x)) for x in pd.unique(column.cells[rows])
    )


def _carried(column: Column, rows: np.ndarray, first: np.ndarray) -> np.ndarray | None:
    """A column's value for each curve: conditions averaged, the first time, others if constant."""
    label, numbers = column.label, column.numbers[rows]
    if label.quantity in CONDITIONS:
        low, high = np.fmin.reduceat(numbers, first), np.fmax.reduceat(numbers, first)
        total, count = (
            np.add.reduceat(x, first)
            for x in (np.where(np.isnan(numbers), 0, numbers), (~np.isnan(numbers)).astype(int))
        )
        return np.where(low == high, low, total / count)
    if column.cells is None or not (
        column.is_text or label.quantity == "id" or spelt(column, rows[first])
    ):
        low, high = np.fmin.reduceat(numbers, first), np.fmax.reduceat(numbers, first)
        values = np.where(low == high, low, np.nan)
        return None if np.all(np.isnan(values)) else values
    codes, values = _codes(column)[rows], np.asarray(column.cells[rows[first]])
    same = np.minimum.reduceat(codes, first) == np.maximum.reduceat(codes, first)
    if label.quantity == "time" or same.all():
        return values
    return np.where(same, values.astype(object), np.nan) if same.any() else None


def _share(statement: Statement, n: int, count: int) -> float:
    """The stated value for the n-th of `count` current columns: one for all, or each in turn."""
    values = statement.values
    if len(values) == 1 or np.all(values == values[0]):
        return values[0]
    return values[n * len(values) // count] if count % len(values) == 0 else np.nan


class _Traces(NamedTuple):
    """A table's rows, grouped by their ids."""

    order: np.ndarray
    sizes: np.ndarray
    starts: np.ndarray  # in `order`
    names: np.ndarray
    others: list[Column]
    said: dict[str, list[str]]  # above the table, for each pair of columns


def _traces(table: Table, layout: Layout, stated: dict[str, Any]) -> _Traces:
    codes = group_codes(table, layout)
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    starts = np.cumsum(sizes) - sizes
    parts = [_plain(table.columns[k].values[order[starts]]) for k in layout.ids]
    if len(parts) > 1:
        names = np.array([":".join(map(str, row)) for row in zip(*parts)], object)
    elif parts:
        names = parts[0]
    else:
        names = np.array([""] if table.groups is None else table.groups[order[starts]], object)
    said = _said_of(layout, stated)
    if "timestamp" in stated:
        said["timestamp"] = [stated["timestamp"]] * len(layout.pairs)
    return _Traces(order, sizes, starts, names, _others(table, layout), said)


def _said_of(layout: Layout, stated: dict[str, Any]) -> dict[str, list[str]]:
    """Each row of names above the table, such as devices or directions, with one for each pair."""
    count, said = len(layout.pairs), {}
    for key, names in stated.get("names", {}).items():
        if count % len(names) == 0:
            said[key] = [name for name in names for _ in range(count // len(names))]
        elif len(distinct := list(dict.fromkeys(names))) == count:  # each stands over several
            said[key] = distinct
        elif len(runs := [name for name, _ in groupby(names)]) == count:
            said[key] = runs
    return said


def _tags(table: Table, layout: Layout, stated: dict[str, Any]) -> list[str]:
    """What tells the current columns apart."""
    tags = [curve_name(table.columns[i].label) for _, i in layout.pairs]
    if len(tags) == 1:
        return [""]

    def are_distinct(names: list[str]) -> bool:
        return len(set(names)) == len(names) and all(names)

    if not are_distinct(tags):
        rows = [own for own in _said_of(layout, stated).values() if len(set(own)) > 1]
        rows += [tags] if len(set(tags)) > 1 or not rows else []
        tags = [" ".join(filter(None, words)) for words in zip(*rows)]
    return tags if are_distinct(tags) else [f"{tag} {n}".strip() for n, tag in enumerate(tags, 1)]


def _suffixed(name: Any, suffix: str) -> Any:
    return f"{name}:{suffix}" if name != "" and suffix else suffix or name


def _names(traces: _Traces, owner: np.ndarray, tag: str, sweeps: dict[int, str]) -> np.ndarray:
    names = traces.names[owner]
    if tag:
        names = np.array([_suffixed(name, tag) for name in names], object)
    for k, sweep in sweeps.items():
        names[k] = _suffixed(names[k], sweep)
    return names


def _usable_rows(
    table: Table, layout: Layout, traces: _Traces, pair: tuple[int, int]
) -> tuple[np.ndarray, ...]:
    """The rows with both numbers, and for each trace how many it has and how many it loses."""
    voltage, current = (table.columns[k] for k in pair)
    usable = np.isfinite(voltage.numbers) & np.isfinite(current.numbers)
    if usable.all():
        return traces.order, traces.sizes, np.zeros_like(traces.sizes)
    # A curve that ends before its neighbours has lost nothing.
    empty = np.isnan(current.numbers) if current.cells is None else np.asarray(current.cells == "")
    padding = empty & (
        np.isnan(voltage.numbers) | (len(layout.pairs) > 1 or table.groups is not None)
    )
    kept, lost = (
        np.add.reduceat(x[traces.order].astype(int), traces.starts)
        for x in (usable, ~usable & ~padding)
    )
    return traces.order[usable[traces.order]], kept, lost


def _others(table: Table, layout: Layout) -> list[Column]:
    """The columns that may say something of each curve."""
    taken = (
        layout.in_curves | {*layout.set_aside} | ({*layout.ids} if len(layout.ids) == 1 else set())
    )
    rest = (column for k, column in enumerate(table.columns) if k not in taken and column.heading)
    return [
        column
        for column in rest
        if column.label.quantity not in CURVE_QUANTITIES
        and (column.filled or column.label.quantity not in CONDITIONS)
    ]


def _is_temperature(values: np.ndarray, others: list[Column]) -> bool:
    """A bare T is a time, unless it has one value for each curve and an irradiance beside it."""
    lit = any(c.label.quantity == "irradiance" or c.label.text == "G" for c in others)
    low, high = PLAUSIBLE_TEMPERATURE
    return lit and values.dtype.kind == "f" and bool(np.all((values > low) & (values < high)))


def _other_columns(
    others: list[Column], rows: np.ndarray, lengths: np.ndarray, fallback: np.ndarray
) -> tuple[dict[str, Statement], dict[str, np.ndarray]]:
    """Each curve's conditions and metadata. One with no rows takes them from its `fallback` row."""
    if not lengths.all():
        rows = np.insert(rows, (np.cumsum(lengths) - lengths)[lengths == 0], fallback[lengths == 0])
        lengths = np.maximum(lengths, 1)
    conditions, metadata = {}, {}
    own = {c.label.quantity for c in others if c.label.is_of_the_device}
    for column in others:
        values, label = _carried(column, rows, np.cumsum(lengths) - lengths), column.label
        if values is not None and label.text == "T" and _is_temperature(values, others):
            label = parse_label("temperature")
        name = label.quantity
        is_outranked = name in conditions or (name in own and not label.is_of_the_device)
        if values is not None and name in CONDITIONS and not is_outranked:
            conditions[name] = convert(label, values)
        elif values is not None:
            metadata[column.label.text] = values
    return conditions, metadata


def _build_pair(
    table: Table,
    layout: Layout,
    options: ReadOptions,
    stated: dict[str, Any],
    traces: _Traces,
    n: int,
    tag: str,
) -> tuple[Curves, np.ndarray]:
    """The curves of the n-th pair of columns, and the trace that each comes from."""
    kv, ki = layout.pairs[n]
    v_unit, v_assumed = unit_of(table, kv, "voltage", options, stated)
    i_unit, i_assumed = unit_of(table, ki, "current", options, stated)
    rows, lengths, dropped = _usable_rows(table, layout, traces, (kv, ki))
    v, i = table.columns[kv].numbers[rows], table.columns[ki].numbers[rows]
    v *= v_unit.factor
    i *= i_unit.factor
    whole = lengths, np.arange(len(lengths)), dict[int, str]()
    lengths, owner, sweeps = split_sweeps(v, lengths) if options.split in (None, True) else whole
    if lengths.max() > MOST_POINTS:
        raise too_many_points(table.line)

    conditions, metadata = _other_columns(
        traces.others, rows, lengths, traces.order[traces.starts[owner]]
    )
    for name in (name for name in CONDITIONS if name in stated and name not in conditions):
        conditions[name] = stated[name]._replace(values=_share(stated[name], n, len(layout.pairs)))
    for key, words in traces.said.items():
        metadata.setdefault(key, np.full(len(owner), words[n], object))
    assumed = {"columns": layout.guessed, "voltage_unit": v_assumed, "current_unit": i_assumed}
    notes = [f"assumed_{what}" for what, guessed in assumed.items() if guessed]
    notes += stated.get("notes", [])
    notes += [x.note for name, x in conditions.items() if x.note and getattr(options, name) is None]
    limit = stated.get("compliance")
    compliance = abs(limit.values[0]) if limit and limit.quantity == i_unit.quantity else np.nan
    facts = {
        "area": layout.areas.get(ki, np.nan),
        **{name: statement.values for name, statement in conditions.items()},
        "names": _names(traces, owner, tag, sweeps),
        "notes": ";".join(notes),
        "dropped": np.where(np.diff(owner, prepend=-1) > 0, dropped[owner], 0),
        "current_unit": "A/cm2" if i_unit.quantity == "density" else "A",
        "compliance": options.compliance or compliance,
        "current_sign": options.current_sign or 0,
        "voltage_sign": options.voltage_sign or 0,
    }
    return assemble({"voltage": v, "current": i}, lengths, facts, metadata), owner


def _without_summary(table: Table) -> Table:
    """Last rows that are each headed "Mean", "Total" or the like hold no points."""
    labels = table.columns[0].cells
    if labels is None or table.groups is not None:
        return table
    end = len(table)
    while end > SHORTEST and SUMMARY.fullmatch(str(labels[end - 1])):
        if str(labels[end - 1]) == str(labels[end - 2]):  # the name of a curve
            break
        end -= 1
    return table if end == len(table) else table.take(slice(end))


@np.errstate(all="ignore")
def build(table: Table, layout: Layout, options: ReadOptions, stated: dict[str, Any]) -> Curves:
    """A lone unnamed curve gets the name "", for the caller to replace with its file's."""
    table = _without_summary(table)
    traces, tags = _traces(table, layout, stated), enumerate(_tags(table, layout, stated))
    parts, owners = zip(
        *(_build_pair(table, layout, options, stated, traces, *tag) for tag in tags)
    )
    curves, owner = join(parts), np.concatenate(owners)
    lone = np.flatnonzero((traces.sizes == 1) & (traces.sizes.max() >= SHORTEST))
    totals = [k for k in lone if SUMMARY.fullmatch(str(traces.names[k]))]
    if totals or (len(parts) > 1 and len(traces.sizes) > 1):  # keep each trace's curves together
        order = np.argsort(owner, kind="stable")
        return curves[order[~np.isin(owner[order], totals)]]
    return curves


def too_many_points(line: int) -> InputError:
    return InputError(
        f"line {line}: a curve has over {MOST_POINTS:,} points, the limit. If the table holds "
        f"many curves, give their {option('id_column')}; otherwise thin the sweep."
    )
