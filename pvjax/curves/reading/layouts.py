"""Decide which columns of a table are voltages, currents, ids and conditions."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.reading.options import ReadOptions, option
from pvjax.curves.reading.sweeps import SHORTEST
from pvjax.curves.reading.tables import Column, Table
from pvjax.errors import InputError

CHOOSE = f"Choose with {option('voltage_column')} and {option('current_column')}."


@dataclass
class Layout:
    """Columns by their index in the table."""

    pairs: list[tuple[int, int]]  # (voltage, current)
    ids: list[int] = field(default_factory=list)
    guessed: bool = False
    areas: dict[int, float] = field(default_factory=dict)  # from a current beside its density


def _chosen(table: Table, wanted: Any) -> list[int]:
    """The columns that an option names, by heading or by position counted from 1."""
    headings = [column.label.text for column in table.columns]
    chosen = []
    for name in wanted if isinstance(wanted, list | tuple) else [wanted]:
        text = str(name).strip().lower()
        exact = [k for k, heading in enumerate(headings) if heading.lower() == text]
        bare = [k for k, c in enumerate(table.columns) if " ".join(c.label.words) == text]
        if isinstance(name, str) and (exact or bare):
            chosen += exact or bare
        elif text.isdecimal() and 1 <= int(text) <= len(headings):
            chosen.append(int(text) - 1)
        else:
            raise InputError(
                f"line {table.line}: there is no column {name!r}. Give a position from 1 to "
                f"{len(headings)}, or one of: {', '.join(map(repr, headings[:12]))}."
            )
    return chosen


def _finite(column: Column) -> np.ndarray:
    return column.numbers[np.isfinite(column.numbers)]


def evenly_spaced(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and steps[0] != 0 and bool(np.ptp(steps) < 0.05 * abs(steps[0]))


def monotonic(values: np.ndarray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) >= SHORTEST - 1 and bool(np.all(steps > 0) or np.all(steps < 0))


def _is_counter(column: Column) -> bool:
    values = _finite(column)
    return len(values) > 2 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _ratio(a: np.ndarray, b: np.ndarray) -> float | None:
    """a/b, if the two are in proportion."""
    both = np.isfinite(a) & np.isfinite(b)
    a, b = a[both], b[both]
    if len(a) < 3 or not np.any(a) or not np.any(b):
        return None
    ratio = float(a @ b / (b @ b))
    return ratio if np.max(np.abs(a - ratio * b)) < 2e-3 * np.max(np.abs(a)) else None


def _keys(column: Column) -> np.ndarray:
    return pd.factorize(column.numbers if column.cells is None else column.cells)[0]


def _id_columns(table: Table, taken: set[int]) -> list[int]:
    """Columns named like ids, or else the first of text that stays the same for many rows."""
    named, other = [], []
    for k, column in enumerate(table.columns):
        label = column.label
        is_text = column.cells is not None and column.filled < len(table) / 2
        if k in taken or not (
            label.quantity == "id" or (is_text and label.quantity in ("", "time"))
        ):
            continue
        keys = _keys(column)
        runs = np.count_nonzero(np.diff(keys)) + 1
        if label.quantity == "id":
            # A counter of points changes on every row; the ids of interleaved curves may too.
            counts_points = label.words in (("index",), ("sample",)) and not is_text
            if 2 * (runs if counts_points else keys.max() + 1) <= len(table) or len(table) < 4:
                named.append(k)
        elif runs > 1 and np.all(column.cells != "") and runs * SHORTEST <= len(table):
            if label.quantity == "" or _sweeps_restart(table, taken, keys):
                other.append(k)
    return named or other[:1]


def _sweeps_restart(table: Table, taken: set[int], keys: np.ndarray) -> bool:
    """Whether each key spans the sweep. A clock that ticks during one sweep does not."""
    v = pd.Series(
        table.columns[
            min(taken, key=lambda k: table.columns[k].label.quantity != "voltage")
        ].numbers
    )
    spans = v.groupby(keys).max() - v.groupby(keys).min()
    return bool(spans.median() > 0.6 * (v.max() - v.min()))


def _primary(table: Table, found: list[int]) -> list[int]:
    """Of several candidates, those that are no set point, average or one figure for each curve."""

    def is_minor(column: Column) -> bool:
        changes = np.count_nonzero(np.diff(_finite(column)))
        return column.label.secondary or (
            not column.label.unit and changes * SHORTEST <= column.filled
        )

    return [k for k in found if len(found) == 1 or not is_minor(table.columns[k])] or found


def _pair(table: Table, voltages: list[int], currents: list[int]) -> list[tuple[int, int]]:
    if len(voltages) == len(currents):
        return list(zip(voltages, currents))
    leads = voltages[0] < currents[0]
    pairs = []
    for i in currents:
        side = [v for v in voltages if (v < i) == leads] or voltages
        pairs.append((min(side, key=lambda v: abs(v - i)), i))
    if len({v for v, _ in pairs}) < len(voltages):
        measured = [v for v in voltages if "meas" in table.columns[v].label.text.lower()]
        if len(measured) == 1:
            return [(measured[0], i) for i in currents]
        names = " and ".join(repr(table.columns[v].label.text) for v in voltages[:4])
        raise InputError(f"line {table.line}: {names} could each be the voltage. {CHOOSE}")
    return pairs


def _without_twins(table: Table, currents: list[int]) -> tuple[list[int], dict[int, float]]:
    """Keep one of a current and its own density: the one with a unit, the current if both have."""
    kept, areas = list(currents), {}
    densities = [k for k in currents if table.columns[k].label.quantity == "density"]
    for i in (k for k in currents if k not in densities):
        for j in sorted((j for j in densities if j in kept), key=lambda j: abs(j - i))[:200]:
            amps, density = table.columns[i], table.columns[j]
            if ratio := _ratio(amps.numbers, density.numbers):
                kept.remove(j if amps.label.unit else i)
                if amps.label.unit and density.label.unit:
                    areas[i] = abs(ratio) * amps.label.unit.factor / density.label.unit.factor
                break
    return kept, areas


def _unnamed(table: Table, spare: list[int]) -> Layout | None:
    """Two bare columns are voltage and current, unless their values say otherwise."""
    columns = table.columns
    if len(spare) == 3 and _ratio(
        columns[spare[2]].numbers, columns[spare[0]].numbers * columns[spare[1]].numbers
    ):
        spare = spare[:2]  # the third is the power
    if len(spare) < 2:
        return None
    if len(spare) > 2:
        raise InputError(
            f"line {table.line}: the table has {len(spare)} columns of numbers, and no header "
            f"says which are voltage and current. {CHOOSE}"
        )
    first, second = (evenly_spaced(_finite(columns[k])) for k in spare)
    if second and not first:
        raise InputError(
            f"line {table.line}: the columns are not named, and it is the second that was "
            f"swept, so either could be the voltage. {CHOOSE}"
        )
    return Layout([(spare[0], spare[1])], guessed=True)


@np.errstate(all="ignore")
def find_layout(table: Table, options: ReadOptions, guess: bool) -> Layout | None:
    """None if the table holds no curves. With `guess`, columns need no known names."""
    columns = table.columns
    numeric = [
        k for k, c in enumerate(columns) if c.filled >= min(2, len(table)) or c.cells is None
    ]

    def named(*quantities: str) -> list[int]:
        return _primary(table, [k for k in numeric if columns[k].label.quantity in quantities])

    voltages = (
        named("voltage")
        if options.voltage_column is None
        else _chosen(table, options.voltage_column)
    )
    currents, areas = _without_twins(table, named("current", "density"))
    if options.current_column is not None:
        currents = _chosen(table, options.current_column)
        voltages = [k for k in voltages if k not in currents]
    currents = [k for k in currents if k not in voltages]
    ids = None if options.id_column is None else _chosen(table, options.id_column)
    spare = [
        k
        for k in numeric
        if k not in {*voltages, *currents, *(ids or [])}
        and (
            columns[k].label.quantity == ""
            or (
                columns[k].label.quantity == "id"
                and len(set(_finite(columns[k]))) > len(table) / 2
                and np.any(_finite(columns[k]) % 1)
            )
        )
        and not columns[k].label.secondary
        and columns[k].filled >= min(SHORTEST, len(table))
        and (
            columns[k].cells is None
            or columns[k].filled >= 0.8 * np.count_nonzero(columns[k].cells != "")
        )
        and not _is_counter(columns[k])
    ]
    # "cell_A" and "cell_B", or "Pixel I" among "Pixel H" and "Pixel J", are all currents.
    lettered = [
        k
        for k in currents
        if not columns[k].label.unit
        and len(columns[k].label.words[-1:] and columns[k].label.words[-1]) == 1
    ]
    siblings = any(
        len(columns[k].label.words[-1:] and columns[k].label.words[-1]) == 1
        and columns[k].label.words[:-1] == columns[j].label.words[:-1]
        for k in spare
        for j in lettered
    )
    if (
        voltages
        and (not currents or (siblings and len(spare) > 2))
        and options.current_column is None
    ):
        currents = sorted(
            currents + [k for k in spare if np.ptp(_finite(columns[k])) > 0 or len(spare) > 1]
        )
    layout = None
    if voltages and currents:
        layout = Layout(_pair(table, voltages, currents), areas=areas)
    elif guess and currents and len(spare) == 1:
        layout = Layout([(spare[0], i) for i in currents], guessed=True)
    elif guess and not voltages and not currents:
        layout = _unnamed(table, spare)
    if layout:
        taken = {k for pair in layout.pairs for k in pair}
        layout.ids = _id_columns(table, taken) if ids is None else ids
    return layout
