"""Move measured curves to other conditions by a model's own difference."""

import numpy as np
import pandas as pd

from pvjax.curves.cleaning import buckets, clean
from pvjax.curves.curves import Curves, assemble, facts_of, metadata_of
from pvjax.errors import InputError
from pvjax.modules.laws import Law
from pvjax.modules.prediction import current, key_points

UNKNOWN = "It was not translated: it needs an irradiance, a temperature and a fitted module."


def translated(
    law: Law,
    parameters: pd.DataFrame,
    curves: Curves,
    irradiance: np.ndarray,
    temp_cell: np.ndarray,
) -> Curves:
    """Each point keeps its share of the model's Voc, and its distance from the model's current.

    `parameters` and the new conditions have a row for each curve.
    """
    facts, values = (
        facts_of(curves),
        {name: parameters[name].to_numpy(float) for name in law.parameters},
    )
    old, new = (facts["irradiance"], facts["temp_cell"]), (irradiance, temp_cell)
    known = (old[0] > 0) & np.isfinite(old[1] + values["I_L_ref"])
    if not known.any():
        raise InputError(
            "No curve has both an irradiance and a temperature. Give them to pvjax.read."
        )
    with np.errstate(all="ignore"):
        stretch = key_points(law, values, *new).v_oc / key_points(law, values, *old).v_oc
    parts = []
    for rows, width in buckets(curves):
        points = clean(curves, rows, width).points
        kept = np.isfinite(points["voltage"]) & known[rows, None]
        parts.append((rows[np.nonzero(kept)[0]], points["voltage"][kept], points["current"][kept]))
    owner, v, i = map(np.concatenate, zip(*parts))
    owner, v, i = (x[np.argsort(owner, kind="stable")] for x in (owner, v, i))
    own, moved = {name: x[owner] for name, x in values.items()}, v * stretch[owner]
    before = current(law, own, v, *(x[owner] for x in old))
    after = current(law, own, moved, *(x[owner] for x in new))
    changed = {
        "irradiance": irradiance, "temp_cell": temp_cell, "compliance": np.nan,
        "current_sign": 0, "voltage_sign": 0,
        "error": np.where(known | (facts["error"] != ""), facts["error"], UNKNOWN),
    }  # fmt: skip
    lengths = np.bincount(owner, minlength=len(curves))
    return assemble(
        {"voltage": moved, "current": i + after - before},
        lengths,
        {**facts, **changed},
        dict(metadata_of(curves)),
    )
