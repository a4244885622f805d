"""Is a fit good, and if not, why? Each flag is a code for `warnings` and advice for `message`."""

from typing import NamedTuple

import numpy as np

from pvjax.curves.cleaning import at, highest, lowest
from pvjax.fitting.programs.finish import Outcome
from pvjax.fitting.programs.problem import Measured

# A misfit below this share of the current is never a poor fit. One with no telling shape, such
# as steps or a kink, must be twice as large.
MATTERS = 0.005
MATTERS_RELATIVE = 0.1  # the same for relative errors
FAR_BEYOND_NOISE = 2.5
UNIDENTIFIED = 0.3  # the relative standard error above which a parameter is flagged

ADVICE = {
    "no_diode": "No diode shows: a straight line fits about as well. The cell may be dead, "
    "shorted or out of contact, or the sweep too short.",
    "no_knee": "The sweep ends before the knee, so it cannot fix the diode. Sweep up to Voc.",
    "bypass_steps": "The curve has steps, as from bypass diodes under partial shade, which no "
    "model here describes. Measure it again under even light.",
    "s_shape": "The curve is S-shaped. Try model 'opposed_three_diode'.",
    "noisy": "The points scatter by over a tenth of the current. Check contacts and range.",
    "misfit": "The model misses the points by far more than their noise. Try model 'auto', and "
    "check any bounds and fixed values against the temperature and cell count.",
    "not_converged": "The fit was still improving when it stopped. Try refinement, more "
    "generations or runs, or a simpler model.",
    "dark": "Dark curve, fitted with no photocurrent.",
    "clipped_points": "Points at the compliance limit were left out.",
    "dropped_points": "Points that were not finite numbers were left out.",
    "reversed_voltage": "The voltage axis was reversed.",
    "assumed_temp_cell": "Ideality factors assume 25 C; give temp_cell.",
    "assumed_cells_in_series": "Ideality factors assume one cell; give cells_in_series.",
    "assumed_voltage_unit": "The voltage has no stated unit; give voltage_unit if it is not V.",
    "assumed_current_unit": "The current has no stated unit; check it, or give current_unit.",
    "assumed_columns": "The columns have no known names, and were told apart by their values.",
    "assumed_encoding": "The file's encoding was guessed.",
    "assumed_area_unit": "The area has no stated unit, and was taken as cm2.",
    "assumed_temp_cell_unit": "The temperature has no unit, and was read as C (K above 200).",
    "assumed_irradiance_unit": "The irradiance has no stated unit, and was taken as W/m2.",
    "unread_sweeps": "Some sweeps of this pool could not be read.",
    "correlated_residuals": "The residuals are not random, so the errors given are lower limits.",
}
PARAMETER_ADVICE = {"at_bound": "On a bound", "unidentified": "Not fixed by the data"}


class Residuals(NamedTuple):
    """The size and structure of a fit's current errors; relative ones for a relative fit."""

    size: np.ndarray  # their root mean square
    noise: np.ndarray  # the part of it that changes from point to point
    memory: np.ndarray  # their lag-one autocorrelation
    reference: np.ndarray  # the size of a misfit that matters


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)


@np.errstate(invalid="ignore", divide="ignore")
def residuals(
    curves: Measured, outcome: Outcome, count: np.ndarray, relative: np.ndarray
) -> Residuals:
    r = outcome.residuals
    if relative.any():
        r = np.where(relative[:, None], np.nan_to_num(r / curves.sigma_current), r)
    total = _dot(r, r)
    bends = np.diff(r, 2, axis=1) * ~np.isnan(curves.voltage[:, 2:])
    noise = np.sqrt(_dot(bends, bends) / (6 * (count - 2)))
    scale = np.maximum(highest(curves.current), -0.2 * lowest(curves.current))
    reference = np.where(relative, MATTERS_RELATIVE, MATTERS * scale)
    return Residuals(np.sqrt(total / count), noise, _dot(r[:, 1:], r[:, :-1]) / total, reference)


def misses(stats: Residuals) -> np.ndarray:
    return ~(stats.size <= np.maximum(stats.reference, FAR_BEYOND_NOISE * stats.noise))


def _shape(v: np.ndarray, i: np.ndarray) -> str:
    """Why one lit curve is not concave, from its fall over each of 24 spans of voltage."""
    v, i = v[v >= 0], i[v >= 0]
    if len(v) < 8 or v[0] == v[-1]:
        return "misfit"
    level = np.interp(np.linspace(v[0], v[-1], 25), v, i) / i.max()
    fall = -np.diff(level)
    before, after = np.maximum.accumulate(fall), np.maximum.accumulate(fall[::-1])[::-1]
    wobble = -2 * min(fall.min(), 0)  # the current never rises, so a rise is noise or flicker
    shelf = (
        (fall < 0.4 * before)
        & (before > 0.015 + wobble)
        & (fall < 0.4 * after)
        & (level[1:] > 0.08)
    )
    if shelf.any():
        return "bypass_steps"
    return "s_shape" if np.any((fall < 0.7 * before) & (before > 0.03 + wobble)) else "misfit"


def _line_error(v: np.ndarray, i: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The RMS error of the best straight line."""
    absent = np.isnan(v)
    v, i = np.where(absent, 0, v - v[:, :1]), np.where(absent, 0, i - i[:, :1])
    sum_v, sum_i = v.sum(axis=1), i.sum(axis=1)
    vv, ii = _dot(v, v) - sum_v**2 / count, _dot(i, i) - sum_i**2 / count
    return np.sqrt(np.maximum(ii - (_dot(v, i) - sum_v * sum_i / count) ** 2 / vv, 0) / count)


@np.errstate(invalid="ignore", divide="ignore")
def judge(
    curves: Measured, stats: Residuals, rmse: np.ndarray, count: np.ndarray, dark: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Which fits are poor, and the flags that say why."""
    v, i = curves.voltage, curves.current
    top, line = highest(i), _line_error(v, i, count)
    span, last = top - lowest(i), at(i, count - 1)
    no_knee = ~dark & (last > 0.9 * top - 3 * rmse) & (last > 5 * rmse)
    missed = misses(stats)
    # Within 5% of a line there is next to no rectification, unless the fit is all but exact.
    straight = ((line < 0.05 * span) & (line < 200 * rmse + 1e-6 * span)) | (
        (line < 1.5 * rmse) & ~missed
    )
    flags = {"no_diode": straight & ~no_knee, "no_knee": no_knee}
    cause = np.full(len(v), "", object)
    for k in np.flatnonzero(missed & ~straight):
        cause[k] = "misfit" if dark[k] else _shape(v[k], i[k])
    slight = (cause == "misfit") & (stats.size < 2 * stats.reference)
    cause[slight], missed = "", missed & ~slight
    flags |= {name: cause == name for name in ("bypass_steps", "s_shape", "misfit")}
    flags["noisy"] = ~missed & ~straight & (rmse > 0.1 * np.fmax(top, span))
    poor = missed | straight | flags["noisy"]
    beyond_rounding = stats.size > 1e-6 * stats.reference
    flags["correlated_residuals"] = (
        ~poor & beyond_rounding & (stats.memory > np.maximum(3.5 / np.sqrt(count), 0.3))
    )
    return poor, flags


def put_in_words(flags: dict[str, np.ndarray], notes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `warnings` and `message` columns. Each distinct set of flags is worded only once."""
    kinds, note_index = np.unique(notes.astype(str), return_inverse=True)
    table = np.column_stack(list(flags.values()))
    keys = np.column_stack(
        [np.packbits(table, axis=1), note_index.astype(np.uint32)[:, None].view(np.uint8)]
    )
    _, first, index = np.unique(
        keys.view(f"V{keys.shape[1]}").ravel(), return_index=True, return_inverse=True
    )
    warnings, messages = np.empty((2, len(first)), object)
    for place, row in enumerate(first):
        codes = [code for code, raised in zip(flags, table[row]) if raised]
        codes += filter(None, kinds[note_index[row]].split(";"))
        sentences = [advice for code, advice in ADVICE.items() if code in codes]
        for prefix, opening in PARAMETER_ADVICE.items():
            if names := [code.partition(":")[2] for code in codes if code.startswith(f"{prefix}:")]:
                sentences.append(f"{opening}: {', '.join(names)}.")
        warnings[place], messages[place] = ";".join(codes), " ".join(sentences)
    return warnings[index], messages[index]
