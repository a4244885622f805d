"""The layout that a table's headings, or the user's options, propose."""

import re
from bisect import bisect
from itertools import permutations

import numpy as np

from pvjax.curves.sweeps import SHORTEST
from pvjax.reading import evidence
from pvjax.reading.ids import find_ids
from pvjax.reading.labels import TERMINAL
from pvjax.reading.layouts import (
    LISTED,
    RANK,
    Layout,
    Numbers,
    chosen,
    could_be_curve,
    finite,
    heading,
    numeric_columns,
)
from pvjax.reading.options import ReadOptions
from pvjax.reading.refusals import CHOOSE, Unclear
from pvjax.reading.tables import Column, Table

NEAREST = 4  # columns on each side that a current is compared with, which keeps the time linear


def _primary(table: Table, found: list[int]) -> list[int]:
    """Of several candidates, those that are no set point, average or one figure for each curve."""

    def is_minor(column: Column) -> bool:
        changes = int(np.count_nonzero(np.diff(finite(column))))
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

    def rank(v: int) -> int:
        return min(RANK[numbers.behaviour(v, i).kind] for i in _near(currents, v)[:2])

    # One current is that of the voltage which makes it a lit sweep. Of several, some may be dark.
    worst = min(RANK["sweep"], *map(rank, voltages)) if len(currents) == 1 else RANK["sweep"]
    good = sorted(
        (k for k in voltages if rank(k) <= worst),
        key=lambda k: "meas" not in columns[k].label.text.lower(),
    )
    for k in voltages if good else []:
        if k not in good:
            # Numbered alike, it may be the voltage of a curve whose current is missing.
            if evidence.is_constant(numbers[k]) or not _numbered_alike(numbers.table, k, good[0]):
                reasons[k] = "it is not the voltage of a current's sweep"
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
        raise Unclear(f"line {table.line}: {names} could each be the voltage. {CHOOSE}", table)
    return pairs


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


def named_layout(table: Table, options: ReadOptions) -> Layout | None:
    """None unless voltages or currents are named, and the other columns are plainly the rest."""
    columns, numeric = table.columns, numeric_columns(table)

    def named(*quantities: str) -> list[int]:
        return _primary(table, [k for k in numeric if columns[k].label.quantity in quantities])

    voltages = named("voltage")
    currents, areas = _without_twins(table, named("current", "density"))
    if options.voltage_column is not None:
        voltages = chosen(table, options.voltage_column)
    if options.current_column is not None:
        currents = chosen(table, options.current_column)
        voltages = [k for k in voltages if k not in currents]
    as_voltage = set(voltages)
    currents = [k for k in currents if k not in as_voltage]
    ids = None if options.id_column is None else chosen(table, options.id_column)
    taken = {*voltages, *currents, *(ids or [])}
    spare = [k for k in numeric if k not in taken and could_be_curve(table, columns[k])]

    lacks_currents = not currents or _in_a_lettered_series(table, currents, spare)
    if voltages and lacks_currents and options.current_column is None:
        varying = [k for k in spare if np.ptp(finite(columns[k])) > 0 or len(spare) > 1]
        currents = sorted(currents + varying)
    is_guess = not voltages and len(spare) == 1
    voltages = spare if is_guess else voltages
    if not (voltages and currents):
        return None
    if ids is None:
        ids = find_ids(table, (voltages[0], currents[0]), {*voltages, *currents})
    layout = _weighed(table, options, voltages, currents, ids)
    layout.guessed, layout.areas = is_guess, areas
    return layout
