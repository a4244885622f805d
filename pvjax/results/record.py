"""One model's fits of some curves, on their way to the result table."""

from math import comb
from typing import NamedTuple

import numpy as np

from pvjax.curves.measured import KEY_POINTS
from pvjax.diagnosis.verdict import Residuals
from pvjax.models.model import Model


class Fits(NamedTuple):
    """Each field has a leading axis of curves. The fields without a remark are columns."""

    status: np.ndarray
    warnings: np.ndarray
    message: np.ndarray
    parameters: np.ndarray  # in the model's order
    stderr: np.ndarray  # likewise
    correlation: np.ndarray  # the upper triangle
    rmse: np.ndarray
    objective: np.ndarray
    objective_value: np.ndarray
    evaluations: np.ndarray
    key_points: np.ndarray  # in the order of KEY_POINTS
    measured: np.ndarray  # the same, from the points alone
    points: np.ndarray
    points_left_out: np.ndarray
    residuals: Residuals  # this and the next are for the choice of model
    shape: np.ndarray  # the telling shape of a curve that the model misses, or ""


class Attempt(NamedTuple):
    """One model's fits of the curves at `rows`, and those for which it is the one reported."""

    model: Model
    rows: np.ndarray
    fits: Fits
    chosen: np.ndarray


def unfitted(model: Model, objective: str, count: int) -> Fits:
    """The record of curves that were not fitted."""
    size = len(model.kinds)

    def numbers(*shape: int) -> np.ndarray:
        return np.full((count, *shape), np.nan)

    return Fits(
        status=np.full(count, "invalid", object),
        warnings=np.full(count, "", object),
        message=np.full(count, "", object),
        parameters=numbers(size),
        stderr=numbers(size),
        correlation=numbers(comb(size, 2)),
        rmse=numbers(),
        objective=np.full(count, objective, object),
        objective_value=numbers(),
        evaluations=np.zeros(count, np.int64),
        key_points=numbers(len(KEY_POINTS)),
        measured=numbers(len(KEY_POINTS)),
        points=np.zeros(count, np.int64),
        points_left_out=np.zeros(count, np.int64),
        residuals=Residuals(*(numbers() for _ in Residuals._fields)),
        shape=np.full(count, "", object),
    )
