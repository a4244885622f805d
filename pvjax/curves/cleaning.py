"""Put measured curves in one convention: rising voltage, generated current positive."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pvjax.curves.clipping import find_clipped
from pvjax.curves.curves import Curves, facts_of, offsets_of, padded, points_of
from pvjax.curves.orientation import falling_sign, generates, looks_reversed

SMALLEST_WIDTH = 32


class Cleaned(NamedTuple):
    """Oriented and sorted curves, one in each row, with NaN after each row's points."""

    points: dict[str, np.ndarray]  # voltage, current and any sigmas
    lengths: np.ndarray
    dark: np.ndarray
    current_sign: np.ndarray  # what the given current was multiplied by
    voltage_sign: np.ndarray
    clipped: np.ndarray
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
    for values in points.values():
        values[rows] = np.take_along_axis(values[rows], order, axis=1)


def _orient(
    v: np.ndarray, i: np.ndarray, stated_v: np.ndarray, stated_i: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Turn v and i round in place where needed. Gives their signs, and which curves are lit."""
    falling = falling_sign(v, i)
    i *= falling[:, None]
    lit, voltage_sign = generates(v, i), np.ones(len(v), int)
    voltage_sign[~lit] = np.where(looks_reversed(v[~lit], i[~lit]), -1, 1)
    voltage_sign = np.where(stated_v != 0, stated_v, voltage_sign)
    current_sign = np.where(stated_i != 0, stated_i, falling * voltage_sign)
    turned = np.flatnonzero((voltage_sign < 0) | (current_sign != falling))
    v[turned] *= voltage_sign[turned, None]
    i[turned] *= (current_sign * falling)[turned, None]
    lit[turned] = generates(v[turned], i[turned])
    return voltage_sign, current_sign, lit


@np.errstate(invalid="ignore", divide="ignore")
def clean(curves: Curves, rows: np.ndarray, width: int, dark: bool | None = None) -> Cleaned:
    """Orient and sort some curves, leave out their clipped points, and see which are dark."""
    points = {name: padded(curves, name, rows, width) for name in points_of(curves)}
    facts = {name: values[rows] for name, values in facts_of(curves).items()}
    v, i = points["voltage"], points["current"]
    count = offsets_of(curves)[rows + 1] - offsets_of(curves)[rows]

    voltage_sign, current_sign, lit = _orient(v, i, facts["voltage_sign"], facts["current_sign"])
    _sort(points, np.flatnonzero(np.any(v[:, 1:] < v[:, :-1], axis=1)))

    clipped = find_clipped(v, i, count, facts["compliance"])
    lost = np.count_nonzero(clipped, axis=1)
    if lost.any():
        for values in points.values():
            values[clipped] = np.nan
        _sort(points, np.flatnonzero(lost))
    is_dark = ~lit if dark is None else np.full(len(rows), dark)
    total = lost + facts["clipped"]
    return Cleaned(points, count - lost, is_dark, current_sign, voltage_sign, total, facts)
