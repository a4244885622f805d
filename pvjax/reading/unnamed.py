"""The layout that a table's numbers propose, where no heading names a voltage or a current."""

from itertools import permutations

import numpy as np

from pvjax.reading import evidence
from pvjax.reading.ids import find_ids
from pvjax.reading.labels import CURVE_QUANTITIES
from pvjax.reading.layouts import (
    Layout,
    Numbers,
    Pair,
    chosen,
    could_be_curve,
    described,
    heading,
    numeric_columns,
)
from pvjax.reading.options import ReadOptions
from pvjax.reading.refusals import CHOOSE, NoCurves, Unclear
from pvjax.reading.tables import Table

MOST_UNNAMED = 16  # columns among which every pair is tried
LEAST_SAG = 0.02  # ln 2·nkT/Voc, by which even an ideal diode's voltage falls at half of Isc


def is_voltage_of(numbers: Numbers, v: int, i: int) -> bool:
    """Whether v, and not i, is the voltage of a lit sweep.

    With its axes swapped a curve is much like one too. But it is the voltage that a source
    steps and that is written first, and a cell holds its current better than its voltage.
    """
    found = numbers.behaviour(v, i)
    if not found.has_knee or numbers.is_stepped(i):
        return False
    return numbers.is_stepped(v) or (v < i and found.droop < found.sag)


def lit_pairs(numbers: Numbers, among: list[int]) -> list[Pair]:
    """Every way to read two of some columns as a lit sweep, whichever of them is the voltage."""
    if len(among) > MOST_UNNAMED:
        return []
    powers = evidence.products({k: numbers[k] for k in among})
    pairs = permutations((k for k in among if k not in powers), 2)
    return [pair for pair in pairs if numbers.behaviour(*pair).has_knee]


def in_blocks(numbers: Numbers, among: list[int]) -> Layout:
    """Read from the left: each voltage, and after it its lit currents."""
    pairs: list[Pair] = []
    powers, voltage = {}, None
    for k, after in zip(among, [*among[1:], None]):
        if pairs and evidence.is_power(numbers[k], *(numbers[x] for x in pairs[-1])):
            powers[k] = f"the voltage times {heading(numbers.table, pairs[-1][1])}"
        elif after is not None and is_voltage_of(numbers, k, after):
            voltage = k
        elif voltage is not None and numbers.behaviour(voltage, k).has_knee:
            pairs.append((voltage, k))
    return Layout(pairs, set_aside=powers)


def _without_repeat(numbers: Numbers, layout: Layout) -> Layout:
    """A second block that gives the first again in other units is no further curves."""
    half = len(layout.pairs) // 2
    first, second = layout.pairs[:half], layout.pairs[half:]
    twins = [(a, b) for (_, a), (_, b) in zip(first, second)]
    ratios = [evidence.ratio(numbers[a], numbers[b]) or np.nan for a, b in twins]
    if half < 2 or len(second) > half or not np.allclose(ratios, ratios[0], evidence.CLOSE):
        return layout
    again = {b: f"{heading(numbers.table, a)} in another unit" for a, b in twins}
    return Layout(first, set_aside=layout.set_aside | again)


def _meets(numbers: Numbers, pair: Pair, v_oc: np.ndarray) -> bool:
    return evidence.agree(numbers.behaviour(*pair).v_oc, v_oc)


def _of_many(numbers: Numbers, spare: list[int], v_oc: np.ndarray) -> Layout:
    """Blocks that explain every column, or else the only two columns that make a lit sweep."""
    table, blocks = numbers.table, in_blocks(numbers, spare)
    if len(blocks.pairs) > 1 and {*spare} <= {*blocks.in_curves, *blocks.set_aside}:
        if all(_meets(numbers, pair, v_oc) for pair in blocks.pairs):
            return _without_repeat(numbers, blocks)
        if len(blocks.in_curves) == 2 * len(blocks.pairs):
            return blocks
    pairs = lit_pairs(numbers, spare)
    pairs = [pair for pair in pairs if _meets(numbers, pair, v_oc)] or pairs
    upright = [pair for pair in pairs if is_voltage_of(numbers, *pair)]
    if len({frozenset(pair) for pair in pairs}) == 1 and upright:
        return Layout(upright[:1])
    if pairs:
        pairs = upright + [x for x in pairs if x not in upright and x[::-1] not in upright]
        raise Unclear(
            f"line {table.line}: the curve could be {described(table, pairs)}. {CHOOSE}", table
        )
    raise NoCurves(
        f"line {table.line}: the table has {len(spare)} columns of numbers, and no header "
        f"says which are voltage and current. {CHOOSE}",
        table,
    )


def _of_two(numbers: Numbers, first: int, second: int) -> Layout:
    """Two bare columns are voltage and current, unless their numbers say the opposite."""
    found, table = numbers.behaviour(first, second), numbers.table
    is_too_sharp = found.sag < min(LEAST_SAG, found.droop / 2)
    if (is_too_sharp or numbers.is_stepped(second)) and not numbers.is_stepped(first):
        raise NoCurves(
            f"line {table.line}: the columns are not named, and it is the second that behaves "
            f"like a voltage, so either could be the voltage. {CHOOSE}",
            table,
        )
    return Layout([(first, second)])


def unnamed_layout(table: Table, options: ReadOptions, v_oc: np.ndarray) -> Layout | None:
    """None if the table has no two such columns. `v_oc` has those that the file states."""
    columns, numeric = table.columns, numeric_columns(table)
    ids = None if options.id_column is None else chosen(table, options.id_column)
    spare = [k for k in numeric if k not in (ids or []) and could_be_curve(table, columns[k])]
    is_named = any(columns[k].label.quantity in CURVE_QUANTITIES for k in numeric)
    if len(spare) == 3 and evidence.is_power(*(columns[spare[k]].numbers for k in (2, 0, 1))):
        spare = spare[:2]
    if is_named or options.chooses_columns or len(spare) < 2:
        return None
    numbers = Numbers(table, ids or [])
    layout = _of_two(numbers, *spare) if len(spare) == 2 else _of_many(numbers, spare, v_oc)
    layout.ids = find_ids(table, layout.pairs[0], layout.in_curves) if ids is None else ids
    layout.guessed = True
    return layout
