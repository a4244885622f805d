"""Split a trace that sweeps the voltage more than once."""

import numpy as np

SHORTEST = 5  # points in a sweep
RETREAT = 0.3  # of the voltage span: a turn by less is noise or a settling step
LEAST_SPAN = 0.6  # of it, that each sweep covers; shorter legs are parts of one curve
COVERED = 0.9  # of the points, that lie in sweeps; shuffled points form few long legs
SHORT = 20  # points: so short a leg can arise by chance, so it must run one way throughout
STRAIGHT = 1.1  # times its span, which such a leg may travel
TRAVEL = 1.5  # times the span: a trace that moves less cannot hold two sweeps


def _turns(v: list[float], threshold: float) -> list[int]:
    """The first point, each extreme from which v then retreats by `threshold`, and the last."""
    turns, low, high, direction = [0], 0, 0, 0
    for k, value in enumerate(v):
        low, high = k if value < v[low] else low, k if value > v[high] else high
        if direction <= 0 and value - v[low] > threshold:
            if direction:
                turns.append(low)
            direction, high = 1, k
        elif direction >= 0 and v[high] - value > threshold:
            if direction:
                turns.append(high)
            direction, low = -1, k
    return [*turns, len(v) - 1]


def _starts(v: np.ndarray) -> list[int]:
    """Where each sweep starts. Points in no order, or sweeps that do not overlap, are one."""
    span, values = float(np.ptp(v)), v.tolist()
    turns = _turns(values, RETREAT * span)
    legs = [(a, b) for a, b in zip(turns, turns[1:]) if b - a + 1 >= SHORTEST]
    covered = sum(b - a + 1 for a, b in legs)
    if covered < COVERED * len(v) or any(
        abs(values[b] - values[a]) < LEAST_SPAN * span for a, b in legs
    ):
        return [0]
    if any(
        b - a < SHORT
        and np.abs(np.diff(v[a : b + 1])).sum() > STRAIGHT * abs(values[b] - values[a])
        for a, b in legs
    ):
        return [0]
    return [0, *(max(a, before + 1) for (_, before), (a, _) in zip(legs, legs[1:]))]


def split_sweeps(
    v: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, dict[int, str]]:
    """For traces laid end to end: each sweep's length and trace, and a name for the split ones."""
    offsets = np.concatenate([[0], np.cumsum(lengths)])
    long = np.flatnonzero(lengths >= 2 * SHORTEST - 1)
    cuts: dict[int, list[int]] = {}
    if len(long):
        steps = np.zeros(len(v))
        np.abs(np.subtract(v[1:], v[:-1], out=steps[:-1]), out=steps[:-1])
        steps[offsets[1:][lengths > 0] - 1] = 0
        first, keep = offsets[:-1][lengths > 0], lengths[lengths > 0] >= 2 * SHORTEST - 1
        travel = np.add.reduceat(steps, first)
        span = np.maximum.reduceat(v, first) - np.minimum.reduceat(v, first)
        for k in long[(travel > TRAVEL * span)[keep]]:
            cuts[int(k)] = _starts(v[offsets[k] : offsets[k + 1]])
    counts = np.ones(len(lengths), int)
    counts[list(cuts)] = [len(starts) for starts in cuts.values()]
    owner, place = np.repeat(np.arange(len(lengths)), counts), np.cumsum(counts) - counts
    new, names = lengths[owner], {}
    for k, starts in cuts.items():
        ends = [*starts[1:], lengths[k]]
        new[place[k] : place[k] + len(starts)] = np.subtract(ends, starts)
        rising = [v[offsets[k] + b - 1] > v[offsets[k] + a] for a, b in zip(starts, ends)]
        for n, up in enumerate(rising if len(starts) > 1 else []):
            loop = len(starts) == 2 and rising[0] != rising[1]
            names[int(place[k]) + n] = (
                ("forward" if up else "reverse") if loop else f"sweep {n + 1}"
            )
    return new, owner, names


def number_sweeps(v: np.ndarray, pooled: np.ndarray) -> np.ndarray:
    """For curves in rows padded with NaN, the sweep that each point is in, counted from 0."""
    sweep = np.zeros(v.shape)
    sweep[pooled, 1:] = np.cumsum(v[pooled, 1:] < v[pooled, :-1], axis=1)
    present = ~np.isnan(v) & ~pooled[:, None]
    lengths, owner, _ = split_sweeps(v[present], present.sum(axis=1))
    sweep[present] = np.repeat(np.arange(len(owner)) - np.searchsorted(owner, owner), lengths)
    return sweep
