"""Is a fit good, and if not, why? Each finding is a flag, which `messages` puts in words."""

from typing import NamedTuple

import numpy as np

from pvjax.curves.cleaning import Cleaned
from pvjax.curves.rows import at, dot, highest, lowest
from pvjax.diagnosis.shapes import shape_of
from pvjax.solver.frame import current_sigma

Flags = dict[str, np.ndarray]  # for each code, the curves that it applies to

MATTERS = 0.005  # of the current: a smaller misfit changes no decision, however clear it is
MATTERS_RELATIVE = 0.1  # the same for relative errors, over the decades of a dark curve
SHAPELESS = 2  # times that, for a misfit with no telling shape such as steps or a kink
FORWARD_SHARE = 0.2  # of the forward current, which sets the scale where it dwarfs the photocurrent
FAR_BEYOND_NOISE = 2.5  # times the noise, which chance does not reach even on ten points
ROUNDING = 1e-6  # of a misfit that matters: below this the residuals are the solver's own
UNIDENTIFIED = 0.3  # relative standard error; three of them reach zero
BEFORE_KNEE = 0.9  # of the top current: a sweep that ends above this has hardly seen the diode
NEARLY_STRAIGHT = 0.05  # of the current's span: next to no rectification
ALL_BUT_EXACT = 200  # times better than a line: such a fit has found a diode, however slight
NO_BETTER = 1.5  # times the fit's error: a line that does this well explains as much
NOISY = 0.1  # of the current: with more scatter no parameter means much
CORRELATED = 3.5  # standard errors of a lag-one correlation, which chance all but never gives
LEAST_CORRELATION = 0.3  # below this the error bars are off by less than a third


class Residuals(NamedTuple):
    """The size and structure of a fit's current errors; relative ones for a relative fit."""

    size: np.ndarray  # their root mean square
    noise: np.ndarray  # the part of it that changes from point to point
    memory: np.ndarray  # their lag-one autocorrelation
    reference: np.ndarray  # the size of a misfit that matters


@np.errstate(invalid="ignore", divide="ignore")
def summarise(cleaned: Cleaned, residuals: np.ndarray, floor: np.ndarray) -> Residuals:
    r, points, count = residuals, cleaned.points, cleaned.lengths
    relative = floor > 0
    if relative.any():
        r = np.where(relative[:, None], np.nan_to_num(r / current_sigma(points, floor[:, None])), r)
    total = dot(r, r)
    bends = np.diff(r, 2, axis=1) * ~np.isnan(points["voltage"][:, 2:])
    noise = np.sqrt(dot(bends, bends) / (6 * (count - 2)))  # a second difference has variance 6
    scale = np.maximum(highest(points["current"]), -FORWARD_SHARE * lowest(points["current"]))
    reference = np.where(relative, MATTERS_RELATIVE, MATTERS * scale)
    return Residuals(np.sqrt(total / count), noise, dot(r[:, 1:], r[:, :-1]) / total, reference)


def misses(stats: Residuals) -> np.ndarray:
    return ~(stats.size <= np.maximum(stats.reference, FAR_BEYOND_NOISE * stats.noise))


def _line_error(v: np.ndarray, i: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The RMS error of the best straight line."""
    absent = np.isnan(v)
    v, i = np.where(absent, 0, v - v[:, :1]), np.where(absent, 0, i - i[:, :1])
    sum_v, sum_i = v.sum(axis=1), i.sum(axis=1)
    vv, ii = dot(v, v) - sum_v**2 / count, dot(i, i) - sum_i**2 / count
    return np.sqrt(np.maximum(ii - (dot(v, i) - sum_v * sum_i / count) ** 2 / vv, 0) / count)


@np.errstate(invalid="ignore", divide="ignore")
def judge(cleaned: Cleaned, stats: Residuals, rmse: np.ndarray) -> tuple[np.ndarray, Flags]:
    """Which fits are poor, and the flags that say why."""
    v, i, count = cleaned.points["voltage"], cleaned.points["current"], cleaned.lengths
    top, line = highest(i), _line_error(v, i, count)
    span, last = top - lowest(i), at(i, count - 1)
    # The last point may be three errors low by chance, and must itself be well above the noise.
    no_knee = ~cleaned.dark & (last > BEFORE_KNEE * top - 3 * rmse) & (last > 5 * rmse)
    missed = misses(stats)
    exact = line >= ALL_BUT_EXACT * rmse + ROUNDING * span
    straight = ((line < NEARLY_STRAIGHT * span) & ~exact) | ((line < NO_BETTER * rmse) & ~missed)
    flags = {"no_diode": straight & ~no_knee, "no_knee": no_knee}

    cause = np.full(len(v), "", object)
    for k in np.flatnonzero(missed & ~straight):
        cause[k] = "misfit" if cleaned.dark[k] else shape_of(v[k], i[k])
    slight = (cause == "misfit") & (stats.size < SHAPELESS * stats.reference)
    cause[slight], missed = "", missed & ~slight
    flags |= {name: cause == name for name in ("bypass_steps", "s_shape", "misfit")}
    flags["noisy"] = ~missed & ~straight & (rmse > NOISY * np.fmax(top, span))

    poor = missed | straight | flags["noisy"]
    correlated = stats.memory > np.maximum(CORRELATED / np.sqrt(count), LEAST_CORRELATION)
    flags["correlated_residuals"] = ~poor & correlated & (stats.size > ROUNDING * stats.reference)
    return poor, flags


def parameter_flags(
    names: tuple[str, ...], values: np.ndarray, stderr: np.ndarray, on_bound: np.ndarray
) -> Flags:
    flags = {}
    for k, name in enumerate(names):
        flags[f"at_bound:{name}"] = on_bound[:, k]
        flags[f"unidentified:{name}"] = stderr[:, k] > UNIDENTIFIED * values[:, k]
    return flags


def diode_is_loose(flags: Flags) -> np.ndarray:
    """Whether the data leaves any ideality factor free or on a bound."""
    return np.any([x for code, x in flags.items() if ":ideality_factor" in code], axis=0)


def remarks(cleaned: Cleaned) -> Flags:
    """What was recognised, left out or assumed before the fit."""
    return {
        "dark": cleaned.dark,
        "clipped_points": cleaned.clipped > 0,
        "dropped_points": cleaned.facts["dropped"] > 0,
        "reversed_voltage": cleaned.voltage_sign < 0,
        "assumed_temp_cell": np.isnan(cleaned.facts["temp_cell"]),
        "assumed_cells_in_series": np.isnan(cleaned.facts["cells_in_series"]),
    }
