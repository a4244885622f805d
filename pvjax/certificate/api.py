"""`certify`: fit each curve, and prove that nothing in the box fits it better."""

import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pvjax.certificate.claims import meant_by, verdict_on
from pvjax.certificate.limits import Curve, Range, Region
from pvjax.certificate.search import curves_held, prove
from pvjax.curves.cleaning import SMALLEST_WIDTH, Cleaned, buckets, clean, in_voltage_order
from pvjax.curves.curves import Curves, altered, assumed_conditions, points_of
from pvjax.diagnosis.faults import find_faults
from pvjax.errors import InputError, option, whole_number
from pvjax.fitting.job import Job
from pvjax.fitting.requests import exactly_on_bounds
from pvjax.fitting.settings import Settings, bound_arrays
from pvjax.fitting.solving import descended, finished, solve, with_refits
from pvjax.models.model import Model
from pvjax.models.parameters import IDEALITY, SATURATION, SERIES, thermal_voltage
from pvjax.reading.api import read_all
from pvjax.reading.options import read_options
from pvjax.reading.sources import find_sources
from pvjax.results.table import tidy
from pvjax.runtime.rows import take
from pvjax.solver.frame import scales_of
from pvjax.solver.record import Fit

PROVABLE = {"single_diode": ("residual", "current"), "double_diode": ("residual",)}
GAP_OF_CURRENT = 2e-3  # its bound is of first order, and gets little nearer
WIDER = 1e-12  # the box that is searched, than the one that is stated, against their rounding
NOTHING = 1e-200  # stands for a saturation current of 0, whose logarithm the solver cannot reach
Ends = tuple[np.ndarray, np.ndarray]  # (curves, parameters) arrays, in V, A and Ω


def _check(model: Any, objective: str, loss: str, gap: Any) -> None:
    if objective not in PROVABLE.get(model, ()) or loss != "squared":
        raise InputError(
            f"There is no proof for model {model!r} with objective {objective!r} and loss "
            f"{loss!r}. It needs squares that are linear in most parameters: 'residual' for "
            "single_diode or double_diode, or 'current' for single_diode."
        )
    if not (isinstance(gap, numbers.Real) and 0 < float(gap) < 1):
        raise InputError(f"{option('gap')} must be between 0 and 1, such as 1e-6, not {gap!r}.")


def _oriented(curves: Curves) -> Curves:
    """Every point, with Voc and the generated current positive."""
    signs = {name: np.ones(len(curves)) for name in ("voltage", "current")}
    for rows, width in buckets(curves):
        cleaned = clean(curves, rows, width)
        signs["voltage"][rows], signs["current"][rows] = cleaned.voltage_sign, cleaned.current_sign
    points = points_of(curves)
    return altered(curves, {x: points[x] * np.repeat(signs[x], curves.lengths) for x in signs})


def _sets(curves: Curves) -> Iterator[tuple[np.ndarray, int]]:
    """Curves that are searched together, and their width. Each width compiles once."""
    widths = 2 ** np.ceil(np.log2(np.maximum(curves.lengths, SMALLEST_WIDTH))).astype(int)
    for width in np.unique(widths).tolist():
        rows = np.flatnonzero(widths == width)
        for first in range(0, len(rows), curves_held(width)):
            yield rows[first : first + curves_held(width)], width


@np.errstate(divide="ignore")
def _box(settings: Settings, fit: Fit, thermal: np.ndarray) -> Ends:
    """The user's bounds as they were given, and elsewhere the fit's own."""
    model = settings.plan().model
    scales = scales_of(model, fit.summary.outline.extent, thermal)
    ends = [
        np.stack([kind.decode(x, scales) for kind, x in zip(model.kinds.values(), side.T)], axis=1)
        for side in fit.summary.solution.box
    ]
    low, high = bound_arrays(model, settings.box(), thermal)
    least = np.where(np.minimum(*ends) < NOTHING, 0, np.minimum(*ends))
    # No diode has an ideality factor of 0 or of infinity, so for those the fit's own end stands.
    is_ideality = np.array([kind is IDEALITY for kind in model.kinds.values()])
    low = np.where(np.isnan(low) | (is_ideality & (low == 0)), least, low)
    return low, np.where(
        np.isnan(high) | ((high == np.inf) & ~_is_linear(model)), np.maximum(*ends), high
    )


def _is_linear(model: Model) -> np.ndarray:
    return np.array([kind not in (IDEALITY, SERIES) for kind in model.kinds.values()])


def _names(model: Model) -> tuple[list[str], list[str]]:
    """The parameters behind θ, and those behind the linear ones."""
    idealities, saturations = (
        [name for name, own in model.kinds.items() if own is kind]
        for kind in (IDEALITY, SATURATION)
    )
    return ["resistance_series", *idealities], ["photocurrent", "resistance_shunt", *saturations]


@np.errstate(divide="ignore")
def _inverted(name: str, value: np.ndarray, thermal: np.ndarray) -> np.ndarray:
    """A shunt as its conductance and an ideality factor as its b, or the other way."""
    if name.startswith("ideality"):
        return 1 / (value * thermal)
    return 1 / value if name == "resistance_shunt" else value


def _region(model: Model, box: Ends, thermal: np.ndarray, budget: np.ndarray) -> Region:
    def range_of(names: list[str]) -> Range:
        places = [model.circuit_names.index(name) for name in names]
        ends = [[_inverted(x, side[:, k], thermal) for x, k in zip(names, places)] for side in box]
        return Range(np.min(ends, axis=0).T * (1 - WIDER), np.max(ends, axis=0).T * (1 + WIDER))

    theta, linear = map(range_of, _names(model))
    return Region(
        theta, linear, Range(np.zeros_like(linear.low), np.full_like(linear.low, np.inf)), budget
    )


def _padded(cleaned: Cleaned, width: int) -> Curve:
    places = np.minimum(np.arange(width), cleaned.lengths[:, None] - 1)
    v, i = (np.take_along_axis(cleaned.points[x], places, axis=1) for x in ("voltage", "current"))
    return Curve(v, i, (np.arange(width) < cleaned.lengths[:, None]).astype(float))


def _squares(fit: Fit) -> np.ndarray:
    return fit.summary.solution.objective_value**2 * fit.curves.lengths


def _certified(job: Job, cleaned: Cleaned, width: int, gap: float, most: int) -> pd.DataFrame:
    settings, model = job.settings, job.plan.model
    thermal = thermal_voltage(*assumed_conditions(cleaned.facts))
    fit = solve(job, cleaned, np.zeros(len(thermal)))
    box = _box(settings, fit, thermal)

    def improve(rows: np.ndarray, theta: np.ndarray, linear: np.ndarray) -> np.ndarray:
        nonlocal fit
        found = zip(
            (name for names in _names(model) for name in names), np.hstack([theta, linear]).T
        )
        values = {name: _inverted(name, x, thermal[rows]) for name, x in found}
        again = finished(job, descended(job, take(fit, rows), values))
        fit = with_refits(fit, rows, again, _squares(again) < _squares(fit)[rows])
        return _squares(fit)[rows]

    region = _region(model, box, thermal, np.sqrt(_squares(fit)))
    proof = prove(
        _padded(cleaned, width), region, settings.objective == "current", gap, most, improve
    )
    value, bound = fit.summary.solution.objective_value, np.sqrt(proof.bound / cleaned.lengths)
    values = exactly_on_bounds(settings, cleaned, fit.summary.estimate.parameters)
    columns = {
        "objective_value": value,
        "lower_bound": np.minimum(bound, value),
        "gap": np.maximum(1 - bound / value, 0),
        "proved": proof.bound >= _squares(fit) * (1 - gap) ** 2,
        "boxes": proof.boxes,
        **dict(zip(model.kinds, values.T)),
    }
    for k, name in enumerate(model.kinds):
        columns |= {f"{name}_low": box[0][:, k], f"{name}_high": box[1][:, k]}
    return pd.DataFrame(columns)


def certify(
    data: Any,
    model: str = "single_diode",
    *,
    objective: str = "residual",
    bounds: Mapping[str, tuple[float, float]] | None = None,
    gap: float = 1e-6,
    fixed: Mapping[str, float] | None = None,
    loss: str = "squared",
    max_boxes: int = 200_000,
    claim: str | float | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit every point of each curve, and give an RMSE that no parameters in the box can go below.

    Args:
        data: anything that `fit` takes.
        model: "single_diode" or "double_diode".
        objective: "residual"; or for one diode "current", whose gap closes to about 2e-3.
        bounds: `(low, high)` by parameter. The rest of the box follows the data, as in `fit`.
        gap: a fit is `proved` once the bound is within this share of it.
        fixed: values by parameter.
        loss: only "squared" has a proof.
        max_boxes: for each curve. After these, the bound that was reached is returned.
        claim: a published RMSE, as text so that its last digit counts. It adds the column `claim`.
        options: those of `read`, with the conditions such as `temp_cell`.
    """
    model = getattr(model, "name", model)
    _check(model, objective, loss, gap)
    whole_number("max_boxes", max_boxes)
    if claim is not None:
        meant_by(claim)
    settings = Settings(model, objective, bounds=bounds, fixed=fixed, keep_outliers=True)
    curves = _oriented(read_all(find_sources(data), read_options(options)))
    if not len(curves):
        raise InputError("There are no curves to certify. Check the data or its selection.")
    job, messages, parts = Job.of(settings, curves.lengths), np.full(len(curves), "", object), []
    for rows, width in _sets(curves):
        cleaned = in_voltage_order(curves, rows, width)
        messages[rows] = find_faults(cleaned, job.plan.free)
        if (usable := messages[rows] == "").any():
            parts.append(
                _certified(job, take(cleaned, usable), width, gap, max_boxes).set_axis(rows[usable])
            )
    blank = pd.DataFrame(
        columns=["objective_value", "lower_bound", "gap", "proved", "boxes", *job.plan.model.kinds],
        dtype=float,
    )
    table = pd.concat(parts or [blank]).reindex(range(len(curves)))
    table["proved"], table["boxes"] = (
        table["proved"] == 1,
        table["boxes"].fillna(0).astype(np.int64),
    )
    if claim is not None:
        verdict = verdict_on(
            claim, *(table[x].to_numpy() for x in ("lower_bound", "objective_value", "proved"))
        )
        table.insert(table.columns.get_loc("boxes"), "claim", verdict)
    temp_cell, cells = assumed_conditions(
        {x: getattr(curves, x) for x in ("temp_cell", "cells_in_series")}
    )
    head = pd.DataFrame({"curve": tidy(curves.names), "model": model, "objective": objective})
    return head.join(table).assign(
        points=curves.lengths, temp_cell=temp_cell, cells_in_series=cells, message=messages
    )
