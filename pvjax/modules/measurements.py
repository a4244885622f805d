"""What a module's model is fitted to: curves or key points, each with its conditions."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvjax.curves.cleaning import buckets, clean
from pvjax.curves.curves import Curves, facts_of, metadata_of, per_curve
from pvjax.errors import InputError, PvjaxWarning, look_up, option
from pvjax.fitting.api import fit
from pvjax.reading.api import read_all
from pvjax.reading.labels import parse_label
from pvjax.reading.options import ReadOptions
from pvjax.reading.quantities import parse_heading
from pvjax.reading.record_tables import names_in
from pvjax.reading.records import Found, joined, read_records, record_sources
from pvjax.reading.sources import Source, paths_of
from pvjax.results.result import FitResult, contents_of
from pvjax.runtime.tiling import TILE, tiles_in

CONDITIONS = ("irradiance", "temp_cell")
POINTS = ("i_sc", "v_oc", "i_mp", "v_mp")
DIMMEST, BRIGHTEST = 20, 2000  # W/m². Dimmer light is measured poorly; brighter is a wrong unit
COLDEST, HOTTEST = -60, 150  # °C
USABLE = f"{DIMMEST} to {BRIGHTEST:,} W/m2 and {COLDEST} to {HOTTEST} C"
# Why a measurement is left out, each as a column that counts them.
REASONS = ("no_conditions", "shaded", "bad", "inconsistent")


class Measurements(NamedTuple):
    table: pd.DataFrame  # a row for each, with its `module` and why it is `left_out`, or ""
    curves: Curves | None
    inputs: tuple[str, ...]


def are_usable(irradiance: Any, temp_cell: Any) -> Any:
    """Whether conditions are known, and such as a module's laws hold for."""
    is_lit = (irradiance >= DIMMEST) & (irradiance <= BRIGHTEST)
    return is_lit & (temp_cell >= COLDEST) & (temp_cell <= HOTTEST)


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

    known = are_usable(table["irradiance"], table["temp_cell"])
    ordered = (table["i_mp"] > 0) & (table["v_mp"] > 0)
    ordered &= (table["i_mp"] < table["i_sc"]) & (table["v_mp"] < table["v_oc"])
    assumed = table["warnings"].fillna("").str.contains("assumed_temp_cell(?:;|$)")
    faults = {
        "no_conditions": ~known | assumed,
        "shaded": warned("bypass_steps") | (table["model"] == "bypass_diodes"),
        "bad": ~ordered | ~np.isfinite(table["i_sc"] * table["v_oc"]) | (table["status"] != "ok"),
    }
    return np.select(list(faults.values()), list(faults), "").astype(object)


def _is_key_points(table: Found) -> bool:
    """A long table of curves may repeat each one's key points beside its currents."""
    headings = [str(x) for x in table.given]
    currents = (
        parse_label(x).quantity == "current" and not parse_heading(x).name for x in headings
    )
    return "status" in headings or not any(currents)


def _lacks(table: Found) -> list[str]:
    return [name for name in CONDITIONS if name not in table.known]


def _curves_unless_key_points(
    sources: list[Source], options: ReadOptions, tables: list[Found]
) -> Curves | None:
    """Curves come first, since instruments write a summary of key points above them."""
    with_conditions = [x for x in tables if {*CONDITIONS} <= {*names_in(x.given)}]
    if with_conditions and len(with_conditions) == len(tables):
        used = {table.place.get("file") for table in tables}
        if not (sources := [x for x in sources if None not in used and x.name not in used]):
            return None
    try:
        curves = read_all(sources, options)
    except InputError:
        if not tables:
            raise
        return None
    return None if tables and not curves.lengths.any() else curves


def _of_key_points(tables: list[Found]) -> tuple[pd.DataFrame, dict[Any, Any]]:
    for found in (found for found in tables if _lacks(found)):
        where = "".join(f"{name}: " for name in found.place.values())
        raise InputError(
            f"{where}The key points have no {' or '.join(_lacks(found))}. Add that column, or "
            f"give {option(_lacks(found)[0])}."
        )
    table, columns = joined(tables)
    is_fit = {"status", "warnings", "rmse"} <= {*columns}
    for name, blank in {"status": "ok", "warnings": "", "model": ""}.items():
        table[name] = pd.Series(columns[name]).fillna(blank) if is_fit else blank
    return table, columns


def _of_curves(curves: Curves) -> tuple[pd.DataFrame, dict[Any, Any]]:
    facts = facts_of(curves)
    for name in (name for name in CONDITIONS if np.isnan(facts[name]).all()):
        raise InputError(
            next(filter(None, facts["error"]), "")
            or f"The curves have no {name}. Add that column, or give {option(name)}."
        )
    table = contents_of(fit(curves)).table.assign(
        **{name: facts[name] for name in (*CONDITIONS, "cells_in_series")}
    )
    # Points that a fit of one curve leaves out would pull the joint one.
    table.loc[table["warnings"].str.contains("outliers|cropped|no_knee"), "status"] = "poor_fit"
    return table, {"curve": curves.names, **metadata_of(curves)}


def measurements_of(data: Any, group: Any, options: ReadOptions) -> Measurements:
    sources = record_sources(data.to_frame() if isinstance(data, FitResult) else data)
    found, others = read_records(sources, options, POINTS)
    tables = [] if options.chooses_columns else list(filter(_is_key_points, found))
    if (curves := _curves_unless_key_points(sources, options, tables)) is not None:
        table, columns = _of_curves(curves)
    else:
        table, columns = _of_key_points(tables)
        for source, reason in others:
            warnings.warn(f"Passed over {source.name}: {reason}", PvjaxWarning, 3)
    if not len(table):
        raise InputError("The table has no rows. Give one for each measurement.")
    if "cells_in_series" not in table:
        table["cells_in_series"] = np.nan
    table.loc[table["warnings"].fillna("").str.contains("assumed_cells"), "cells_in_series"] = (
        np.nan
    )
    labels = labels_of(group, columns, len(table))
    return Measurements(
        table.assign(module=labels, left_out=_reasons(table)), curves, paths_of(sources)
    )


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
