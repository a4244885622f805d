"""Put measured curves in one convention: rising voltage, generated current positive."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pvjax.curves.artefacts import despiked, restore_signs
from pvjax.curves.clipping import find_clipped
from pvjax.curves.curves import Curves, facts_of, offsets_of, padded, points_of
from pvjax.curves.orientation import falling_sign, generates, looks_reversed
from pvjax.curves.sweeps import number_sweeps

SMALLEST_WIDTH = 32
VoltageRange = tuple[float | None, float | None]


class Cleaned(NamedTuple):
    """Oriented and sorted curves, one in each row, with NaN after each row's points."""

    points: dict[str, np.ndarray]  # voltage, current and any sigmas
    sweep: np.ndarray  # the sweep of each point; without columns if no curve has several
    lengths: np.ndarray
    dark: np.ndarray
    current_sign: np.ndarray  # what the given current was multiplied by
    voltage_sign: np.ndarray
    unsigned: np.ndarray  # whether the current was given as magnitudes
    clipped: np.ndarray
    left_out: np.ndarray  # how many points in all
    facts: dict[str, np.ndarray]


def buckets(curves: Curves) -> Iterator[tuple[np.ndarray, int]]:
    """Curves of like length, so that padding never doubles them, and the width of each set."""
    lengths = curves.lengths
    powers = np.ceil(np.log2(np.maximum(lengths, SMALLEST_WIDTH))).astype(int)
    for power in np.unique(powers):
        rows = np.flatnonzero(powers == power)
        yield rows, max(SMALLEST_WIDTH, int(lengths[rows].max()))


def _sort(points: dict[str, np.ndarray], rows: np.ndarray) -> None:
    order = np.argsort(points["voltage"][rows], axis=1, kind="stable")
    order += rows[:, None] * order.shape[1]
    for values in points.values():
        values[rows] = values.take(order)


def without(cleaned: Cleaned, unwanted: np.ndarray) -> Cleaned:
    """The curves with some points left out, and counted."""
    rows = np.flatnonzero(unwanted.any(axis=1))
    if not len(rows):
        return cleaned
    lost, order = unwanted.sum(axis=1), np.argsort(unwanted[rows], axis=1, kind="stable")

    def closed_up(values: np.ndarray) -> np.ndarray:
        values = values.copy()
        if values.size:
            values[rows] = np.take_along_axis(
                np.where(unwanted[rows], np.nan, values[rows]), order, 1
            )
        return values

    return cleaned._replace(
        points={name: closed_up(values) for name, values in cleaned.points.items()},
        sweep=closed_up(cleaned.sweep),
        lengths=cleaned.lengths - lost,
        left_out=cleaned.left_out + lost,
    )


def _signs(
    v: np.ndarray, i: np.ndarray, count: np.ndarray, stated_v: np.ndarray, stated_i: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The signs that put voltage and current in the convention, and which curves are then lit."""
    falling = falling_sign(v, i)
    if np.any(falling < 0):
        i = i * falling[:, None]
    lit, voltage_sign = generates(v, i, count), np.ones(len(v), int)
    voltage_sign[~lit] = np.where(looks_reversed(v[~lit], i[~lit]), -1, 1)
    voltage_sign = np.where(stated_v != 0, stated_v, voltage_sign)
    current_sign = np.where(stated_i != 0, stated_i, falling * voltage_sign)
    turned = np.flatnonzero((voltage_sign < 0) | (current_sign != falling))
    factors = voltage_sign[turned, None], (current_sign * falling)[turned, None]
    lit[turned] = generates(v[turned] * factors[0], i[turned] * factors[1], count[turned])
    return voltage_sign, current_sign, lit


@np.errstate(invalid="ignore", divide="ignore")
def clean(
    curves: Curves,
    rows: np.ndarray,
    width: int,
    dark: bool | None = None,
    voltage_range: VoltageRange | None = None,
) -> Cleaned:
    """Sort and orient some curves, see which are dark, and leave out what is not to be fitted."""
    points = {name: padded(curves, name, rows, width) for name in points_of(curves)}
    facts = {name: values[rows] for name, values in facts_of(curves).items()}
    v, i = points["voltage"], points["current"]
    count = offsets_of(curves)[rows + 1] - offsets_of(curves)[rows]

    unsorted = np.flatnonzero(np.any(v[:, 1:] < v[:, :-1], axis=1))
    if np.any(sweeps := number_sweeps(v[unsorted], facts["pooled"][unsorted] > 0)):
        points["sweep"] = np.zeros(v.shape)
        points["sweep"][unsorted] = sweeps
    _sort(points, unsorted)

    unsigned = restore_signs(v, i, np.where(facts["current_sign"] == 0, count, 0))
    calm = despiked(i, count)
    signs = _signs(v, calm, count, facts["voltage_sign"], facts["current_sign"])
    voltage_sign, current_sign, lit = signs
    v[voltage_sign < 0] *= -1
    i[current_sign < 0] *= -1
    _sort(points, np.flatnonzero(voltage_sign < 0))

    clipped = find_clipped(v, i, count, facts["compliance"])
    cleaned = Cleaned(
        sweep=points.pop("sweep", np.zeros((len(rows), 0))),
        points=points,
        lengths=count,
        dark=~lit if dark is None else np.full(len(rows), dark),
        current_sign=current_sign,
        voltage_sign=voltage_sign,
        unsigned=unsigned,
        clipped=np.count_nonzero(clipped, axis=1) + facts["clipped"],
        left_out=facts["clipped"] + facts["dropped"],
        facts=facts,
    )
    low, high = voltage_range or (None, None)
    if low is not None:
        clipped |= v < low
    if high is not None:
        clipped |= v > high
    return without(cleaned, clipped)


def in_sweep_order(cleaned: Cleaned, values: np.ndarray) -> np.ndarray:
    """A value for each point, with one sweep after the other."""
    if not cleaned.sweep.size:
        return values
    sweep = np.where(np.isnan(cleaned.points["voltage"]), np.inf, cleaned.sweep)
    return np.take_along_axis(values, np.argsort(sweep, axis=1, kind="stable"), axis=1)


def links(cleaned: Cleaned) -> np.ndarray:
    """In sweep order: whether each point but the first follows on from the one before it."""
    linked = ~np.isnan(cleaned.points["voltage"])[:, 1:]
    if cleaned.sweep.size:
        linked &= np.diff(in_sweep_order(cleaned, cleaned.sweep), axis=1) == 0
    return linked
