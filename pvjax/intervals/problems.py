"""The least-squares problems of finished fits, from their rows and their curves."""

import numbers
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from pvjax.curves.cleaning import Cleaned, buckets, without
from pvjax.curves.curves import Curves, points_of
from pvjax.curves.weights import with_sigmas
from pvjax.diagnosis import quadrant
from pvjax.errors import InputError, option
from pvjax.fitting.job import Job
from pvjax.fitting.requests import floors_of
from pvjax.fitting.settings import Settings
from pvjax.fitting.solving import at_values
from pvjax.fitting.two_axes import with_both_sigmas
from pvjax.models.model import Model
from pvjax.reading.api import PER_CURVE
from pvjax.results.contents import Contents
from pvjax.runtime.rows import take

KEPT = ("objective", "loss", "loss_scale", "dark", "keep_outliers", "substrings")  # of the settings
CHUNK = 512  # curves, each of which becomes some thirty lanes


class Problems(NamedTuple):
    """Fits of one model, on the points and with the weights that they were made with."""

    settings: Settings
    position: Int[np.ndarray, " curves"]  # in the table
    curves: Cleaned
    floor: Float[np.ndarray, " curves"]
    values: Float[np.ndarray, "curves parameters"]
    stderr: Float[np.ndarray, "curves parameters"]


def check_level(level: Any) -> None:
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise InputError(f"The level must be between 0 and 1, such as 0.95, not {level!r}.")


def check_objective(settings: Settings) -> None:
    if not settings.candidates()[0].plan().objective.is_sum_of_squares:
        raise InputError(
            f"Intervals need a sum of squares. Fit without {option('loss')}, and with another "
            "objective than two_zone; gross errors are left out even so."
        )


def _settings(recorded: Mapping[str, Any], model: Model) -> Settings:
    """Those that shape the problem. How it was searched does not matter."""
    names = {*model.kinds, *(["nNsVth"] if "ideality_factor" in model.kinds else [])}
    bounds, fixed = (
        {name: np.array(x, float) for name, x in (recorded.get(key) or {}).items() if name in names}
        for key in ("bounds", "fixed")
    )
    kept = {name: recorded[name] for name in KEPT if name in recorded}
    check_objective(settings := Settings(model, bounds=bounds, fixed=fixed, **kept))
    return settings


def _weighted(curves: Curves, recorded: Mapping[str, Any]) -> Curves:
    sigmas = [recorded.get(name) for name in ("sigma_current", "sigma_voltage")]
    if len(points_of(curves)) > 2:
        return curves
    if PER_CURVE in sigmas:
        raise InputError("A saved result does not hold each point's sigma. Fit the data again.")
    return with_sigmas(curves, recorded["objective"], *sigmas)


def _as_fitted(result: Contents, rows: pd.DataFrame, curves: Curves, cleaned: Cleaned) -> Cleaned:
    """Without what was cropped, the gross errors, and a dark curve's offset."""
    v = cleaned.points["voltage"]
    low, high, offset = rows.reindex(
        columns=["fitted_from", "fitted_to", "current_offset"]
    ).T.to_numpy(float)
    unwanted = (v < low[:, None]) | (v > high[:, None])
    for k in np.flatnonzero(rows["warnings"].str.contains("outliers")):
        unwanted[k, : cleaned.lengths[k]] |= result.points(rows.iloc[k], curves[int(k)])["outlier"]
    current = cleaned.points["current"] - np.nan_to_num(offset)[:, None]
    return without(
        cleaned._replace(points=cleaned.points | {"current": current}, offset=offset), unwanted
    )


def _problems(result: Contents, rows: pd.DataFrame, curves: Curves, width: int) -> Problems:
    model = result.model_of(rows.iloc[0])
    settings = _settings(result.about["settings"], model)
    cleaned = _as_fitted(result, rows, curves, result.cleaned(curves, np.arange(len(rows)), width))
    is_reweighted = rows["warnings"].str.contains("relative_errors").to_numpy()
    floor = np.where(
        is_reweighted, quadrant.FLOOR * quadrant.photocurrent(cleaned), floors_of(settings, cleaned)
    )
    values = rows.reindex(columns=list(model.kinds)).fillna(dict(model.defaults)).to_numpy(float)
    stderr = rows.reindex(columns=[f"{name}_stderr" for name in model.kinds]).to_numpy(float)
    return Problems(settings, rows.index.to_numpy(), cleaned, floor, values, stderr)


def _on_both_axes(problems: Problems) -> Problems:
    job = Job.of(problems.settings, problems.curves.lengths)
    fit = at_values(job, problems.curves, problems.floor, problems.values)
    return problems._replace(curves=with_both_sigmas(job, fit))


def some_of(problems: Problems, rows: np.ndarray) -> Problems:
    by_curve: Any = take(tuple(problems[1:]), rows)
    return Problems(problems.settings, *by_curve)


def problems_of(result: Contents, positions: np.ndarray) -> Iterator[Problems]:
    """Those of the rows that were fitted, in sets that can share a program."""
    table = result.table.iloc[positions].query("status != 'invalid'")
    for first in range(0, len(table), CHUNK):
        chunk = table[first : first + CHUNK]
        curves = _weighted(result.curves(chunk.index), result.about["settings"])
        kinds = [
            chunk["model"].to_numpy(),
            chunk["warnings"].str.contains("voltage_noise").to_numpy(),
        ]
        for (_, on_both_axes), alike in chunk.groupby(kinds).indices.items():
            for rows, width in buckets(curves[alike]):
                found = _problems(result, chunk.iloc[alike[rows]], curves[alike[rows]], width)
                yield _on_both_axes(found) if on_both_axes else found
