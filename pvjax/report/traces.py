"""Many curves with their fits, packed small enough for a page to hold thousands."""

import base64
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.cleaning import Cleaned, buckets
from pvjax.curves.curves import Curves, padded
from pvjax.curves.rows import highest
from pvjax.models import thermal_voltage
from pvjax.results.contents import Contents
from pvjax.solver.evaluation import evaluate

MOST_POINTS = 160  # of one curve, which is more than the picture can tell apart
MOST_LEFT_OUT = 40
LINE = 80  # points on the fitted line
LEVELS = 2**16 - 1
CURRENTS = ("i", "outI", "fit")
FAINTEST = 1e-12  # of the largest current: no meter spans more


def _packed(values: np.ndarray, spans_decades: bool) -> list[Any]:
    """The ends of their range, each value's place in it as two bytes, and a unit or else 0.

    With a unit, it is asinh(value/unit) that is packed, which serves a logarithmic axis too.
    """
    values, unit = np.nan_to_num(values, posinf=0, neginf=0), 0.0
    if spans_decades and values.any():
        sizes = np.abs(values[values != 0])
        unit = float(f"{max(sizes.min(), FAINTEST * sizes.max()):.2g}")
        values = np.arcsinh(values / unit)
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    places = np.round((values - low) / ((high - low) or 1) * LEVELS).astype("<u2")
    return [float(f"{low:.6g}"), float(f"{high:.6g}"), base64.b64encode(places).decode(), unit]


def _thinned(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _fitted(result: Contents, rows: pd.DataFrame, v: np.ndarray) -> np.ndarray:
    currents, known = (
        np.full(v.shape, np.nan),
        np.isfinite(v) & (rows["status"] != "invalid").to_numpy()[:, None],
    )
    for name in rows["model"].unique():
        wanted = known & (rows["model"] == name).to_numpy()[:, None]
        own = rows.iloc[
            np.nonzero(wanted)[0], rows.columns.get_indexer(["temp_cell", "cells_in_series"])
        ]
        if len(own):
            model = result.model_of(rows[rows["model"] == name].iloc[0])
            names = [name for name in model.kinds if name in rows]  # an older result has fewer
            values = {name: rows[name].to_numpy(float)[np.nonzero(wanted)[0]] for name in names}
            thermal = thermal_voltage(*own.to_numpy(float).T)
            currents[wanted] = evaluate(model, "current", v[wanted], values, thermal)
    return currents + np.nan_to_num(rows.reindex(columns=["current_offset"]).to_numpy(float))


def _left_out(curves: Curves, row: int, cleaned: Cleaned, k: int) -> np.ndarray:
    """The voltages and currents that cleaning took out: clipped ones, or those out of range."""
    v, i = (
        padded(curves, axis, np.array([row]), curves.lengths[row])[0]
        for axis in ("voltage", "current")
    )
    v, i = v * cleaned.voltage_sign[k], i * cleaned.current_sign[k]
    return np.array([v, i])[:, ~np.isin(v, cleaned.points["voltage"][k])]


def traces(result: Contents, positions: np.ndarray) -> list[dict[str, Any] | None]:
    """For the curves at rising positions: the points, their errors, the fit and the left out."""
    curves, table = result.curves(positions), result.table.iloc[positions]
    found: list[dict[str, Any] | None] = [None] * len(positions)
    for rows, width in buckets(curves):
        cleaned, own = result.cleaned(curves, rows, width), table.iloc[rows]
        place = np.arange(min(width, MOST_POINTS))
        stride = np.maximum((cleaned.lengths - 1) / (MOST_POINTS - 1), 1)
        index = np.round(stride[:, None] * place).astype(int)
        v, i = (
            np.take_along_axis(cleaned.points[axis], index, 1) for axis in ("voltage", "current")
        )
        low, high = own.reindex(columns=["fitted_from", "fitted_to"]).to_numpy(float).T
        fine = np.linspace(np.fmax(v[:, 0], low), np.fmin(highest(v), high), LINE, axis=1)
        at_points, line = np.hsplit(_fitted(result, own, np.hstack([v, fine])), [len(place)])
        marked = own["warnings"].str.contains("outliers|cropped").to_numpy()
        for k in np.flatnonzero(cleaned.lengths).tolist():
            kept, lost = np.isfinite(v[k]), np.empty((2, 0))
            if cleaned.left_out[k]:
                lost = _left_out(curves, rows[k], cleaned, k)
            if marked[k]:
                points = result.points(own.iloc[k], curves[int(rows[k]) : int(rows[k]) + 1])
                unused = (points["outlier"] | points["cropped"]).to_numpy()
                kept[kept] = ~unused[index[k][kept]]
                lost = np.hstack([lost, points.loc[unused, ["voltage", "current"]].to_numpy().T])
            lost = lost[:, _thinned(lost.shape[1], MOST_LEFT_OUT)]
            parts = {"v": v[k, kept], "i": i[k, kept], "outV": lost[0], "outI": lost[1]}
            if np.isfinite(line[k]).all():
                parts |= {
                    "error": (at_points[k] - i[k])[kept],
                    "fit": line[k],
                    "span": fine[k, [0, -1]],
                }
            found[rows[k]] = {
                name: _packed(values, name in CURRENTS) for name, values in parts.items()
            }
    return found
