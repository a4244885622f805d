"""What a module's model is fitted to: curves or key points, each with its conditions."""

import os
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvjax.curves.cleaning import buckets, clean
from pvjax.curves.curves import Curves, facts_of, metadata_of, per_curve
from pvjax.errors import InputError, look_up
from pvjax.fitting.api import fit
from pvjax.reading.api import read_all
from pvjax.reading.labels import parse_label
from pvjax.reading.options import ReadOptions
from pvjax.reading.records import columns_of, find_records, parse_heading
from pvjax.reading.sources import find_sources, paths_of
from pvjax.results.result import FitResult, contents_of
from pvjax.runtime.tiling import TILE, tiles_in

CONDITIONS = ("irradiance", "temp_cell")
POINTS = ("i_sc", "v_oc", "i_mp", "v_mp")
DIMMEST, BRIGHTEST = 20, 2000  # W/m². Dimmer light is measured poorly; brighter is a wrong unit
COLDEST, HOTTEST = -60, 150  # °C
# Why a measurement is left out, each as a column that counts them.
REASONS = ("no_conditions", "shaded", "bad", "inconsistent")


class Measurements(NamedTuple):
    table: pd.DataFrame  # a row for each, with its `module` and why it is `left_out`, or ""
    curves: Curves | None
    inputs: tuple[str, ...]


def labels_of(group: Any, columns: dict[Any, Any], count: int) -> np.ndarray:
    """Each measurement's module: by a column, by several, or from one label for each."""
    if group is None:
        return np.zeros(count, int)
    if isinstance(group, str):
        return np.asarray(look_up("column to group by", group, columns), object)
    if (
        isinstance(group, list)
        and group
        and all(isinstance(x, str) and x in columns for x in group)
    ):
        return np.array([":".join(map(str, x)) for x in zip(*(columns[x] for x in group))], object)
    return per_curve(group, count, "group", object)


def _reasons(table: pd.DataFrame) -> np.ndarray:
    def warned(code: str) -> pd.Series:
        return table["warnings"].fillna("").str.contains(code, regex=False)

    known = table["irradiance"].between(DIMMEST, BRIGHTEST) & table["temp_cell"].between(
        COLDEST, HOTTEST
    )
    ordered = (table["i_mp"] > 0) & (table["v_mp"] > 0)
    ordered &= (table["i_mp"] < table["i_sc"]) & (table["v_mp"] < table["v_oc"])
    assumed = table["warnings"].fillna("").str.contains("assumed_temp_cell(?:;|$)")
    faults = {
        "no_conditions": ~known | assumed,
        "shaded": warned("bypass_steps") | (table["model"] == "bypass_diodes"),
        "bad": ~ordered | ~np.isfinite(table["i_sc"] * table["v_oc"]) | (table["status"] != "ok"),
    }
    return np.select(list(faults.values()), list(faults), "").astype(object)


def _key_points(data: Any) -> pd.DataFrame | None:
    """`data` as a table of key points, unless it has a curve's points too."""
    try:
        frame = find_records(data, POINTS)
    except InputError:
        return None  # the reader of curves says what is wrong with it
    if frame is None:
        return None
    if any(
        parse_label(str(x)).quantity == "current" and not parse_heading(x).name
        for x in frame
        if "status" not in frame
    ):
        return None
    found = {parse_heading(x).name for x in frame}
    if isinstance(data, str | os.PathLike) and not {*CONDITIONS} <= found:
        return None  # an instrument's summary, above its curves
    if missing := [name for name in CONDITIONS if name not in found]:
        raise InputError(f"The key points have no {' or '.join(missing)}. Add that column.")
    return frame


def measurements_of(data: Any, group: Any) -> Measurements:
    curves, inputs = None, (os.fspath(data),) if isinstance(data, str | os.PathLike) else ()
    if isinstance(data, FitResult):
        data = data.to_frame()
    if (frame := _key_points(data)) is not None:
        table = pd.DataFrame(columns_of(frame))
        for name, blank in {"status": "ok", "warnings": "", "model": ""}.items():
            is_fit = {"status", "warnings", "rmse"} <= {*frame}
            table[name] = frame[name].to_numpy() if is_fit else blank
        columns = dict(frame.items())
    else:
        sources = find_sources(data)
        curves, inputs = read_all(sources, ReadOptions()), paths_of(sources)  # type: ignore[assignment]
        facts = facts_of(curves)
        for name in (name for name in CONDITIONS if np.isnan(facts[name]).all()):
            raise InputError(
                next(filter(None, facts["error"]), "")
                or f"The curves have no {name}. Add that column, or give it to pvjax.read."
            )
        table = contents_of(fit(curves)).table.assign(
            **{name: facts[name] for name in (*CONDITIONS, "cells_in_series")}
        )
        # Points that a fit of one curve leaves out would pull the joint one.
        table.loc[table["warnings"].str.contains("outliers|cropped|no_knee"), "status"] = "poor_fit"
        columns = {"curve": curves.names, **metadata_of(curves)}
    if not len(table):
        raise InputError("The table has no rows. Give one for each measurement.")
    if "cells_in_series" not in table:
        table["cells_in_series"] = np.nan
    table.loc[table["warnings"].fillna("").str.contains("assumed_cells"), "cells_in_series"] = (
        np.nan
    )
    labels = labels_of(group, columns, len(table))
    return Measurements(table.assign(module=labels, left_out=_reasons(table)), curves, inputs)


def tiled_points(curves: Curves, peaks: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The oriented points in rows of one tile, curve after curve, and the curve of each tile.

    Each curve ends with its (voltage, current) from `peaks`, emphasised as much as the rest.
    """
    parts: dict[str, list[np.ndarray]] = {"voltage": [], "current": [], "emphasis": []}
    owners = []
    for rows, width in buckets(curves):
        cleaned = clean(curves, rows, tiles_in(width + 1) * TILE)
        last = np.arange(len(rows)), cleaned.lengths
        cleaned.points["voltage"][last], cleaned.points["current"][last] = peaks[rows].T
        cleaned.points["emphasis"] = np.ones_like(cleaned.points["voltage"])
        cleaned.points["emphasis"][last] = np.sqrt(cleaned.lengths)
        filled = np.isfinite(cleaned.points["voltage"][:, ::TILE])
        owners.append(rows[np.nonzero(filled)[0]])
        for name, tiles in parts.items():
            tiles.append(cleaned.points[name].reshape(len(rows), -1, TILE)[filled])
    order = np.argsort(owner := np.concatenate(owners), kind="stable")
    return {name: np.concatenate(tiles)[order] for name, tiles in parts.items()}, owner[order]
