"""Lay fits out as the columns of the result table."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pvjax.batch.names import directions_in
from pvjax.curves.curves import (
    PREFIX,
    Curves,
    assumed_conditions,
    effective_area,
    efficiency_of,
    facts_of,
    metadata_of,
)
from pvjax.curves.light import is_impossible
from pvjax.models import thermal_voltage
from pvjax.models.model import Model
from pvjax.results.frames import frame_of
from pvjax.results.record import ModelResults, Rows, invalid_rows
from pvjax.results.storage import RECORD
from pvjax.runtime.rows import joined

Columns = dict[str, np.ndarray]
CORRELATION = "correlation:"  # the prefix of the columns "correlation:<a>:<b>"
DIRECTIONS = np.array(["", "forward", "reverse"], object)  # of 0, 1 and -1
OCCASIONAL = ("current_offset", "fitted_from", "fitted_to")  # present only if any curve has one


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
    """Jsc and efficiency, for curves whose area (or density) and irradiance are known.

    Where they would be impossible some unit is wrong, so they are empty.
    """
    facts = facts_of(curves)
    area = effective_area(facts)
    with np.errstate(all="ignore"):
        derived = {
            "j_sc": columns["i_sc"] / area,
            "efficiency": efficiency_of(facts, columns["p_mp"]),
            "measured_j_sc": columns["measured_i_sc"] / area,
            "measured_efficiency": efficiency_of(facts, columns["measured_p_mp"]),
        }
    largest = (np.fmax(columns[name], columns[f"measured_{name}"]) for name in ("i_sc", "p_mp"))
    wrong = is_impossible(facts, *largest)
    stated = {"area": curves.area, "irradiance": curves.irradiance}
    return {name: x for name, x in stated.items() if not np.isnan(x).all()} | {
        name: np.where(wrong, np.nan, x) for name, x in derived.items() if not np.isnan(x).all()
    }


def _column_groups(
    model: Model, rows: Rows, curves: Curves, thickness: float | None
) -> list[Columns]:
    """One model's columns, in groups. The table has each group's of all models together."""
    names, verdict, count = model.circuit_names, rows.verdict, len(rows.position)
    temp_cell, cells = (x[rows.position] for x in assumed_conditions(facts_of(curves)))
    values, errors = dict(zip(names, rows.parameters.T)), dict(zip(names, rows.stderr.T))
    if "ideality_factor" in names:
        for columns in (values, errors):
            columns["nNsVth"] = columns["ideality_factor"] * thermal_voltage(temp_cell, cells)
    if model.derived:
        with np.errstate(divide="ignore"):
            values |= model.derived(values, cells, thickness)
    head = {
        "model": np.full(count, model.name, object),
        "status": verdict.status,
        "warnings": verdict.warnings,
        "message": verdict.message,
    }
    tail = {
        "current_offset": rows.current_offset,
        "rmse": rows.rmse,
        "objective": rows.objective,
        "objective_value": rows.objective_value,
        "evaluations": np.zeros(count, np.int64),
        "current_unit": curves.current_unit[rows.position],
        **verdict.key_points._asdict(),
        **{f"measured_{name}": x for name, x in rows.measured._asdict().items()},
        "points": rows.points,
        "points_left_out": rows.points_left_out,
        "fitted_from": rows.window[:, 0],
        "fitted_to": rows.window[:, 1],
        "sweep_direction": DIRECTIONS[rows.direction],
        "temp_cell": temp_cell,
        "cells_in_series": cells,
    }
    stderr = {f"{name}_stderr": x for name, x in errors.items()}
    key_stderr = {f"{name}_stderr": x for name, x in verdict.key_stderr._asdict().items()}
    pairs = (f"{CORRELATION}{a}:{b}" for a, b in combinations(names, 2))
    correlations = dict(zip(pairs, rows.correlation.T))
    return [head, values | verdict.figures, stderr, tail, key_stderr, correlations]


def _merged(
    curves: Curves,
    models: Sequence[Model],
    results: Sequence[ModelResults],
    thickness: float | None,
) -> Columns:
    """The columns of every model, filled for the curves for which it was chosen."""
    positions, layouts, columns = [], [], {}
    for model in models:
        own = [part.rows for part in results if part.model is model and part.rows]
        rows = joined(own or [invalid_rows(model, "", np.zeros(0, int), np.zeros(0, object))])
        positions.append(rows.position)
        layouts.append(_column_groups(model, rows, curves, thickness))
    if len(models) == 1 and np.array_equal(positions[0], np.arange(len(curves))):
        return {name: values for group in layouts[0] for name, values in group.items()}
    for groups in zip(*layouts):
        for position, group in zip(positions, groups):
            for name, values in group.items():
                if name not in columns:
                    blank = np.nan if values.dtype.kind == "f" else 0
                    columns[name] = np.full(len(curves), blank, values.dtype)
                columns[name][position] = values
    return columns


def result_table(
    curves: Curves,
    models: Sequence[Model],
    results: Sequence[ModelResults],
    thickness: float | None,
) -> pd.DataFrame:
    """One row for each curve. With several `models`, `rmse_<model>` compares them."""
    columns = {"curve": tidy(curves.names), **_merged(curves, models, results, thickness)}
    compared = {f"rmse_{model.name}": np.full(len(curves), np.nan) for model in models}
    for model, _, tried in results:
        if tried:
            columns["evaluations"][tried.position] += tried.evaluations
            compared[f"rmse_{model.name}"][tried.position] = tried.rmse
    columns |= compared if len(models) > 1 else {}
    if "sweep_direction" in metadata_of(curves):  # the data's own word for it stands
        del columns["sweep_direction"]
    else:  # sweeps in both directions may share one column of voltages
        named = directions_in(pd.Series(columns["curve"]))
        columns["sweep_direction"] = np.where(named == "", columns["sweep_direction"], named)
    reserved = {*columns, *RECORD, "area", "irradiance", "j_sc", "efficiency"}
    columns = {k: x for k, x in columns.items() if not (k in OCCASIONAL and np.isnan(x).all())}
    columns |= _per_area(columns, curves)
    for name, values in metadata_of(curves).items():
        while name in reserved or name in columns:
            name = PREFIX + name
        columns[name] = tidy(values)
    return frame_of(columns)
