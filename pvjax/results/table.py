"""Lay fits out as the columns of the result table."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.curves import Curves, assumed_conditions, facts_of, metadata_of
from pvjax.curves.measured import KEY_POINTS
from pvjax.models import thermal_voltage
from pvjax.results.record import Attempt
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
    if pd.api.types.infer_dtype(values) in ("floating", "mixed-integer-float", "datetime"):
        return series.infer_objects().array
    return series.map(str, na_action="ignore").to_numpy()


def _per_area(columns: Columns, curves: Curves) -> Columns:
    """Jsc and efficiency, for curves whose area (or density) and irradiance are known."""
    area = np.where(curves.current_unit == "A", curves.area, 1.0)
    light = np.where(curves.irradiance > 0, curves.irradiance * 1e-4, np.nan)
    with np.errstate(all="ignore"):
        extra = {
            "area": curves.area,
            "irradiance": curves.irradiance,
            "j_sc": columns["i_sc"] / area,
            "efficiency": columns["p_mp"] / area / light,
            "measured_j_sc": columns["measured_i_sc"] / area,
            "measured_efficiency": columns["measured_p_mp"] / area / light,
        }
    return {name: values for name, values in extra.items() if not np.isnan(values).all()}


def _groups(attempt: Attempt, curves: Curves, thickness: float | None) -> list[Columns]:
    """One model's columns, in groups. The table has each group's of all models together."""
    (model, rows, fits, _), names = attempt, attempt.model.parameter_names
    temp_cell, cells = (x[rows] for x in assumed_conditions(facts_of(curves)))
    values, errors = dict(zip(names, fits.parameters.T)), dict(zip(names, fits.stderr.T))
    if "ideality_factor" in names:
        for columns in (values, errors):
            columns["nNsVth"] = columns["ideality_factor"] * thermal_voltage(temp_cell, cells)
    if thickness and "d2mutau" in names:
        with np.errstate(divide="ignore"):  # d2mutau is the sum over the cells in series
            values["mu_tau"] = cells * thickness**2 / values["d2mutau"]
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
        "evaluations": fits.evaluations,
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
    return [head, values, stderr, tail, dict(zip(pairs, fits.correlation.T))]


def _merged(attempts: Sequence[Attempt], curves: Curves, thickness: float | None) -> Columns:
    """The chosen model's columns for each curve, and `rmse_<model>` for each that was tried."""
    columns: Columns = {}
    for groups in zip(*(_groups(attempt, curves, thickness) for attempt in attempts)):
        for (_, rows, _, chosen), group in zip(attempts, groups):
            for name, values in group.items():
                if name not in columns:
                    blank = np.nan if values.dtype.kind == "f" else 0
                    columns[name] = np.full(len(curves), blank, values.dtype)
                columns[name][rows[chosen]] = values[chosen]
    columns["evaluations"][:] = 0
    for model, rows, fits, _ in attempts:
        columns["evaluations"][rows] += fits.evaluations
        columns[f"rmse_{model.name}"] = np.full(len(curves), np.nan)
        columns[f"rmse_{model.name}"][rows] = fits.rmse
    return columns


def result_table(
    curves: Curves, attempts: Sequence[Attempt], thickness: float | None
) -> pd.DataFrame:
    """One row for each curve. The first attempt covers them all."""
    columns = {"curve": tidy(curves.names)}
    if len(attempts) > 1:
        columns |= _merged(attempts, curves, thickness)
    else:
        for group in _groups(attempts[0], curves, thickness):
            columns |= group
    reserved = {*columns, *RECORD, "area", "irradiance", "j_sc", "efficiency"}
    columns |= _per_area(columns, curves)
    for name, values in metadata_of(curves).items():
        while name in reserved or name in columns:
            name = f"input_{name}"
        columns[name] = tidy(values)
    return pd.DataFrame(columns, copy=False)
