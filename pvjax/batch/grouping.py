"""Which curves belong together: by columns, by folder, or by a pattern in their names."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pvjax.batch.names import SWEEP, without_direction
from pvjax.curves.curves import per_curve
from pvjax.errors import InputError, look_up

OTHER = "(other)"  # the group of curves with no value, or whose names do not match
SAMPLES = re.compile(r"(?i)(sample|substrate|batch|variation|recipe|group)[ _]?(id|name|no)?")
CELLS = re.compile(r"(?i)(device|cell|pixel|module|serial|channel)[ _]?(id|name|no|number)?")
PATTERN_MARKS = re.compile(r"[(\[\\^*+|]")


def _folders(table: pd.DataFrame) -> pd.Series:
    files = table.get("file", pd.Series("", table.index)).fillna("").astype(str)
    return files.map(lambda file: file.rpartition("/")[0] or ".")


def _matches(names: pd.Series, pattern: Any) -> list[str]:
    """The pattern's groups in each name, or all that it matches."""
    try:
        found = list(map(re.compile(pattern).search, map(str, names)))
    except re.error as error:
        raise InputError(
            f"{pattern!r} is no column, and no regular expression ({error})."
        ) from None
    if not any(found):
        raise InputError(
            f"The pattern {pattern!r} matches no name. The first are: "
            f"{', '.join(map(str, names[:3]))}."
        )
    return [":".join(x or "" for x in m.groups() or [m[0]]) if m else OTHER for m in found]


def _key(table: pd.DataFrame, by: Any) -> pd.Series:
    if isinstance(by, str) and by in table:
        column = table[by]
        return column.astype(object).fillna(OTHER) if column.hasnans else column
    if by == "folder":
        return _folders(table).rename("folder")
    if isinstance(by, str) and not PATTERN_MARKS.search(by):
        own = [name for name in table if table[name].dtype.kind != "f" or name in ("area", "time")]
        look_up("column to group by", by, dict.fromkeys([*own, "folder"]))
    return pd.Series(_matches(table["curve"], by), table.index, name="group")


def keys_of(table: pd.DataFrame, by: Any) -> pd.DataFrame:
    """A column for each thing that the curves are grouped by."""
    if by is None or (isinstance(by, list) and not by):
        return pd.DataFrame({"group": "all"}, table.index)
    several = list(by) if isinstance(by, list | tuple) else [by]
    are_names = all(isinstance(x, str | re.Pattern) for x in several)
    if not are_names or (len(several) == len(table) > 1 and not any(x in table for x in several)):
        return pd.DataFrame({"group": per_curve(by, len(table), "by", object)}, table.index)
    keys = pd.concat([_key(table, x) for x in several], axis=1)
    names = pd.Series(keys.columns)
    return keys.set_axis(
        [f"{x}_{k}" if k else x for x, k in zip(names, names.groupby(names).cumcount())], axis=1
    )


def label_of(keys: pd.DataFrame) -> pd.Series:
    """Each row's keys as one text."""
    rows = keys.astype(object).where(keys.notna(), "").to_numpy()
    labels = [":".join(str(x) for x in row if x != "") or "all" for row in rows]
    return pd.Series(labels, keys.index, dtype=object)


def id_columns(table: pd.DataFrame) -> list[str]:
    """Those that name a sample or a cell."""
    return [name for name in table if SAMPLES.fullmatch(name) or CELLS.fullmatch(name)]


def possible_groupings(table: pd.DataFrame) -> list[str]:
    """The ids, folders and files that part the curves into groups."""
    ids = [name for name in id_columns(table) if table[name].notna().mean() > 1 / 2]
    names = [*ids, "folder", *(["file"] if "file" in table else [])]
    return [name for name in names if 1 < _key(table, name).nunique() < len(table)]


def usual_grouping(table: pd.DataFrame) -> str | None:
    """What a laboratory would group by: its samples, or else its folders."""
    return next(
        (x for x in possible_groupings(table) if SAMPLES.fullmatch(x) or x == "folder"), None
    )


def _possible_devices(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Ways to tell devices apart, the finest first."""
    ids = keys_of(table, id_columns(table)) if id_columns(table) else table[[]]
    stems = table["curve"].map(lambda name: without_direction(SWEEP.sub("", str(name))))
    if not any(map(CELLS.fullmatch, ids)):
        yield ids.assign(name=stems)
        if "file" in table:
            yield ids.assign(name=stems.str.partition(":")[2])
            yield ids.assign(name=table["file"])
            yield ids.assign(name=_folders(table).replace(".", ""))
    yield ids


def devices_of(table: pd.DataFrame, by: Any, steps: pd.Series) -> pd.DataFrame:
    """The keys of each curve's device, with their label as `device`.

    Without `by`, they are the finest that leave the usual device at several of the `steps`.
    """
    if by is not None:
        keys = keys_of(table, by)
    else:
        for keys in _possible_devices(table):
            if np.median(steps.groupby(label_of(keys)).nunique()) > 1:
                break
    label = label_of(keys)
    return keys.drop(columns=["name", "device"], errors="ignore").assign(device=label)
