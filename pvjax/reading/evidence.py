"""What the numbers themselves say: is a pair of columns a sweep, and is a column made of others?"""

from itertools import combinations, permutations
from typing import Any, NamedTuple

import numpy as np

from pvjax.curves.sweeps import SHORTEST

LEVELS = 16  # medians along the voltage, which noise, spikes and a loop's two legs hardly move
MONOTONIC = 0.8  # the net change of those levels over all of their changes
CONSTANT = 0.02  # of its size: a monitor or a temperature varies no more during a sweep
NEAR_ZERO = 0.25  # of the largest current: a sweep that gets this near has seen its Voc
LIT = 0.1  # of the voltage range: how far from 0 V a lit curve's Voc is, at least
CLOSE = 2e-3  # of the largest value: what rounding to four digits leaves
SMOOTH = 0.8  # of the steps, that go on in the direction of the one before, in a swept column
AGREES = 0.05  # instruments differ by this much in how they interpolate, and round
STRAIGHT = 0.9  # of droop and sag together, which a straight line takes to 1
EVEN = 0.05  # of a step: a swept column's steps differ by no more, even when read back
MOST_COMPARED = 16  # columns among which sums are looked for, which bounds a wide table's time


class Behaviour(NamedTuple):
    """Of a current against a voltage, in their own units and with their own signs."""

    kind: str  # "lit", "sweep" (dark, dead or cut short), "constant" or "erratic"
    v_oc: float = np.nan
    i_sc: float = np.nan
    droop: float = np.nan  # the share of Isc that is lost at half of Voc
    sag: float = np.nan  # the share of Voc that is lost at half of Isc

    @property
    def has_knee(self) -> bool:
        """Whether it is lit, and no straight line such as a clock makes with a voltage."""
        return self.droop + self.sag < STRAIGHT

    @property
    def is_sweep(self) -> bool:
        return self.kind in ("lit", "sweep")

    def __str__(self) -> str:
        return {
            "lit": f"a lit sweep, with Voc {self.v_oc:.4g} and Isc {self.i_sc:.4g}",
            "sweep": "a sweep that delivers no power, or stops short",
            "constant": "constant",
            "erratic": "no sweep",
        }[self.kind]


def is_constant(values: np.ndarray) -> bool:
    values = values[np.isfinite(values)]
    return not len(values) or bool(np.ptp(values) <= CONSTANT * np.abs(values).max())


def is_swept(values: np.ndarray) -> bool:
    steps = np.sign(np.diff(values[np.isfinite(values)]))
    steps = steps[steps != 0]
    return len(steps) >= SHORTEST - 1 and bool(np.mean(steps[1:] == steps[:-1]) >= SMOOTH)


def evenly_spaced(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return len(steps) > 1 and steps[0] != 0 and bool(np.ptp(steps) < EVEN * abs(steps[0]))


def monotonic(values: np.ndarray) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) >= SHORTEST - 1 and bool(np.all(steps > 0) or np.all(steps < 0))


def counts_rows(values: np.ndarray) -> bool:
    """Whether they are 0, 1, 2, … or 1, 2, 3, …"""
    if len(values) < 3 or values[0] not in (0, 1):
        return False
    return bool(np.all(np.diff(values[np.isfinite(values)]) == 1))


def _without_spikes(i: np.ndarray) -> np.ndarray:
    """The median of each three points, which leaves a monotonic curve as it is."""
    before, after = i[:-2], i[2:]
    inner = np.clip(i[1:-1], np.minimum(before, after), np.maximum(before, after))
    return np.concatenate([i[:1], inner, i[-1:]])


@np.errstate(all="ignore")
def behaviour(v: np.ndarray, i: np.ndarray) -> Behaviour:
    """The same for the points in any order."""
    both = np.isfinite(v) & np.isfinite(i)
    order = np.lexsort((i[both], v[both]))
    v, i = v[both][order], i[both][order]
    if len(v) < SHORTEST or is_constant(v):
        return Behaviour("erratic")
    if is_constant(i):
        return Behaviour("constant")
    count = min(LEVELS, len(v))
    level = np.arange(len(v)) * count // len(v)
    middles = np.searchsorted(level, np.arange(count)) + np.bincount(level) // 2
    i = _without_spikes(i)
    levels = i[np.lexsort((i, level))[middles]]
    if abs(levels[-1] - levels[0]) <= MONOTONIC * np.abs(np.diff(levels)).sum():
        return Behaviour("erratic")
    i_sc = float(np.interp(0, v, i))
    if abs(v[0]) > abs(v[-1]) and np.all(i[v > 0] * i_sc > 0):  # the leads are swapped
        v, i = -v[::-1], i[::-1]
    left = np.flatnonzero(i * i_sc > 0)
    last = min(int(left.max(initial=0)), len(v) - 2)
    v_oc = v[last] + (v[last + 1] - v[last]) * i[last] / (i[last] - i[last + 1])
    v_oc = v_oc if np.isfinite(v_oc) else v[last]
    reaches = abs(i[-1]) < NEAR_ZERO * abs(i_sc) or i[-1] * i_sc < 0
    if reaches and v_oc > LIT * np.ptp(v) and v[0] < v_oc / 2:
        share = np.minimum.accumulate(i / i_sc)
        droop, sag = 1 - np.interp(v_oc / 2, v, share), 1 - np.interp(-1 / 2, -share, v) / v_oc
        return Behaviour("lit", float(v_oc), abs(i_sc), float(droop), float(sag))
    return Behaviour("sweep")


@np.errstate(all="ignore")
def ratio(a: np.ndarray, b: np.ndarray) -> float | None:
    """a/b, if the two are in proportion."""
    both = np.isfinite(a) & np.isfinite(b)
    a, b = a[both], b[both]
    if len(a) < 3 or not np.any(a) or not np.any(b):
        return None
    factor = float(a @ b / (b @ b))
    return factor if np.max(np.abs(a - factor * b)) < CLOSE * np.max(np.abs(a)) else None


def is_power(column: np.ndarray, v: np.ndarray, i: np.ndarray) -> bool:
    return bool(ratio(column, v * i) or ratio(np.abs(column), np.abs(v * i)))


@np.errstate(all="ignore")
def agree(ours: Any, theirs: np.ndarray) -> bool:
    """Whether any of our key points meets any of those that a file states."""
    return bool(np.any(np.abs(np.reshape(ours, (-1, 1)) / theirs - 1) < AGREES))


def are_alike(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two columns would give the same curve, as a set point and its reading do."""
    return bool(
        np.nanmax(np.abs(a - b), initial=0) <= CONSTANT / 2 * np.nanmax(np.abs(a), initial=0)
    )


def sums(columns: dict[int, np.ndarray]) -> set[int]:
    """The columns of which one is the sum or the difference of two others."""
    telling = [k for k, x in columns.items() if np.any(np.nan_to_num(x))][:MOST_COMPARED]
    found: set[int] = set()
    for trio in combinations(telling, 3):
        a, b, c = (np.nan_to_num(columns[k]) for k in trio)
        sizes = [np.abs(x).max() for x in (a, b, c)]
        # Each must count, so that two like columns and a tiny one are not a sum.
        limit = min(CLOSE * max(sizes), CONSTANT * min(sizes))
        if any(np.abs(a + s * b + t * c).max() < limit for s in (1, -1) for t in (1, -1)):
            found |= set(trio)
    return found


def products(columns: dict[int, np.ndarray]) -> set[int]:
    """The columns that are the product of two others, and so are powers."""
    few = [k for k, x in columns.items() if not is_constant(x)][: MOST_COMPARED // 2]
    trios = ((p, v, i) for p, v, i in permutations(few, 3) if v < i)
    return {p for p, v, i in trios if is_power(columns[p], columns[v], columns[i])}
