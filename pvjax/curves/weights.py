"""Attach measurement uncertainties to curves."""

from typing import Any

import numpy as np

from pvjax.curves.curves import (
    Curves,
    altered,
    flatten,
    points_of,
    usable_of,
)
from pvjax.errors import InputError

# A sigma in proportion to the reading is 0 at Voc, and would give one point all the weight. So it
# has a floor, as a share of the largest. With both sigmas the other axis covers for it.
FLOOR = 1e-2
FLOOR_WITH_BOTH = 1e-5


def per_point(curves: Curves, axis: str, sigma: Any) -> np.ndarray:
    name, lengths, values = f"sigma_{axis}", curves.lengths, points_of(curves)[axis]
    usable = usable_of(curves)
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
    as_given = len(values) if usable is None else len(usable)
    if np.any(given < 0):
        raise InputError(f"{name} holds negative values. Give standard deviations.")
    if len(given_lengths) == 1 and len(given) * len(curves) == as_given:
        given = np.tile(given, len(curves))
    if len(given) == as_given:
        return given if usable is None else given[usable]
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
        share = FLOOR_WITH_BOTH if len(given) == 2 and objective != "two_zone" else FLOOR
        stated = not isinstance(sigma, str) and len(given) == 1
        floor = share * largest[owner]
        points[f"sigma_{axis}"] = np.where(stated & (values > 0), values, np.maximum(values, floor))
    return altered(curves, points)
