"""Is a fit good, and if not, why? `judge` answers from a fit's numbers, and sees no points.

Each finding is a flag, which `messages` puts in words.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Shaped

from pvjax.curves.cleaning import Cleaned
from pvjax.curves.curves import assumed_conditions, efficiency_of
from pvjax.curves.light import is_impossible
from pvjax.curves.rows import Mask, PerCurve
from pvjax.diagnosis import plausibility, quadrant
from pvjax.diagnosis.findings import SHAPES, Findings
from pvjax.diagnosis.messages import put_in_words, with_window
from pvjax.diagnosis.noise import is_structured, is_systematic
from pvjax.diagnosis.residuals import misfit_sizes, misses
from pvjax.models.model import KeyPoints, Model, of_kind
from pvjax.models.parameters import IDEALITY, SATURATION
from pvjax.models.parts import Seen
from pvjax.runtime.rows import replaced, take
from pvjax.solver.record import Fit
from pvjax.solver.uncertainty import Estimate

Flags = dict[str, Mask]  # for each code, the curves that it applies to

SHAPELESS = 2  # times a misfit that matters, for one with no telling shape such as steps or a kink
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
IN_THE_DARK = KeyPoints(*np.array([0, 0, 0, 0, 0, np.nan]))  # a dark curve delivers no power


class Verdict(NamedTuple):
    """What is said of each fit, and the key points and other figures that it can vouch for."""

    status: Shaped[np.ndarray, " curves"]
    warnings: Shaped[np.ndarray, " curves"]
    message: Shaped[np.ndarray, " curves"]
    key_points: KeyPoints
    key_stderr: KeyPoints
    figures: dict[str, PerCurve]


def _misfit_flags(model: Model, fit: Fit, findings: Findings) -> tuple[Mask, Flags]:
    """Which fits do not describe their curve, and the flags that say why."""
    outline, rmse, sizes = fit.summary.outline, fit.summary.residuals.rmse, misfit_sizes(fit)
    extent, line, missed = outline.extent, outline.line_error, misses(sizes)
    top, last = extent.top_current, extent.last_current
    span, i_sc = top - extent.bottom_current, fit.summary.estimate.key_points.i_sc
    # The last point may be three errors low by chance, and must itself be well above the noise.
    flowing = ~fit.curves.dark & (last > 5 * rmse)
    flat = flowing & (last > BEFORE_KNEE * top - 3 * rmse)
    exact = line >= ALL_BUT_EXACT * rmse + ROUNDING * span
    # An abrupt feature passes for noise, and then no curve does better than a line.
    unexplained = ~missed & np.isin(findings.shape, ("", "s_shape"))
    straight = ((line < NEARLY_STRAIGHT * span) & ~exact) | (
        (line < NO_BETTER * rmse) & unexplained
    )
    # A clear line that misses the origin has a junction behind it: an LED, or a resistive cell.
    off_origin = outline.line_crossing > OFF_ORIGIN * extent.last_voltage
    active = off_origin & (line < NOISY * span) & ~flat
    resistive = straight & active & (line < NO_BETTER * rmse)
    straight &= ~active

    shapes = {
        name: (findings.shape == name) & ~straight for name in SHAPES if name != model.explains
    }
    if "s_shape" in shapes:
        shapes["s_shape"] &= missed
    cut_off = fit.is_cropped & (findings.shape == "reverse_breakdown")
    shaped = np.any(list(shapes.values()), axis=0) & ~cut_off
    disturbed = findings.ripple | findings.settling
    misfit = missed & ~straight & ~shaped & ~disturbed & ~(sizes.size < SHAPELESS * sizes.reference)
    noisy = ~misfit & ~shaped & ~straight & (rmse > NOISY * np.fmax(top, span))
    poor = shaped | misfit | straight | resistive | noisy
    flags = {
        "no_diode": straight & ~flat,
        "resistive": resistive,
        "no_knee": flat | (flowing & (last > FAR_FROM_VOC * i_sc)),
        **shapes,
        "misfit": misfit,
        "noisy": noisy,
        "power_quadrant": ~poor & findings.misses_quadrant,
    }
    return poor | flags["power_quadrant"], flags


def has_loose_diode(model: Model, fitted: Estimate) -> Mask:
    """Whether any ideality factor is unidentified or on a bound."""
    loose = (fitted.stderr > UNIDENTIFIED * fitted.parameters) | fitted.on_bound
    return loose[:, of_kind(model, IDEALITY)].any(axis=1)


def _parameter_flags(model: Model, fitted: Estimate) -> Flags:
    """Which parameters are on a bound, and which the data does not fix."""
    limit = np.where(of_kind(model, SATURATION), UNIDENTIFIED_LOG, UNIDENTIFIED)
    loose, flags = fitted.stderr > limit * fitted.parameters, {}
    for k, name in enumerate(model.kinds):
        if name not in model.parts.incidental:
            flags[f"at_bound:{name}"] = fitted.on_bound[:, k]
            flags[f"unidentified:{name}"] = loose[:, k]
    return flags


def _implausible(model: Model, fit: Fit, key_points: KeyPoints) -> Flags:
    """Flag what no cell has. A code's ending "/low" or "/high" chooses its advice, unseen."""
    facts, fitted, flags = fit.curves.facts, fit.summary.estimate, {}
    low, high = plausibility.ideality_flags(model, fitted.parameters, fitted.stderr, facts)
    for k, name in enumerate(name for name, kind in model.kinds.items() if kind is IDEALITY):
        flags[f"implausible:{name}/low"], flags[f"implausible:{name}/high"] = low[:, k], high[:, k]
    if "ideality_factor" in model.kinds:
        k = model.circuit_names.index("ideality_factor")
        is_effective = plausibility.is_effective(
            fitted.parameters[:, k],
            fitted.stderr[:, k],
            facts,
            fit.summary.outline.extent.peak_voltage,
        )
        flags["effective:ideality_factor"] = is_effective & ~high[:, 0]
    too_efficient = efficiency_of(facts, key_points.p_mp) > plausibility.MOST_EFFICIENT
    seen = quadrant.as_measured(fit)
    impossible = is_impossible(
        facts, np.fmax(key_points.i_sc, seen.i_sc), np.fmax(key_points.p_mp, seen.p_mp)
    )
    fill_factor = key_points.fill_factor - plausibility.SIGMAS * fitted.key_stderr.fill_factor
    return flags | {
        "implausible:temp_cell": facts["temp_cell"] > plausibility.HOTTEST,
        "implausible:efficiency": too_efficient,
        "implausible:current_density": impossible & ~too_efficient,
        "implausible:fill_factor": fill_factor > plausibility.most_filled(facts, key_points.v_oc),
    }


def _doubts(model: Model, fit: Fit) -> Flags:
    """Why a curve cannot fix the model's own figures."""
    facts, fitted = fit.curves.facts, fit.summary.estimate
    top, temp_cell = fit.summary.outline.extent.top_current, assumed_conditions(facts)[0]
    is_explained = ~is_structured(fit) & (fit.outliers == 0)
    seen = Seen(top, fitted.key_points.v_oc, temp_cell, facts["cells_in_series"], is_explained)
    errors = {f"{name}_stderr": x for name, x in zip(model.kinds, fitted.stderr.T)}
    values = dict(zip(model.kinds, fitted.parameters.T))
    return model.parts.doubts(values | errors | fitted.figures, seen)


def _remarks(cleaned: Cleaned) -> Flags:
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


def _vouched_for(fit: Fit) -> tuple[KeyPoints, KeyPoints]:
    """The key points and their errors, empty where the sweep cannot fix them."""
    dark, (values, errors) = fit.curves.dark, quadrant.vouched_for(fit)
    values = KeyPoints(*np.where(dark, np.array(IN_THE_DARK)[:, None], values))
    return values, KeyPoints(*np.where(dark, np.nan, errors))


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def judge(
    model: Model, fit: Fit, findings: Findings, rivals: Flags, tried: frozenset[str]
) -> Verdict:
    """Give each fit its status, its warnings, and their advice without what has been `tried`."""
    summary, converged = fit.summary, fit.summary.solution.converged
    key_points, key_stderr = _vouched_for(fit)
    poor, flags = _misfit_flags(model, fit, findings)
    poor |= flags["no_knee"] & has_loose_diode(model, summary.estimate)
    unexplained = ~(poor | findings.ripple | findings.settling)
    doubts = _doubts(model, fit)
    is_unknown = np.any([poor, *doubts.values()], axis=0)
    figures = {k: np.where(is_unknown, np.nan, x) for k, x in summary.estimate.figures.items()}
    flags |= {
        **doubts,
        "ripple": findings.ripple,
        "settling": findings.settling,
        "correlated_residuals": is_systematic(summary.persistence, fit.curves.lengths)
        & unexplained,
        **{f"rival:{name}": is_rival for name, is_rival in rivals.items()},
        **_parameter_flags(model, summary.estimate),
        **_implausible(model, fit, key_points),
        model.parts.warning: fit.simplified & (model.parts.reports_simpler | ~poor),
        "not_converged": ~converged,
        "outliers": fit.outliers > 0,
        "cropped": fit.is_cropped,
        "relative_errors": fit.reweighted,
        "voltage_noise": fit.voltage_noise,
        **_remarks(fit.curves),
    }
    cells = plausibility.suggested_cells(
        np.where(flags["assumed_cells_in_series"], key_points.v_oc, 0)
    )
    warnings, message = put_in_words(flags, fit.curves.facts["notes"], cells, tried)
    if len(rows := np.flatnonzero(fit.is_cropped)):
        extent = take(summary.outline.extent, rows)
        message = replaced(
            message, rows, with_window(message[rows], extent.first_voltage, extent.last_voltage)
        )
    statuses = np.array(["not_converged", "ok", "poor_fit"], object)
    return Verdict(
        statuses[np.where(poor, 2, converged)], warnings, message, key_points, key_stderr, figures
    )
