"""Put measured curves in one convention: rising voltage, generated current positive."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from pvjax.curves.artefacts import calmed, restore_signs
from pvjax.curves.clipping import find_clipped
from pvjax.curves.curves import Curves, facts_of, offsets_of, padded, points_of
from pvjax.curves.orientation import meter_offset, orient
from pvjax.curves.rows import closed_up
from pvjax.curves.sweeps import number_sweeps

SMALLEST_WIDTH = 32
FEW_POINTS = 2**15  # with their padding: so few cost less than the overhead of a second set
VoltageRange = tuple[float | None, float | None]
ONE_WAY = 0.8  # a rank correlation that noise leaves, and that two sweeps or a shuffle do not reach


class Cleaned(NamedTuple):
    """Oriented and sorted curves, one in each row, with NaN after each row's points."""

    points: dict[str, Float[np.ndarray, "curves points"]]  # voltage, current and any sigmas
    sweep: Float[np.ndarray, "curves _"]  # of each point; without columns if no curve has several
    lengths: Int[np.ndarray, " curves"]
    dark: Bool[np.ndarray, " curves"]
    current_sign: Int[np.ndarray, " curves"]  # what the given current was multiplied by
    voltage_sign: Int[np.ndarray, " curves"]
    direction: Int[np.ndarray, " curves"]  # 1 if swept upwards, -1 if downwards, and else 0
    unsigned: Bool[np.ndarray, " curves"]  # whether the current was given as magnitudes
    offset: Float[np.ndarray, " curves"]  # taken off the currents, or NaN if none is to be fitted
    clipped: Int[np.ndarray, " curves"]  # how many points
    left_out: Int[np.ndarray, " curves"]  # how many in all
    facts: dict[str, np.ndarray]


def buckets(curves: Curves) -> Iterator[tuple[np.ndarray, int]]:
    """Curves of like length, so that padding costs little, and the width of each set."""
    lengths = curves.lengths
    powers = np.ceil(np.log2(np.maximum(lengths, SMALLEST_WIDTH))).astype(int)
    if len(lengths) * lengths.max(initial=0) <= FEW_POINTS:
        powers[:] = 0
    for power in np.flatnonzero(np.bincount(powers)):
        rows = np.flatnonzero(powers == power)
        yield rows, max(SMALLEST_WIDTH, int(lengths[rows].max()))


def _sort(points: dict[str, np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Sort some rows in place, and say where each of their points was."""
    order = np.argsort(points["voltage"][rows], axis=1, kind="stable")
    places = order + rows[:, None] * order.shape[1]
    for values in points.values():
        values[rows] = values.take(places)
    return order


def _direction(order: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """By Spearman's correlation of the voltage with time. Padding does not move in a sort."""
    moved, n = order - np.arange(order.shape[1], dtype=float), lengths.astype(float)
    correlation = 1 - 6 * np.einsum("ij,ij->i", moved, moved) / (n**3 - n)
    return np.sign(correlation) * (np.abs(correlation) > ONE_WAY)


def without(cleaned: Cleaned, unwanted: np.ndarray) -> Cleaned:
    """The curves with some points left out, and counted."""
    rows = np.flatnonzero(unwanted.any(axis=1))
    if not len(rows):
        return cleaned
    lost = unwanted.sum(axis=1)

    def rest(values: np.ndarray) -> np.ndarray:
        values = values.copy()
        if values.size:
            values[rows] = closed_up(values[rows], unwanted[rows])
        return values

    return cleaned._replace(
        points={name: rest(values) for name, values in cleaned.points.items()},
        sweep=rest(cleaned.sweep),
        lengths=cleaned.lengths - lost,
        left_out=cleaned.left_out + lost,
    )


def in_voltage_order(curves: Curves, rows: Int[np.ndarray, " curves"], width: int) -> Cleaned:
    """Some curves, sorted and nothing more: all count as lit, and as having the right signs."""
    points = {name: padded(curves, name, rows, width) for name in points_of(curves)}
    facts = {name: values[rows] for name, values in facts_of(curves).items()}
    v, count = points["voltage"], len(rows)
    lengths = offsets_of(curves)[rows + 1] - offsets_of(curves)[rows]
    direction = np.ones(count, int)
    unsorted = np.flatnonzero(np.any(v[:, 1:] < v[:, :-1], axis=1))
    if len(unsorted):
        if np.any(sweeps := number_sweeps(v[unsorted], facts["pooled"][unsorted] > 0)):
            points["sweep"] = np.zeros(v.shape)
            points["sweep"][unsorted] = sweeps
        direction[unsorted] = _direction(_sort(points, unsorted), lengths[unsorted])
    return Cleaned(
        sweep=points.pop("sweep", np.zeros((count, 0))),
        points=points,
        lengths=lengths,
        direction=np.where(facts["pooled"] > 0, 0, direction),
        dark=np.zeros(count, bool),
        current_sign=np.ones(count, int),
        voltage_sign=np.ones(count, int),
        unsigned=np.zeros(count, bool),
        offset=np.full(count, np.nan),
        clipped=facts["clipped"],
        left_out=facts["clipped"] + facts["dropped"],
        facts=facts,
    )


def with_current_sign(curves: Cleaned, sign: Int[np.ndarray, " curves"]) -> Cleaned:
    """Sorted curves with their currents multiplied by `sign`."""
    if np.all(sign > 0):
        return curves
    current = curves.points["current"] * sign[:, None]
    return curves._replace(points=curves.points | {"current": current}, current_sign=sign)


@np.errstate(invalid="ignore", divide="ignore")
def corrected(
    curves: Cleaned, dark: bool | None = None, voltage_range: VoltageRange | None = None
) -> Cleaned:
    """Orient sorted curves, see which are dark, and leave out what is not to be fitted."""
    points = {name: x.copy() for name, x in curves.points.items()}
    if curves.sweep.size:
        points["sweep"] = curves.sweep.copy()
    v, i, count, facts = points["voltage"], points["current"], curves.lengths, curves.facts

    unsigned = restore_signs(v, i, np.where(facts["current_sign"] == 0, count, 0))
    stated = facts["voltage_sign"], facts["current_sign"]
    voltage_sign, current_sign, lit = orient(v, i, count, *stated, dark)
    v[voltage_sign < 0] *= -1
    i[current_sign < 0] *= -1
    _sort(points, np.flatnonzero(voltage_sign < 0))

    unwanted = find_clipped(v, i, count, facts["compliance"])
    oriented = curves._replace(
        sweep=points.pop("sweep", curves.sweep),
        points=points,
        dark=~lit,
        current_sign=current_sign,
        voltage_sign=voltage_sign,
        direction=curves.direction * voltage_sign,
        unsigned=unsigned,
        clipped=curves.clipped + np.count_nonzero(unwanted, axis=1),
    )
    low, high = voltage_range or (None, None)
    if low is not None:
        unwanted |= v < low
    if high is not None:
        unwanted |= v > high
    return without(oriented, unwanted)


def without_offset(curves: Cleaned) -> Cleaned:
    """Take a first estimate of the meter's offset off the dark curves. Their fits refine it."""
    if not curves.dark.any():
        return curves
    v, i = curves.points["voltage"], curves.points["current"]
    offset = np.where(curves.dark, meter_offset(v, calmed(i, curves.lengths, 1)), np.nan)
    points = curves.points | {"current": i - np.nan_to_num(offset)[:, None]}
    return curves._replace(points=points, offset=offset)


def clean(
    curves: Curves,
    rows: Int[np.ndarray, " curves"],
    width: int,
    dark: bool | None = None,
    voltage_range: VoltageRange | None = None,
) -> Cleaned:
    """Some curves, sorted and then corrected."""
    return corrected(in_voltage_order(curves, rows, width), dark, voltage_range)


def sweep_by_sweep(
    cleaned: Cleaned,
) -> tuple[dict[str, Float[np.ndarray, "curves places"]], Int[np.ndarray, " curves"]]:
    """The points with one sweep after the other and a NaN between them, and each row's length."""
    present = ~np.isnan(cleaned.points["voltage"])
    sweep = np.where(present, cleaned.sweep, np.inf)
    order = np.argsort(sweep, axis=1, kind="stable")
    rows, ranks = np.nonzero(present)
    source = order[rows, ranks]
    places = ranks + sweep[rows, source].astype(int)
    lengths = np.zeros(len(present), int)
    np.maximum.at(lengths, rows, places + 1)
    points = {name: np.full((len(present), lengths.max()), np.nan) for name in cleaned.points}
    for name, values in points.items():
        values[rows, places] = cleaned.points[name][rows, source]
    return points, lengths
