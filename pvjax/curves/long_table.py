"""Curves as a long table, with one row for each point, and back again."""

from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.curves import (
    CONDITIONS,
    FACTS,
    PREFIX,
    Curves,
    assemble,
    facts_of,
    metadata_of,
    points_of,
)

FIRST_COLUMNS = ["curve", "point", "voltage_V", "current", "current_unit"]
VERSION_COLUMN, FORMAT_VERSION = "pvjax_curves", 1  # the sixth column of a saved file
HEADINGS = {name: name if name in CONDITIONS else f"pvjax_{name}" for name in FACTS} | {
    "names": "curve",
    "current_unit": "current_unit",
}
RESERVED = {*FIRST_COLUMNS, *HEADINGS.values(), VERSION_COLUMN}


def _heading_of(metadata: str) -> str:
    return PREFIX + metadata if metadata.rpartition(PREFIX)[2] in RESERVED else metadata


def _metadata_under(heading: str) -> str:
    return heading.removeprefix(PREFIX) if heading.rpartition(PREFIX)[2] in RESERVED else heading


def to_long_table(curves: Curves) -> pd.DataFrame:
    """A curve with no points keeps one empty row. A fact that no curve has gets no column."""
    heights, facts = np.maximum(curves.lengths, 1), facts_of(curves)
    owner = np.repeat(np.arange(len(curves)), heights)
    points = np.full((2, len(owner)), np.nan)
    points[:, curves.lengths[owner] > 0] = [points_of(curves)[x] for x in ("voltage", "current")]
    place = np.arange(len(owner)) - (np.cumsum(heights) - heights)[owner]
    first = (curves.names[owner], place, *points, curves.current_unit[owner])
    columns = dict(zip(FIRST_COLUMNS, first))
    for name, blank in FACTS.items():
        if np.any(pd.notna(facts[name]) & (facts[name] != blank)):
            columns.setdefault(HEADINGS[name], facts[name][owner])
    columns |= {_heading_of(name): x[owner] for name, x in metadata_of(curves).items()}
    return pd.DataFrame(columns).infer_objects()


def is_long_table(frame: pd.DataFrame) -> bool:
    """Whether a table is as `to_long_table` makes it, with every curve whole and in order."""
    if list(frame.columns[: len(FIRST_COLUMNS)]) != FIRST_COLUMNS or not len(frame):
        return False
    if any(frame[name].dtype.kind not in "iuf" for name in ("point", "voltage_V", "current")):
        return False
    place, names = frame["point"].to_numpy(), pd.factorize(frame["curve"])[0]
    goes_on = (np.diff(place) == 1) & (np.diff(names) == 0)
    has_units = frame["current_unit"].isin(["A", "A/cm2"]).all()
    return bool(place[0] == 0 and np.all(goes_on | (place[1:] == 0)) and has_units)


def from_long_table(frame: pd.DataFrame) -> Curves:
    starts = np.flatnonzero(frame["point"].to_numpy() == 0)
    each = frame.iloc[starts]
    facts: dict[str, Any] = {"names": each["curve"].to_numpy(object)}
    for name, heading in HEADINGS.items():
        if heading in each and name not in facts:
            facts[name] = each[heading].fillna(FACTS[name]).to_numpy()
    others = (name for name in each if name not in RESERVED)
    metadata = {_metadata_under(str(name)): each[name].to_numpy() for name in others}
    voltage, current = (frame[x].to_numpy(float, copy=True) for x in ("voltage_V", "current"))
    lengths = np.diff(starts, append=len(frame))
    return assemble({"voltage": voltage, "current": current}, lengths, facts, metadata)
