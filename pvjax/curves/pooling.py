"""Join repeated sweeps into one curve, so that one set of parameters is fitted to them all."""

from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.cleaning import buckets, clean
from pvjax.curves.curves import (
    CONDITIONS,
    Curves,
    assemble,
    facts_of,
    metadata_of,
    per_curve,
    points_of,
)
from pvjax.errors import look_up


def _labels(curves: Curves, pool: Any) -> np.ndarray:
    if pool is True:
        return np.full(len(curves), "pooled", object)
    if isinstance(pool, str):
        conditions = {name: facts_of(curves)[name] for name in CONDITIONS}
        return look_up("column to pool by", pool, {**metadata_of(curves), **conditions})
    return per_curve(pool, len(curves), "pool", object)


def _shared_facts(sweeps: pd.DataFrame, group: np.ndarray, readable: np.ndarray) -> dict[str, Any]:
    """Each pool's facts, from those of its sweeps."""
    pools = sweeps.groupby(group)
    facts: dict[str, Any] = {name: pools[name].mean().to_numpy() for name in CONDITIONS}
    facts |= {name: pools[name].sum().to_numpy() for name in ("dropped", "clipped")}
    notes = sweeps["notes"] + np.where(sweeps["error"] != "", ";unread_sweeps", "")
    facts["notes"] = list(
        notes.groupby(group).agg(lambda x: ";".join(sorted(set(";".join(x).split(";")) - {""})))
    )
    read, every = sweeps[readable].groupby(group[readable]), range(pools.ngroups)
    units = read["current_unit"].first().reindex(every, fill_value="A")
    mixed = read[["current_unit", "cells_in_series"]].nunique().max(axis=1) > 1
    mixed = mixed.reindex(every, fill_value=False)
    error = np.where(mixed, "The pooled sweeps differ in current unit or cell count.", "")
    return facts | {"current_unit": units.to_numpy(object), "error": error.astype(object)}


def pooled(curves: Curves, pool: Any) -> Curves:
    """One curve for each group of sweeps. Each sweep is first put in the common convention."""
    group, names = pd.factorize(_labels(curves, pool), use_na_sentinel=False)
    pieces: dict[str, list[np.ndarray]] = {name: [] for name in (*points_of(curves), "owner")}
    clipped = np.zeros(len(curves), int)
    for rows, width in buckets(curves):
        cleaned = clean(curves, rows, width)
        present, clipped[rows] = ~np.isnan(cleaned.points["voltage"]), cleaned.clipped
        pieces["owner"].append(np.repeat(group[rows], cleaned.lengths))
        for name, values in cleaned.points.items():
            pieces[name].append(values[present])
    points = {name: np.concatenate(parts) for name, parts in pieces.items()}
    owner = points.pop("owner")
    order = np.argsort(owner, kind="stable")

    sweeps = pd.DataFrame({**facts_of(curves), "clipped": clipped})
    facts = _shared_facts(sweeps, group, curves.lengths > 0)
    facts |= {"names": np.asarray(names, object), "current_sign": 1, "voltage_sign": 1, "pooled": 1}
    alike = curves.metadata.groupby(group)
    constant = [name for name in metadata_of(curves) if alike[name].nunique().max() <= 1]
    metadata = {name: alike[name].first().to_numpy() for name in constant}
    return assemble(
        {name: values[order] for name, values in points.items()},
        np.bincount(owner, minlength=len(names)),
        facts,
        {**metadata, "sweeps": np.bincount(group)},
    )
