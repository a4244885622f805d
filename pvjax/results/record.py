"""One model's fits of some curves, on their way to the result table."""

from math import comb
from typing import NamedTuple

import numpy as np

from pvjax.curves.measured import KEY_POINTS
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
    key_points: np.ndarray  # in the order of KEY_POINTS
    key_stderr: np.ndarray  # likewise
    mismatch_loss: np.ndarray
    measured: np.ndarray  # the same, from the points alone
    points: np.ndarray
    points_left_out: np.ndarray


class Attempt(NamedTuple):
    """What one model came to on some curves, which are known by their rows in the table."""

    model: Model
    tried: np.ndarray
    rmse: np.ndarray  # this and the next for each that was tried
    evaluations: np.ndarray
    chosen: np.ndarray  # the curves for which it is the model that is reported
    fits: Fits  # of those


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
        key_points=numbers(len(KEY_POINTS)),
        key_stderr=numbers(len(KEY_POINTS)),
        mismatch_loss=numbers(),
        measured=numbers(len(KEY_POINTS)),
        points=np.zeros(count, np.int64),
        points_left_out=np.zeros(count, np.int64),
    )
