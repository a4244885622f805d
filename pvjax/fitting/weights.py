"""Attach measurement uncertainties to curves, and pool repeated sweeps."""

from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.cleaning import buckets, clean
from pvjax.curves.curves import CONDITIONS, Curves, assemble, flatten, per_curve
from pvjax.errors import InputError, look_up


def per_point(curves: Curves, axis: str, sigma: Any) -> np.ndarray:
    name, lengths, values = f"sigma_{axis}", curves.lengths, curves._points[axis]
    if isinstance(sigma, str) or np.isscalar(sigma) or getattr(sigma, "ndim", None) == 0:
        text = str(sigma).strip()
        try:
            size = float(text.removesuffix("%"))
        except ValueError:
            size = np.nan
        if not 0 < size < np.inf:
            raise InputError(f"{name} must be above 0, or a percentage like '0.1%', not {sigma!r}.")
        return size / 100 * np.abs(values) if text.endswith("%") else np.full(len(values), size)
    given, given_lengths = flatten(sigma, name)
    as_given = len(values) if curves._usable is None else len(curves._usable)
    if np.any(given < 0):
        raise InputError(f"{name} holds negative values. Give standard deviations.")
    if len(given_lengths) == 1 and len(given) * len(curves) == as_given:
        given = np.tile(given, len(curves))
    if len(given) == as_given:
        return given if curves._usable is None else given[curves._usable]
    if len(given_lengths) == len(curves) and np.all(given_lengths == lengths.max(initial=0)):
        return given[(np.arange(given_lengths[0]) < lengths[:, None]).ravel()]
    if len(given) == len(curves):
        return np.repeat(given, lengths)
    raise InputError(
        f"{name} has {len(given)} values. Give one, one for each of the {len(curves)} curves, "
        f"or one for each point, shaped like the {axis}."
    )


def needed_sigmas(objective: str, current: Any, voltage: Any) -> dict[str, Any]:
    """The sigmas that were given, by axis, if they suit the objective."""
    given = {axis: s for axis, s in (("current", current), ("voltage", voltage)) if s is not None}
    if given and objective == "relative":
        raise InputError("The relative objective sets its own weights. Use objective 'current'.")
    needed = {"voltage": ["voltage"], "two_zone": ["current", "voltage"]}.get(
        objective, ["current"]
    )
    for axis in needed:
        if given and axis not in given:
            raise InputError(f"Weighting the {objective} objective needs sigma_{axis} too.")
    return given


def with_sigmas(curves: Curves, objective: str, current: Any, voltage: Any) -> Curves:
    """`curves` with the standard deviations that were given, one for each point."""
    given = needed_sigmas(objective, current, voltage)
    if not given:
        return curves
    owner = np.repeat(np.arange(len(curves)), curves.lengths)
    points = {}
    for axis, sigma in given.items():
        values, largest = per_point(curves, axis, sigma), np.zeros(len(curves))
        np.fmax.at(largest, owner, values)
        # A sigma in proportion to the reading is 0 at Voc, and would give one point all the
        # weight. With both sigmas the other axis covers for it, and the floor can be far lower.
        share = 1e-5 if len(given) == 2 and objective != "two_zone" else 1e-2
        stated = not isinstance(sigma, str) and len(given) == 1
        floor = share * largest[owner]
        points[f"sigma_{axis}"] = np.where(stated & (values > 0), values, np.maximum(values, floor))
    return curves._with(points)


def pooled(curves: Curves, pool: Any) -> Curves:
    """One curve for each group of sweeps. Each sweep is first put in the common convention."""
    if pool is True:
        labels = np.full(len(curves), "pooled", object)
    elif isinstance(pool, str):
        labels = look_up(
            "column to pool by",
            pool,
            {**curves._metadata, **{name: curves._facts[name] for name in CONDITIONS}},
        )
    else:
        labels = per_curve(pool, len(curves), "pool", object)
    group, names = pd.factorize(labels, use_na_sentinel=False)
    pieces: dict[str, list[np.ndarray]] = {name: [] for name in (*curves._points, "owner")}
    clipped = np.zeros(len(curves), int)
    for rows, width in buckets(curves):
        block = clean(curves, rows, width)
        present, clipped[rows] = ~np.isnan(block.points["voltage"]), block.clipped
        pieces["owner"].append(np.repeat(group[rows], block.lengths))
        for name, values in block.points.items():
            pieces[name].append(values[present])
    points = {name: np.concatenate(parts) for name, parts in pieces.items()}
    owner = points.pop("owner")
    order = np.argsort(owner, kind="stable")

    sweeps = pd.DataFrame({**curves._facts, "clipped": clipped}).groupby(group)
    facts = {name: sweeps[name].mean().to_numpy() for name in CONDITIONS}
    facts |= {name: sweeps[name].sum().to_numpy() for name in ("dropped", "clipped")}
    codes = sweeps["notes"].agg(lambda notes: set(";".join(notes).split(";")) - {""})
    unread = sweeps["error"].agg(lambda errors: any(errors)).to_numpy(bool)
    notes = [
        ";".join(sorted(c | ({"unread_sweeps"} if u else set()))) for c, u in zip(codes, unread)
    ]
    readable = pd.DataFrame(curves._facts)[curves.lengths > 0].groupby(group[curves.lengths > 0])
    units = readable["current_unit"].first().reindex(range(len(names)), fill_value="A")
    mixed = readable[["current_unit", "cells_in_series"]].nunique().max(axis=1) > 1
    mixed = mixed.reindex(range(len(names)), fill_value=False)
    error = np.where(mixed, "The pooled sweeps differ in current unit or cell count.", "")
    facts |= {
        "names": np.asarray(names, object),
        "notes": notes,
        "current_unit": units.to_numpy(object),
    }
    facts |= {"error": error.astype(object), "current_sign": 1, "voltage_sign": 1}
    alike = curves.metadata.groupby(group)
    metadata = {
        c: alike[c].first().to_numpy() for c in curves._metadata if alike[c].nunique().max() <= 1
    }
    return assemble(
        {name: values[order] for name, values in points.items()},
        np.bincount(owner, minlength=len(names)),
        facts,
        {**metadata, "sweeps": np.bincount(group)},
    )
