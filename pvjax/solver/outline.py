"""What three passes over a curve's points show, with no model: its sign, size and oddities."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int
from pvjax_kernels.tiles import Reduction, Tile, highest, lowest, tally, total

from pvjax.curves import measured
from pvjax.curves.artefacts import NEAR_ZERO, SHORTEST_TAIL
from pvjax.curves.clipping import LEVEL
from pvjax.curves.orientation import CLEARLY_LIT, LEAST_REACH, sign_of_trend
from pvjax.models.model import KeyPoints
from pvjax.solver.sweep import PLACE, Sweep

WILD = 0.15  # of the current's range: a step that could hide the trend, if it is an error
Number = Float[Any, "*curves"]  # one in the program, and one for each curve on the host


class Extent(NamedTuple):
    """How far a curve reaches, in V and A, with generated current positive."""

    count: Number
    first_voltage: Number
    last_voltage: Number
    first_current: Number
    last_current: Number
    top_current: Number
    bottom_current: Number
    halfway_voltage: Number  # where the current has fallen by half of its span
    peak_voltage: Number  # of the point of most power
    up_to_peak: Number  # how many points lie at or below that voltage
    largest_sigmas: dict[str, Number]


class Oddities(NamedTuple):
    """Signs of an instrument's artefacts, for the screen. All but the last four count points."""

    voltage_steps: Number  # that lie above the one before
    bad_sigmas: Number  # whose sigma is not a positive number
    wild_rises: Number  # whose current rises by so much that it could hide the trend
    wild_falls: Number
    repeats: Number  # whose current is that of the one before
    tops: Number  # that have the top current
    upper_half: Number  # that lie nearer to it than to the bottom one
    early_bottoms: Number  # that have the bottom current well before the end
    early_zeros: Number  # that have next to no current well before the end
    first_step: Number  # of the current
    least_step: Number  # the same, of those that are not 0
    level_width: Number  # in V, of the last points that all have one current
    level_approach: Number  # in V, of the two steps before those


class Outline(NamedTuple):
    """All that is known of a curve before it is fitted."""

    current_sign: Number  # what the given current is multiplied by
    is_clearly_lit: Bool[Any, "*curves"]
    extent: Extent
    oddities: Oddities
    line_error: Number  # the RMS error of the best straight line, in A
    line_crossing: Number  # the voltage at which that line crosses 0 A
    key_points: KeyPoints  # read off the points, and NaN where they cannot be
    beside_peak: Float[Any, "*curves 2"]  # the voltages on either side of the point of most power


def _before_orienting(sweep: Sweep, ends: Tile) -> Any:
    """The first pass. Its moments are about the first point, which keeps their digits."""
    first_voltage, (first_current, _, last_current) = ends["voltage"][0], ends["current"]
    wild = WILD * jnp.abs(last_current - first_current)

    def terms(tile: Tile, earlier: Any) -> dict[str, Reduction]:
        v, i = tile["voltage"], tile["current"]
        present, step = v == v, i - earlier("current", 1)
        dv, di = jnp.where(present, v - first_voltage, 0), jnp.where(present, i - first_current, 0)
        sigmas = {name: x for name, x in tile.items() if name.startswith("sigma")}
        bad = [present & ~((x > 0) & (x < np.inf)) for x in sigmas.values()]
        return {
            "v": total(dv),
            "i": total(di),
            "vv": total(dv * dv),
            "vi": total(dv * di),
            "ii": total(di * di),
            "top": highest(i, present),
            "bottom": lowest(i, present),
            "most_power": highest(v * i, v > 0),
            "least_power": lowest(v * i, v > 0),
            "least_step": lowest(jnp.abs(step), jnp.abs(step) > 0),
            "wild_rises": total(step > wild),
            "wild_falls": total(step < -wild),
            "repeats": total(step == 0),
            "voltage_steps": total(v > earlier("voltage", 1)),
            "up_to_zero": total(v <= 0),
            "near_first": total(v < measured.LONG_BASE * first_voltage),
            "bad_sigmas": total(sum(bad, jnp.zeros_like(v))),
            **{name: highest(x, present) for name, x in sigmas.items()},
        }

    return tally(terms, sweep.tiles, reach=1)


def _against_levels(sweep: Sweep, ends: Tile, top: Array, bottom: Array, power: Array) -> Any:
    """The second pass: where the oriented curve lies against its own extremes."""
    (first_voltage, _, last_voltage), last_current = ends["voltage"], ends["current"][-1]
    near_end = last_voltage - NEAR_ZERO * (last_voltage - first_voltage)

    def terms(tile: Tile) -> dict[str, Reduction]:
        v, i = tile["voltage"], tile["current"]
        return {
            "peak": lowest(tile[PLACE], (v > 0) & (v * i >= power)),
            "tops": total(i >= top),
            "upper_half": total(i >= (top + bottom) / 2),
            "early_bottoms": total((i <= bottom) & (v < near_end)),
            "off_level": highest(tile[PLACE], jnp.abs(i - last_current) > LEVEL * (top - bottom)),
        }

    return tally(terms, sweep.tiles)


def _past_the_peak(sweep: Sweep, ends: Tile, peak: Array, v_peak: Array) -> Any:
    """The third pass: where the current ends."""
    first_current, _, last_current = ends["current"]
    before_tail = ends["voltage"][-1] - SHORTEST_TAIL * v_peak

    def terms(tile: Tile) -> dict[str, Reduction]:
        v, i = tile["voltage"], tile["current"]
        return {
            "crossing": lowest(tile[PLACE], (i <= 0) & (tile[PLACE] > peak)),
            "above_last": total(i > last_current + measured.LEAST_BASE * first_current),
            "up_to_peak": total(v <= v_peak),
            "flat": total(v <= measured.FLAT_PART * v_peak),
            "early_zeros": total((i <= NEAR_ZERO * first_current) & (v < before_tail)),
        }

    return tally(terms, sweep.tiles)


def _places(*found: Array) -> Int[Array, " places"]:
    """Points' numbers as indices, and 0 where there was no such point."""
    stacked = jnp.stack(found)
    return jnp.where(jnp.isfinite(stacked), stacked, 0).astype(jnp.int32)


def _voltage_and_current(sweep: Sweep, places: Array) -> tuple[Array, Array]:
    points = sweep.at(places)
    return points["voltage"], points["current"]


def outline_of(sweep: Sweep, stated_sign: Array) -> Outline:
    """Orient a curve, by `stated_sign` unless that is 0, and measure it."""
    last = sweep.length - 1
    ends = sweep.at(jnp.stack([jnp.int32(0), jnp.int32(1), last]))
    first_voltage, _, last_voltage = ends["voltage"]
    sums = _before_orienting(sweep, ends)

    count = sweep.length.astype(first_voltage.dtype)
    v, i, vv, vi, ii = (x * (1 / count) for x in (sums.v, sums.i, sums.vv, sums.vi, sums.ii))
    mean_v, mean_i = first_voltage + v, ends["current"][0] + i
    variance_v, covariance, variance_i = vv - v * v, vi - v * i, ii - i * i
    trend = sign_of_trend(mean_v, mean_i, covariance, variance_i)
    sign = jnp.where(stated_sign == 0, trend, stated_sign).astype(count.dtype)

    sweep, ends = sweep.oriented(sign), {**ends, "current": ends["current"] * sign}
    first_current, second_current, last_current = ends["current"]
    top = jnp.where(sign > 0, sums.top, -sums.bottom)
    bottom = jnp.where(sign > 0, sums.bottom, -sums.top)
    power = jnp.where(sign > 0, sums.most_power, -sums.least_power)
    levels = _against_levels(sweep, ends, top, bottom, power)

    points_at = partial(_voltage_and_current, sweep)
    beside_peak = levels.peak - 1, levels.peak + 1
    beside_level = levels.off_level + 1, levels.off_level - 1
    voltages, (i_peak, *_) = points_at(
        _places(levels.peak, levels.upper_half - 1, *beside_level, *beside_peak)
    )
    v_peak, v_halfway, v_level, v_approach = voltages[:4]
    past = _past_the_peak(sweep, ends, levels.peak, v_peak)
    up_to_zero, near_first, flat, peak, crossing, above = _places(
        sums.up_to_zero, sums.near_first, past.flat, levels.peak, past.crossing, past.above_last
    )
    i_sc = measured.short_circuit_current(points_at, up_to_zero, near_first, flat)

    # A curve that rises, as a stated sign can make it, may have its voltage reversed.
    strong = (i_peak >= CLEARLY_LIT * jnp.maximum(top, -bottom)) & (sign == trend)
    return Outline(
        current_sign=sign,
        is_clearly_lit=strong & (v_peak > LEAST_REACH * jnp.abs(last_voltage)),
        extent=Extent(
            count=count,
            first_voltage=first_voltage,
            last_voltage=last_voltage,
            first_current=first_current,
            last_current=last_current,
            top_current=top,
            bottom_current=bottom,
            halfway_voltage=v_halfway,
            peak_voltage=v_peak,
            up_to_peak=past.up_to_peak,
            largest_sigmas={k: x for k, x in vars(sums).items() if k.startswith("sigma")},
        ),
        oddities=Oddities(
            voltage_steps=sums.voltage_steps,
            bad_sigmas=sums.bad_sigmas,
            wild_rises=sums.wild_rises,
            wild_falls=sums.wild_falls,
            repeats=sums.repeats,
            tops=levels.tops,
            upper_half=levels.upper_half,
            early_bottoms=levels.early_bottoms,
            early_zeros=past.early_zeros,
            first_step=second_current - first_current,
            least_step=sums.least_step,
            level_width=last_voltage - v_level,
            level_approach=v_level - v_approach,
        ),
        line_error=jnp.sqrt(jnp.maximum(variance_i - covariance**2 / variance_v, 0)),
        line_crossing=mean_v - mean_i * variance_v / covariance,
        key_points=KeyPoints(
            **measured.key_points_at(points_at, i_sc, peak, crossing, above, last)
        ),
        beside_peak=voltages[4:],
    )
