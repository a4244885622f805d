"""Decide which columns of a table are voltages, currents, ids and conditions."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.sweeps import SHORTEST
from pvjax.errors import InputError, option
from pvjax.reading.options import ReadOptions
from pvjax.reading.tables import Column, Table

CHOOSE = f"Choose with {option('voltage_column')} and {option('current_column')}."
EVEN = 0.05  # of a step: a swept column's steps differ by no more, even when read back
PROPORTIONAL = 2e-3  # of the largest value: what rounding to four digits leaves
OVERLAP = 1.2  # the groups' voltage spans over the whole span, above which they are sweeps
NEAREST_TWINS = 200  # densities compared with each current, which bounds a wide table's time
MOSTLY_NUMBERS = 0.8  # of the cells that are written; a curve has few spoilt ones
LISTED = 12  # headings offered in a message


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
                f"{len(headings)}, or one of: {', '.join(map(repr, headings[:LISTED]))}."
            )
    return chosen


def _finite(column: Column) -> np.ndarray:
    return column.numbers[np.isfinite(column.numbers)]


def evenly_spaced(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and steps[0] != 0 and bool(np.ptp(steps) < EVEN * abs(steps[0]))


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
    return ratio if np.max(np.abs(a - ratio * b)) < PROPORTIONAL * np.max(np.abs(a)) else None


def _keys(column: Column) -> np.ndarray:
    return pd.factorize(column.numbers if column.cells is None else column.cells)[0]


def _id_columns(table: Table, layout: Layout) -> list[int]:
    """Columns named like ids, or else the first of text that stays the same for whole sweeps."""
    taken, named, other = {k for pair in layout.pairs for k in pair}, [], {}
    for k, column in enumerate(table.columns):
        label = column.label
        is_text = column.is_text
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
        elif 1 < runs <= len(table) / SHORTEST and np.all(column.cells != ""):
            other[k] = keys
    voltage = table.columns[layout.pairs[0][0]].numbers
    return named or [k for k, keys in other.items() if _spans_sweeps(voltage, keys)][:1]


def _spans_sweeps(v: np.ndarray, keys: np.ndarray) -> bool:
    """Whether the keys' voltages overlap. Those of a ticking clock or a meter's range do not."""
    groups = pd.Series(v).groupby(keys)
    return bool(
        (groups.max() - groups.min()).sum() > OVERLAP * (groups.max().max() - groups.min().min())
    )


def _primary(table: Table, found: list[int]) -> list[int]:
    """Of several candidates, those that are no set point, average or one figure for each curve."""

    def is_minor(column: Column) -> bool:
        changes = int(np.count_nonzero(np.diff(_finite(column))))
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
        names = " and ".join(repr(table.columns[v].label.text) for v in voltages[:LISTED])
        raise InputError(f"line {table.line}: {names} could each be the voltage. {CHOOSE}")
    return pairs


def _without_twins(table: Table, currents: list[int]) -> tuple[list[int], dict[int, float]]:
    """Keep one of a current and its own density: the one with a unit, the current if both have."""
    kept, areas = list(currents), {}
    densities = [k for k in currents if table.columns[k].label.quantity == "density"]
    for i in (k for k in currents if k not in densities):
        for j in sorted((j for j in densities if j in kept), key=lambda j: abs(j - i))[
            :NEAREST_TWINS
        ]:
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


def _could_be_curve(table: Table, column: Column) -> bool:
    """For a column that is not named as a voltage or a current."""
    label, values = column.label, _finite(column)
    if label.quantity not in ("", "id") or label.secondary or _is_counter(column):
        return False
    if label.quantity == "id" and not (np.any(values % 1) and len(set(values)) > len(table) / 2):
        return False  # but "Pixel" or "Sample" may head a column of currents
    written = len(values) if column.cells is None else np.count_nonzero(column.cells != "")
    return len(values) >= max(min(SHORTEST, len(table)), MOSTLY_NUMBERS * written)


def _in_a_lettered_series(table: Table, currents: list[int], spare: list[int]) -> bool:
    """Whether "Pixel I" is only one of "Pixel G", "Pixel H" and so on."""

    def stem(k: int) -> tuple[str, ...] | None:
        label = table.columns[k].label
        return (
            label.words[:-1]
            if label.words and len(label.words[-1]) == 1 and not label.unit
            else None
        )

    stems = {stem(k) for k in currents} - {None}
    return sum(stem(k) in stems for k in spare) > 2


@np.errstate(all="ignore")
def find_layout(table: Table, options: ReadOptions, guess: bool) -> Layout | None:
    """None if the table holds no curves. With `guess`, columns need no known names."""
    columns = table.columns
    numeric = [
        k for k, c in enumerate(columns) if c.filled >= min(2, len(table)) or c.cells is None
    ]

    def named(*quantities: str) -> list[int]:
        return _primary(table, [k for k in numeric if columns[k].label.quantity in quantities])

    voltages, (currents, areas) = (
        named("voltage"),
        _without_twins(table, named("current", "density")),
    )
    if options.voltage_column is not None:
        voltages = _chosen(table, options.voltage_column)
    if options.current_column is not None:
        currents = _chosen(table, options.current_column)
        voltages = [k for k in voltages if k not in currents]
    currents = [k for k in currents if k not in voltages]
    ids = None if options.id_column is None else _chosen(table, options.id_column)
    taken = {*voltages, *currents, *(ids or [])}
    spare = [k for k in numeric if k not in taken and _could_be_curve(table, columns[k])]
    if (
        voltages
        and options.current_column is None
        and (not currents or _in_a_lettered_series(table, currents, spare))
    ):
        varying = [k for k in spare if np.ptp(_finite(columns[k])) > 0 or len(spare) > 1]
        currents = sorted(currents + varying)

    layout = None
    if voltages and currents:
        layout = Layout(_pair(table, voltages, currents), areas=areas)
    elif guess and currents and len(spare) == 1:
        layout = Layout([(spare[0], i) for i in currents], guessed=True)
    elif guess and not voltages and not currents:
        layout = _unnamed(table, spare)
    if layout:
        layout.ids = _id_columns(table, layout) if ids is None else ids
    return layout
