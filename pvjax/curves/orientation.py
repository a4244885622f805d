"""Recognise a curve's sign convention, and whether it is lit.

Every circuit's current falls as its voltage rises, which fixes the product of the two signs. The
side on which the diode conducts is the positive one.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from pvjax.curves.artefacts import LONGEST_RUN, calmed
from pvjax.curves.rows import (
    Mask,
    PerCurve,
    PerPoint,
    highest,
    interpolated,
    largest,
    lowest,
    median,
    noise_of,
    quietest_step,
)

FLAT = 0.01  # variance over the squared mean, below which the current has no trend to trust
CLEAR = 8  # times the noise, which normal noise does not span in 10,000 points
# Currents at 0 V, as shares of the largest current.
CLEARLY_LIT = 0.1  # no noise is this large
LARGEST_OFFSET = 0.01  # nor is any meter's offset as large as this
USUAL_OFFSET = 1e-5  # a good meter's, on the range of that current; light that dim looks the same
LEAST_REACH = 0.02  # of the top voltage; in a leaky cell an offset gives power only very near 0 V
ABOVE_NOISE = 2  # times the noise; a smaller photocurrent is lost in it
STEEPEST_END = 1000  # times the calm readings, beyond which the last few are taken as an overload
RECTIFIES = 2  # times the conductance on the other side, at which one side is the conducting one
Signs = Int[np.ndarray, " curves"]


class Orientation(NamedTuple):
    """What the given voltages and currents are to be multiplied by, and which curves are lit."""

    voltage_sign: Signs
    current_sign: Signs
    lit: Mask


class _Calm(NamedTuple):
    """A curve whose gross errors cannot mislead."""

    voltage: PerPoint
    current: PerPoint
    size: PerCurve  # the largest current
    noise: PerCurve

    def times(self, voltage_sign: Any, current_sign: Any) -> "_Calm":
        v, i = (self.voltage.T * voltage_sign).T, (self.current.T * current_sign).T
        return self._replace(voltage=v, current=i)


def sign_of_trend(mean_v: Any, mean_i: Any, covariance: Any, variance_i: Any) -> Any:
    """+1 where the current falls as the voltage rises, as a generator's does, and else -1.

    Takes the moments of the points, as NumPy or JAX arrays.
    """
    xp = mean_i.__array_namespace__()
    # A sweep that stops before the knee has no trend to trust, but it does deliver power.
    flat = variance_i < FLAT * mean_i**2
    return xp.where(xp.where(flat, mean_v * mean_i >= 0, covariance <= 0), 1, -1)


def _moments(v: PerPoint, i: PerPoint, count: np.ndarray) -> tuple[PerCurve, ...]:
    v, i = np.nan_to_num(v), np.nan_to_num(i)
    mean_v, mean_i = v.sum(axis=1) / count, i.sum(axis=1) / count
    covariance = np.vecdot(v, i) / count - mean_v * mean_i
    return mean_v, mean_i, covariance, np.vecdot(i, i) / count - mean_i**2


def _calmest(v: PerPoint, i: PerPoint, count: np.ndarray) -> _Calm:
    """The most robust view of each curve that still shows a trend. A sparse knee needs its ends."""
    # Where points are few, most of their roughness is the curve's own.
    noise, view = np.nan_to_num(np.fmin(noise_of(v, i), quietest_step(i))), i
    for run in (1, LONGEST_RUN):
        calm = calmed(i, count, run)
        _, mean, _, variance = _moments(v, calm, count)
        has_trend = (variance >= FLAT * mean**2) & (highest(calm) - lowest(calm) > CLEAR * noise)
        view = np.where(has_trend[:, None], calm, view)
    return _Calm(v, view, np.minimum(largest(i), STEEPEST_END * largest(view)), noise)


def _photocurrent(curve: _Calm) -> PerCurve:
    """For falling curves: the current near 0 V as a share of the largest, or 0 if it is no light's.

    That is judged by how far the curve delivers power, and by its noise.
    """
    v, i = curve.voltage, curve.current
    reach = highest(np.where((v > 0) & (i > 0), v, 0))
    first_half = (v >= 0) & (v <= (lowest(np.where(v > 0, v, np.nan)) + reach)[:, None] / 2)
    level = median(np.where(first_half, i, np.nan))
    clear = highest(np.where(v > 0, i, 0)) >= CLEARLY_LIT * curve.size
    level = np.where(clear, curve.size, np.where(level > ABOVE_NOISE * curve.noise, level, 0))
    return np.where(reach > LEAST_REACH * highest(v), level / curve.size, 0)


def _conducting_side(curve: _Calm, forward: PerCurve, backward: PerCurve) -> Signs:
    """+1 or -1 for the side that conducts clearly better up to these distances from 0 V, or 0."""
    at_zero, ahead, behind = (
        interpolated(curve.voltage, curve.current, x) for x in (0 * forward, forward, -backward)
    )
    ahead, behind = at_zero - ahead, behind - at_zero
    positive = (ahead > CLEAR * curve.noise) & (ahead * backward > RECTIFIES * behind * forward)
    negative = (behind > CLEAR * curve.noise) & (behind * forward > RECTIFIES * ahead * backward)
    return positive.astype(int) - negative


def _is_reversed(curve: _Calm, may_be_lit: bool) -> Mask:
    """For falling curves: are the leads swapped?"""
    low, high = lowest(curve.voltage), highest(curve.voltage)
    # Over the whole sweep a breakdown may outdo the diode, but not at the same voltage.
    overall = _conducting_side(curve, high, -low)
    side_by_side = _conducting_side(curve, np.minimum(high, -low), np.minimum(high, -low))
    light, light_if_reversed = (may_be_lit * _photocurrent(curve.times(s, s)) for s in (1, -1))
    evidence = [  # the strongest first
        (low >= 0, False),
        (light > LARGEST_OFFSET, False),
        ((light_if_reversed > LARGEST_OFFSET) | (high <= 0), True),
        ((overall > 0) | (side_by_side > 0), False),
        (overall < 0, True),
        (light_if_reversed > np.maximum(USUAL_OFFSET, light), True),
    ]
    return np.select([seen for seen, _ in evidence], [says for _, says in evidence], False)


@np.errstate(invalid="ignore", divide="ignore")
def orient(
    v: PerPoint,
    i: PerPoint,
    count: np.ndarray,
    stated_voltage_sign: Signs,
    stated_current_sign: Signs,
    dark: bool | None,
) -> Orientation:
    """Orient sorted curves. A stated sign of 0, and `dark=None`, leave it to the points."""
    curve = _calmest(v, i, count)
    falling = sign_of_trend(*_moments(v, curve.current, count))
    voltage_sign = np.where(_is_reversed(curve.times(1, falling), not dark), -1, 1)
    voltage_sign = np.where(stated_voltage_sign != 0, stated_voltage_sign, voltage_sign)
    current_sign = np.where(stated_current_sign != 0, stated_current_sign, falling * voltage_sign)
    lit = _photocurrent(curve.times(voltage_sign, current_sign)) > USUAL_OFFSET
    return Orientation(
        voltage_sign, current_sign, lit if dark is None else np.full(len(v), not dark)
    )


@np.errstate(invalid="ignore", divide="ignore")
def meter_offset(v: PerPoint, i: PerPoint) -> PerCurve:
    """A dark curve's reading at 0 V, where no circuit has any current.

    It is NaN if the sweep stays away from 0 V, or if the reading is too large for an offset.
    """
    offset = interpolated(v, i, np.zeros(len(v)))
    gap = np.where(lowest(v) > 0, lowest(v), -highest(v))
    reaches = gap <= LEAST_REACH * largest(v)
    return np.where(reaches & (np.abs(offset) <= LARGEST_OFFSET * largest(i)), offset, np.nan)
