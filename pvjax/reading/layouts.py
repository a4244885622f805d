"""Decide which columns are voltages and currents, by their headings and their numbers."""

import re
from bisect import bisect
from dataclasses import dataclass, field
from functools import cached_property
from itertools import permutations
from typing import Any

import numpy as np

from pvjax.curves.sweeps import SHORTEST
from pvjax.errors import InputError, option
from pvjax.reading import evidence
from pvjax.reading.evidence import Behaviour
from pvjax.reading.ids import find_ids, sample_rows
from pvjax.reading.labels import TERMINAL
from pvjax.reading.options import ReadOptions
from pvjax.reading.tables import Column, Table

CHOOSE = f"Choose with {option('voltage_column')} and {option('current_column')}."
EVEN = 0.05  # of a step: a swept column's steps differ by no more, even when read back
NEAREST = 4  # columns on each side that a current is compared with, which keeps the time linear
MOSTLY_NUMBERS = 0.8  # of the cells that are written; a curve has few spoilt ones
LISTED = 12  # headings offered in a message
MOST_UNNAMED = 16  # columns among which every pair is tried
RANK = {"lit": 0, "sweep": 1, "constant": 2, "erratic": 3}


class Unnamed(InputError):
    """A table of numbers that nothing shows to be curves."""


@dataclass
class Layout:
    """Columns by their index in the table."""

    pairs: list[tuple[int, int]]  # (voltage, current)
    ids: list[int] = field(default_factory=list)
    guessed: bool = False
    areas: dict[int, float] = field(default_factory=dict)  # from a current beside its density
    set_aside: dict[int, str] = field(
        default_factory=dict
    )  # candidates, and why they are not curves

    @cached_property
    def in_curves(self) -> set[int]:
        return {k for pair in self.pairs for k in pair}


class Numbers:
    """A few curves' worth of a table's rows, to put questions to."""

    def __init__(self, table: Table, ids: list[int]) -> None:
        self.table, self.samples = table, sample_rows(table, ids)
        self.rows = np.unique(np.concatenate(self.samples))

    def __getitem__(self, k: int) -> np.ndarray:
        return self.table.columns[k].numbers[self.rows]

    def behaviour(self, v: int, i: int) -> Behaviour:
        """That of the sampled curve that is most like a sweep."""
        x, y = (self.table.columns[k].numbers for k in (v, i))
        found = (evidence.behaviour(x[rows], y[rows]) for rows in self.samples)
        return min(found, key=lambda each: RANK[each.kind])


def heading(table: Table, k: int) -> str:
    text = table.columns[k].label.text
    return repr(text) if text else f"column {k + 1}"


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


def _primary(table: Table, found: list[int]) -> list[int]:
    """Of several candidates, those that are no set point, average or one figure for each curve."""

    def is_minor(column: Column) -> bool:
        changes = int(np.count_nonzero(np.diff(_finite(column))))
        return column.label.secondary or (
            not column.label.unit and changes * SHORTEST <= column.filled
        )

    return [k for k in found if len(found) == 1 or not is_minor(table.columns[k])] or found


def _near(candidates: list[int], k: int) -> list[int]:
    """The few of some sorted columns that are nearest to column k, nearest first."""
    place = bisect(candidates, k)
    some = candidates[max(place - NEAREST, 0) : place + NEAREST]
    return sorted((other for other in some if other != k), key=lambda other: abs(other - k))


def _without_twins(table: Table, currents: list[int]) -> tuple[list[int], dict[int, float]]:
    """Keep one of a current and its own density: the one with a unit, the current if both have."""
    densities = [k for k in currents if table.columns[k].label.quantity == "density"]
    amps, twins, areas = sorted({*currents} - {*densities}), set(), {}
    for place, i in enumerate(amps):
        # The densities may stand beside their currents, or all together in the same order.
        for j in (
            j for j in [*densities[place : place + 1], *_near(densities, i)] if j not in twins
        ):
            current, density = table.columns[i], table.columns[j]
            if factor := evidence.ratio(current.numbers, density.numbers):
                twins.add(j if current.label.unit else i)
                if current.label.unit and density.label.unit:
                    areas[i] = abs(factor) * current.label.unit.factor / density.label.unit.factor
                break
    return [k for k in currents if k not in twins], areas


def _not_currents(numbers: Numbers, voltages: list[int], currents: list[int]) -> dict[int, str]:
    """The columns that are headed like currents, and that their numbers show not to be curves."""
    columns, reasons = numbers.table.columns, {}
    wide = len(currents) > evidence.MOST_COMPARED  # its numbered series hold no powers
    own = {i: _near(voltages, i)[:NEAREST] for i in currents}
    for k in currents:
        for i in (
            i for i in _near(currents, k) if not (wide and _numbered_alike(numbers.table, i, k))
        ):
            if any(evidence.is_power(numbers[k], numbers[v], numbers[i]) for v in own[i][:2]):
                reasons[k] = f"the voltage times {heading(numbers.table, i)}"
                break
    left = [k for k in currents if k not in reasons]
    if len(left) > evidence.MOST_COMPARED:  # so many are the pixels or the hours of a wide table
        return reasons
    kinds = {
        i: min((numbers.behaviour(v, i).kind for v in own[i]), key=RANK.__getitem__) for i in left
    }
    lit = [k for k in left if kinds[k] == "lit"]
    if not lit:
        return reasons
    numeric = {
        k: numbers[k] for k, c in enumerate(columns[: 2 * evidence.MOST_COMPARED]) if not c.is_text
    }
    summed = evidence.sums({k: x for k, x in numeric.items() if k not in voltages}) & {*lit}
    totals = [k for k in lit if TERMINAL & {*columns[k].label.words}] if summed else []
    largest = max(np.nanmax(np.abs(numbers[k])) for k in lit)
    for k in left:
        # Beside a swept voltage of its own, a constant current is a sweep that was cut short.
        cut_short = len(voltages) == len(currents) and all(
            evidence.is_swept(numbers[v]) for v in voltages
        )
        if kinds[k] == "constant" and np.any(numbers[k]) and not cut_short:
            reasons[k] = "constant"
        elif kinds[k] == "erratic" and np.nanmax(np.abs(numbers[k]), initial=0) > largest:
            reasons[k] = "no sweep, and too large for a dead cell's noise"
        elif summed and k not in (totals or lit) and "dark" not in columns[k].label.text.lower():
            reasons[k] = "a part of another current"
    return reasons


def _numbered_alike(table: Table, a: int, b: int) -> bool:
    return len({re.sub(r"\d", "", table.columns[k].label.text) for k in (a, b)}) == 1


def _never_swept(numbers: Numbers, voltages: list[int], currents: list[int]) -> dict[int, str]:
    """The columns that are headed like voltages, and are constants or powers. Never all of them."""
    table, reasons = numbers.table, {}
    for k, v in permutations(voltages, 2):
        if evidence.is_constant(numbers[k]) and np.any(numbers[k]):
            reasons[k] = "constant"
        for i in [] if _numbered_alike(table, k, v) else _near(currents, v):
            varies = not evidence.is_constant(numbers[i])
            if varies and evidence.is_power(numbers[k], numbers[v], numbers[i]):
                reasons[k] = f"{heading(table, v)} times {heading(table, i)}"
    return reasons if len(reasons) < len(voltages) else {}


def _not_voltages(numbers: Numbers, voltages: list[int], currents: list[int]) -> dict[int, str]:
    """The same for voltages, where there are more of them than currents."""
    columns, reasons = numbers.table.columns, {}

    def is_swept(v: int) -> bool:
        return any(numbers.behaviour(v, i).is_sweep for i in _near(currents, v)[:2])

    good = sorted(
        filter(is_swept, voltages), key=lambda k: "meas" not in columns[k].label.text.lower()
    )
    for k in voltages if good else []:
        if k not in good:
            # Numbered alike, it may be the voltage of a curve whose current is missing.
            if evidence.is_constant(numbers[k]) or not _numbered_alike(numbers.table, k, good[0]):
                reasons[k] = "no current is a sweep of it"
        elif (
            len(currents) == 1 and k != good[0] and evidence.are_alike(numbers[good[0]], numbers[k])
        ):
            reasons[k] = f"the same as {heading(numbers.table, good[0])}"
    return reasons


def _pair(table: Table, voltages: list[int], currents: list[int]) -> list[tuple[int, int]]:
    if len(voltages) == len(currents):
        return list(zip(voltages, currents))
    leads, ordered, pairs = voltages[0] < currents[0], sorted(voltages), []
    for i in currents:
        near = _near(ordered, i)
        pairs.append((([v for v in near if (v < i) == leads] or near)[0], i))
    if len({v for v, _ in pairs}) < len(voltages):
        measured = [v for v in voltages if "meas" in table.columns[v].label.text.lower()]
        if len(measured) == 1:
            return [(measured[0], i) for i in currents]
        names = " and ".join(heading(table, v) for v in voltages[:LISTED])
        raise InputError(f"line {table.line}: {names} could each be the voltage. {CHOOSE}")
    return pairs


def _lit_pairs(numbers: Numbers, among: list[int]) -> list[tuple[int, int]]:
    """Every way to read two of some columns as a lit sweep of an evenly stepped voltage."""
    if len(among) > MOST_UNNAMED:
        return []
    powers = evidence.products({k: numbers[k] for k in among})
    rows, columns = numbers.samples[0], numbers.table.columns
    stepped = {k for k in among if evenly_spaced(np.unique(columns[k].numbers[rows]))}
    pairs = permutations((k for k in among if k not in powers), 2)
    return [
        (v, i)
        for v, i in pairs
        if v in stepped and i not in stepped and numbers.behaviour(v, i).kind == "lit"
    ]


def _described(table: Table, pairs: list[tuple[int, int]]) -> str:
    return " or ".join(f"{heading(table, i)} against {heading(table, v)}" for v, i in pairs[:4])


def _unnamed(table: Table, spare: list[int], v_oc: np.ndarray) -> Layout | None:
    """Two bare columns are voltage and current. Of more, the numbers must leave one reading."""
    columns = table.columns
    if len(spare) == 3 and evidence.is_power(*(columns[spare[k]].numbers for k in (2, 0, 1))):
        spare = spare[:2]
    if len(spare) < 2:
        return None
    if len(spare) > 2:
        numbers = Numbers(table, [])
        pairs = _lit_pairs(numbers, spare)
        agreeing = [
            p for p in pairs if np.any(np.abs(numbers.behaviour(*p).v_oc / v_oc - 1) < EVEN)
        ]
        if len(pairs := agreeing or pairs) == 1:
            return Layout(pairs, guessed=True)
        if pairs:
            raise InputError(
                f"line {table.line}: the curve could be {_described(table, pairs)}. {CHOOSE}"
            )
        raise Unnamed(
            f"line {table.line}: the table has {len(spare)} columns of numbers, and no header "
            f"says which are voltage and current. {CHOOSE}"
        )
    first, second = (evenly_spaced(_finite(columns[k])) for k in spare)
    if second and not first:
        raise Unnamed(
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


def _weighed(
    table: Table, options: ReadOptions, voltages: list[int], currents: list[int], ids: list[int]
) -> Layout:
    """The pairs that are left when the numbers have had their say on the headings."""
    aside: dict[int, str] = {}
    if len(voltages) + len(currents) > 2:
        numbers = Numbers(table, ids)
        if options.voltage_column is None and 1 < len(voltages) <= evidence.MOST_COMPARED:
            aside |= _never_swept(numbers, voltages, sorted(currents))
            voltages = [k for k in voltages if k not in aside]
        if options.current_column is None and len(currents) > 1:
            aside |= _not_currents(numbers, sorted(voltages), currents)
            currents = [k for k in currents if k not in aside] or currents
        if options.voltage_column is None and len(voltages) > len(currents):
            aside |= _not_voltages(numbers, voltages, sorted(currents))
            voltages = [k for k in voltages if k not in aside]
    return Layout(_pair(table, voltages, currents), ids, set_aside=aside)


def _refuse_a_rival(table: Table, layout: Layout, numeric: list[int]) -> None:
    """If the headed pair is no lit sweep and other columns are one, the headings may be wrong."""
    among = [k for k in numeric if k not in layout.ids and not _is_counter(table.columns[k])]
    if not 3 <= len(among) <= MOST_UNNAMED or len(table) < SHORTEST:
        return
    numbers = Numbers(table, layout.ids)
    own = min((numbers.behaviour(*pair) for pair in layout.pairs), key=lambda x: RANK[x.kind])
    if own.kind == "lit":
        return
    rivals = _lit_pairs(numbers, among)
    # A dark curve is a sweep too, so only a lit current beside it that has no name is its rival.
    if own.is_sweep:
        rivals = [(v, i) for v, i in rivals if table.columns[i].label.quantity in ("", "other")]
    if rivals:
        raise InputError(
            f"line {table.line}: by the headings the curve is {_described(table, layout.pairs)}, "
            f"which is {own}; by the numbers it is {_described(table, rivals)}. {CHOOSE}"
        )


@np.errstate(all="ignore")
def find_layout(table: Table, options: ReadOptions, guess: bool, v_oc: np.ndarray) -> Layout | None:
    """None if the table holds no curves. With `guess`, columns need no known names.

    `v_oc` has the open-circuit voltages that the file states.
    """
    columns = table.columns
    numeric = [
        k for k, c in enumerate(columns) if c.filled >= min(2, len(table)) or c.cells is None
    ]

    def named(*quantities: str) -> list[int]:
        return _primary(table, [k for k in numeric if columns[k].label.quantity in quantities])

    voltages = named("voltage")
    currents, areas = _without_twins(table, named("current", "density"))
    if options.voltage_column is not None:
        voltages = _chosen(table, options.voltage_column)
    if options.current_column is not None:
        currents = _chosen(table, options.current_column)
        voltages = [k for k in voltages if k not in currents]
    as_voltage = set(voltages)
    currents = [k for k in currents if k not in as_voltage]
    given = None if options.id_column is None else _chosen(table, options.id_column)
    taken = {*voltages, *currents, *(given or [])}
    spare = [k for k in numeric if k not in taken and _could_be_curve(table, columns[k])]
    by_name = options.current_column is None
    if voltages and by_name and (not currents or _in_a_lettered_series(table, currents, spare)):
        varying = [k for k in spare if np.ptp(_finite(columns[k])) > 0 or len(spare) > 1]
        currents = sorted(currents + varying)

    def ids(pair: tuple[int, int], taken: set[int]) -> list[int]:
        return find_ids(table, pair, taken) if given is None else given

    if voltages and currents:
        own_ids = ids((voltages[0], currents[0]), {*voltages, *currents})
        named_layout = _weighed(table, options, voltages, currents, own_ids)
        if by_name and options.voltage_column is None:
            _refuse_a_rival(table, named_layout, numeric)
        named_layout.areas = areas
        return named_layout
    layout = None
    if guess and currents and len(spare) == 1:
        layout = Layout([(spare[0], i) for i in currents], guessed=True)
    elif guess and not voltages and not currents:
        layout = _unnamed(table, spare, v_oc)
    if layout:
        layout.ids = ids(layout.pairs[0], layout.in_curves)
    return layout
