"""Lay fits out as the columns of the result table."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.curves import (
    Curves,
    assumed_conditions,
    effective_area,
    efficiency_of,
    facts_of,
    metadata_of,
)
from pvjax.curves.measured import KEY_POINTS
from pvjax.models import thermal_voltage
from pvjax.models.model import Model
from pvjax.results.record import Attempt, Fits, unfitted
from pvjax.results.storage import RECORD

Columns = dict[str, np.ndarray]
CORRELATION = "correlation:"  # the prefix of the columns "correlation:<a>:<b>"


def tidy(values: np.ndarray) -> Any:
    """A column of Python objects in one type: whole numbers, or else text."""
    if values.dtype.kind not in "OUS":
        return values
    kind = pd.api.types.infer_dtype(values, skipna=False)
    if kind in ("string", "empty"):
        return values
    if kind == "integer" and all(abs(x) < 2**63 for x in (values.min(), values.max())):
        return values.astype(np.int64)
    series = pd.Series(values, dtype=object)
    known = series.dropna()
    if pd.api.types.infer_dtype(known) == "integer" and 2**53 < known.abs().max() < 2**63:
        return pd.array([None if x != x else x for x in values], "Int64")  # too long for a float
    if pd.api.types.infer_dtype(values) in (
        "floating",
        "mixed-integer-float",
        "datetime",
        "timedelta",
    ):
        return series.infer_objects().array
    return series.map(str, na_action="ignore").to_numpy()


def _per_area(columns: Columns, curves: Curves) -> Columns:
    """Jsc and efficiency, for curves whose area (or density) and irradiance are known."""
    facts = facts_of(curves)
    area = effective_area(facts)
    with np.errstate(all="ignore"):
        extra = {
            "area": curves.area,
            "irradiance": curves.irradiance,
            "j_sc": columns["i_sc"] / area,
            "efficiency": efficiency_of(facts, columns["p_mp"]),
            "measured_j_sc": columns["measured_i_sc"] / area,
            "measured_efficiency": efficiency_of(facts, columns["measured_p_mp"]),
        }
    return {name: values for name, values in extra.items() if not np.isnan(values).all()}


def _groups(
    model: Model, rows: np.ndarray, fits: Fits, curves: Curves, thickness: float | None
) -> list[Columns]:
    """One model's columns, in groups. The table has each group's of all models together."""
    names = model.parameter_names
    temp_cell, cells = (x[rows] for x in assumed_conditions(facts_of(curves)))
    values, errors = dict(zip(names, fits.parameters.T)), dict(zip(names, fits.stderr.T))
    if "ideality_factor" in names:
        for columns in (values, errors):
            columns["nNsVth"] = columns["ideality_factor"] * thermal_voltage(temp_cell, cells)
    if thickness and "d2mutau" in names:
        with np.errstate(divide="ignore"):  # d2mutau is the sum over the cells in series
            values["mu_tau"] = cells * thickness**2 / values["d2mutau"]
    if model.groups:
        values["mismatch_loss"] = fits.mismatch_loss
    head = {
        "model": np.full(len(rows), model.name, object),
        "status": fits.status,
        "warnings": fits.warnings,
        "message": fits.message,
    }
    tail = {
        "rmse": fits.rmse,
        "objective": fits.objective,
        "objective_value": fits.objective_value,
        "evaluations": np.zeros(len(rows), np.int64),
        "current_unit": curves.current_unit[rows],
        **dict(zip(KEY_POINTS, fits.key_points.T)),
        **{f"measured_{name}": x for name, x in zip(KEY_POINTS, fits.measured.T)},
        "points": fits.points,
        "points_left_out": fits.points_left_out,
        "temp_cell": temp_cell,
        "cells_in_series": cells,
    }
    pairs = (f"{CORRELATION}{a}:{b}" for a, b in combinations(names, 2))
    stderr = {f"{name}_stderr": x for name, x in errors.items()}
    key_stderr = {f"{name}_stderr": x for name, x in zip(KEY_POINTS, fits.key_stderr.T)}
    return [head, values, stderr, tail, key_stderr, dict(zip(pairs, fits.correlation.T))]


def _merged(
    curves: Curves, models: Sequence[Model], attempts: Sequence[Attempt], thickness: float | None
) -> Columns:
    """The columns of every model, filled for the curves for which it was chosen."""
    places, layouts, columns = [], [], {}
    for model in models:
        own = [attempt for attempt in attempts if attempt.model is model]
        parts = [attempt.fits for attempt in own] or [unfitted(model, "", 0)]
        places.append(np.concatenate([np.zeros(0, int), *(attempt.chosen for attempt in own)]))
        fits = Fits(*map(np.concatenate, zip(*parts)))
        layouts.append(_groups(model, places[-1], fits, curves, thickness))
    for groups in zip(*layouts):
        for rows, group in zip(places, groups):
            for name, values in group.items():
                if name not in columns:
                    columns[name] = np.zeros(len(curves), values.dtype)
                    if values.dtype.kind == "f":
                        columns[name].fill(np.nan)
                columns[name][rows] = values
    return columns


def result_table(
    curves: Curves, models: Sequence[Model], attempts: Sequence[Attempt], thickness: float | None
) -> pd.DataFrame:
    """One row for each curve. With several `models`, `rmse_<model>` compares them."""
    columns = {"curve": tidy(curves.names), **_merged(curves, models, attempts, thickness)}
    compared = {f"rmse_{model.name}": np.full(len(curves), np.nan) for model in models}
    for attempt in attempts:
        columns["evaluations"][attempt.tried] += attempt.evaluations
        compared[f"rmse_{attempt.model.name}"][attempt.tried] = attempt.rmse
    columns |= compared if len(models) > 1 else {}
    reserved = {*columns, *RECORD, "area", "irradiance", "j_sc", "efficiency"}
    columns |= _per_area(columns, curves)
    for name, values in metadata_of(curves).items():
        while name in reserved or name in columns:
            name = f"input_{name}"
        columns[name] = tidy(values)
    return pd.DataFrame(columns, copy=False)
