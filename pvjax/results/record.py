"""What the fits of some curves come to, on their way to the result table."""

from math import comb
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped

from pvjax.diagnosis.verdict import Verdict
from pvjax.models.model import KeyPoints, Model


class Rows(NamedTuple):
    """Rows of the table that report one model."""

    position: Int[np.ndarray, " rows"]  # in the table
    verdict: Verdict
    parameters: Float[np.ndarray, "rows parameters"]
    stderr: Float[np.ndarray, "rows parameters"]
    correlation: Float[np.ndarray, "rows pairs"]  # above the diagonal
    window: Float[np.ndarray, "rows 2"]  # the first and last voltage of a cropped fit, or NaN
    current_offset: Float[np.ndarray, " rows"]  # NaN where none was fitted
    rmse: Float[np.ndarray, " rows"]
    objective: Shaped[np.ndarray, " rows"]
    objective_value: Float[np.ndarray, " rows"]
    measured: KeyPoints  # from the points alone
    direction: Int[np.ndarray, " rows"]  # as in `Cleaned`
    points: Int[np.ndarray, " rows"]
    points_left_out: Int[np.ndarray, " rows"]


class Tried(NamedTuple):
    """The curves on which a model was tried, whether or not it is reported for them."""

    position: Int[np.ndarray, " curves"]
    rmse: Float[np.ndarray, " curves"]
    evaluations: Int[np.ndarray, " curves"]


class ModelResults(NamedTuple):
    """One model's part in the results of a chunk."""

    model: Model
    rows: Rows | None = None
    tried: Tried | None = None


def invalid_rows(
    model: Model, objective: str, position: Int[np.ndarray, " rows"], message: np.ndarray
) -> Rows:
    """The rows of curves that were not fitted."""
    size, count = len(model.kinds), len(position)

    def empty(*shape: int) -> np.ndarray:
        return np.full((count, *shape), np.nan)

    def text(value: str) -> np.ndarray:
        return np.full(count, value, object)

    no_key_points = KeyPoints(*(empty() for _ in KeyPoints._fields))
    figures = {x + end: empty() for x in model.parts.figure_names for end in ("", "_stderr")}
    return Rows(
        position=position,
        verdict=Verdict(text("invalid"), text(""), message, no_key_points, no_key_points, figures),
        parameters=empty(size),
        stderr=empty(size),
        correlation=empty(comb(size, 2)),
        window=empty(2),
        current_offset=empty(),
        rmse=empty(),
        objective=text(objective),
        objective_value=empty(),
        measured=no_key_points,
        direction=np.zeros(count, np.int64),
        points=np.zeros(count, np.int64),
        points_left_out=np.zeros(count, np.int64),
    )
