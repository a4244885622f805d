"""Is a fit good, and if not, why? Each finding is a flag, which `messages` puts in words."""

import numpy as np

from pvjax.curves.cleaning import Cleaned
from pvjax.curves.rows import at, dot, highest, lowest
from pvjax.diagnosis import plausibility, shapes
from pvjax.diagnosis.residuals import BEND, FAR_BEYOND_NOISE, Residuals, bends_of, misses
from pvjax.models.model import Model, of_kind
from pvjax.models.parameters import IDEALITY, SATURATION
from pvjax.solver.uncertainty import Description

Flags = dict[str, np.ndarray]  # for each code, the curves that it applies to

SHAPELESS = 2  # times a misfit that matters, for one with no telling shape such as steps or a kink
SHAPELY = 0.2  # times it, for one that has: a step of 3% leaves no more
STRUCTURED = 1.5  # times the noise, from which a curve's shape is looked at
DISAGREE = 2  # times the noise within the sweeps, that the noise across them must reach
UNIDENTIFIED = 0.3  # relative standard error; three of them reach zero
UNIDENTIFIED_LOG = np.log(10) / 2  # the same for a saturation current: two of them are a decade
BEFORE_KNEE = 0.9  # of the top current: a sweep that ends above this has hardly seen the diode
FAR_FROM_VOC = 0.5  # of Isc: a sweep that ends above this has not passed the knee
NEARLY_STRAIGHT = 0.05  # of the current's span: next to no rectification
ALL_BUT_EXACT = 200  # times better than a line: such a fit has found a diode, however slight
NO_BETTER = 1.5  # times the fit's error: a line that does this well explains as much
OFF_ORIGIN = 0.2  # of the top voltage: a resistor's line crosses zero current far nearer to 0 V
NOISY = 0.1  # of the current: with more scatter no parameter means much
ROUNDING = 1e-6  # of the current's span, that a line's error is computed to


@np.errstate(invalid="ignore", divide="ignore")
def find_shapes(cleaned: Cleaned, stats: Residuals, residuals: np.ndarray) -> np.ndarray:
    """What the points show that no diode has: one of `SHAPES`, "sweeps_disagree" or ""."""
    v, i, count = cleaned.points["voltage"], cleaned.points["current"], cleaned.lengths
    shape, missed = np.full(len(v), "", object), misses(stats)
    structured = stats.size > np.maximum(SHAPELY * stats.reference, STRUCTURED * stats.noise)
    for k in np.flatnonzero(structured & ~cleaned.dark):
        shape[k] = shapes.shape_of(v[k, : count[k]], i[k, : count[k]])
    reverse = -v[:, 0] > shapes.FAR_REVERSE * at(v, count - 1)
    # A dark curve's leakage is seldom straight, so there it counts only if it spoils the fit.
    for k in np.flatnonzero(reverse & (missed | ~cleaned.dark)):
        if shapes.breaks_down(v[k, : count[k]], i[k, : count[k]]):
            shape[k] = "reverse_breakdown"
    if cleaned.sweep.size:
        bends = bends_of(residuals, ~np.isnan(v[:, 1:]))
        across = np.sqrt(dot(bends, bends) / (BEND * (count - 2)))
        apart = across > np.maximum(DISAGREE * stats.noise, stats.size / FAR_BEYOND_NOISE)
        shape[missed & apart] = "sweeps_disagree"
    return shape


def _line(v: np.ndarray, i: np.ndarray, count: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The RMS error of the best straight line, and the voltage at which it crosses 0 A."""
    v0, i0 = v[:, 0], i[:, 0]
    v, i = v - v0[:, None], i - i0[:, None]
    if np.any(count < v.shape[1]):
        absent = np.isnan(v)
        v[absent] = i[absent] = 0
    mean_v, mean_i = v.sum(axis=1) / count, i.sum(axis=1) / count
    vv, ii = dot(v, v) / count - mean_v**2, dot(i, i) / count - mean_i**2
    vi = dot(v, i) / count - mean_v * mean_i
    return np.sqrt(np.maximum(ii - vi**2 / vv, 0)), v0 + mean_v - (i0 + mean_i) * vv / vi


@np.errstate(invalid="ignore", divide="ignore")
def judge(
    cleaned: Cleaned, stats: Residuals, rmse: np.ndarray, shape: np.ndarray, i_sc: np.ndarray
) -> tuple[np.ndarray, Flags]:
    """Which fits are poor, and the flags that say why. `shape` is what the model leaves."""
    v, i, count = cleaned.points["voltage"], cleaned.points["current"], cleaned.lengths
    top, (line, crossing) = highest(i), _line(v, i, count)
    span, last, missed = top - lowest(i), at(i, count - 1), misses(stats)
    # The last point may be three errors low by chance, and must itself be well above the noise.
    flowing = ~cleaned.dark & (last > 5 * rmse)
    flat = flowing & (last > BEFORE_KNEE * top - 3 * rmse)
    exact = line >= ALL_BUT_EXACT * rmse + ROUNDING * span
    straight = ((line < NEARLY_STRAIGHT * span) & ~exact) | ((line < NO_BETTER * rmse) & ~missed)
    # A clear line that misses the origin has a junction behind it: an LED, or a resistive cell.
    active = (crossing > OFF_ORIGIN * at(v, count - 1)) & (line < NOISY * span) & ~flat
    resistive = straight & active & (line < NO_BETTER * rmse)
    straight &= ~active

    shaped = (shape != "") & ~straight
    misfit = missed & ~straight & ~shaped & ~(stats.size < SHAPELESS * stats.reference)
    noisy = ~misfit & ~shaped & ~straight & (rmse > NOISY * np.fmax(top, span))
    flags = {
        "no_diode": straight & ~flat,
        "resistive": resistive,
        "no_knee": flat | (flowing & (last > FAR_FROM_VOC * i_sc)),
        **{name: shaped & (shape == name) for name in (*shapes.SHAPES, "sweeps_disagree")},
        "misfit": misfit,
        "noisy": noisy,
    }
    return shaped | misfit | straight | resistive | noisy, flags


def parameter_flags(model: Model, fitted: Description) -> tuple[np.ndarray, Flags]:
    """Whether any ideality factor is loose or on a bound, and each parameter's flags."""
    limit = np.where(of_kind(model, SATURATION), UNIDENTIFIED_LOG, UNIDENTIFIED)
    loose, flags = fitted.stderr > limit * fitted.parameters, {}
    for k, name in enumerate(model.kinds):
        flags[f"at_bound:{name}"], flags[f"unidentified:{name}"] = (
            fitted.on_bound[:, k],
            loose[:, k],
        )
    return (loose | fitted.on_bound)[:, of_kind(model, IDEALITY)].any(axis=1), flags


@np.errstate(invalid="ignore", divide="ignore")
def implausible(
    model: Model, cleaned: Cleaned, fitted: Description, efficiency: np.ndarray
) -> Flags:
    """A code may end in "/low" or "/high", which chooses its advice and is not shown."""
    facts, flags = cleaned.facts, {}
    low, high = plausibility.ideality_flags(
        model, fitted.parameters, fitted.stderr, facts["cells_in_series"]
    )
    for k, name in enumerate(name for name, kind in model.kinds.items() if kind is IDEALITY):
        flags[f"implausible:{name}/low"], flags[f"implausible:{name}/high"] = low[:, k], high[:, k]
    return flags | {
        "implausible:temp_cell": facts["temp_cell"] > plausibility.HOTTEST,
        "implausible:efficiency": efficiency > plausibility.MOST_EFFICIENT,
        "implausible:fill_factor": fitted.key_points[:, -1] > plausibility.MOST_FILLED,
    }


def remarks(cleaned: Cleaned) -> Flags:
    """What was recognised, left out or assumed before the fit."""
    return {
        "dark": cleaned.dark,
        "unsigned_current": cleaned.unsigned,
        "clipped_points": cleaned.clipped > 0,
        "dropped_points": cleaned.facts["dropped"] > 0,
        "reversed_voltage": cleaned.voltage_sign < 0,
        "assumed_temp_cell": np.isnan(cleaned.facts["temp_cell"]),
        "assumed_cells_in_series": np.isnan(cleaned.facts["cells_in_series"]),
    }
