"""Models made of like groups in series: their order, their shares, and ties between them.

A tied coordinate takes the value of its leader, and is held in the box so that it does not count.
"""

from typing import Any

import numpy as np

from pvjax.models.model import Model
from pvjax.solver.frame import Frame


def places_of(model: Model) -> np.ndarray:
    """(3, groups): where the groups' photocurrents, shares and shunts are among the coordinates."""
    return np.array([[model.parameter_names.index(n) for n in own] for own in model.groups]).T


def with_whole_shares(model: Model, x: Any) -> Any:
    """Coordinates, on a last axis, with shares that add up to 1."""
    if not model.groups:
        return x
    xp, shares = x.__array_namespace__(), places_of(model)[1]
    is_share = np.isin(np.arange(x.shape[-1]), shares)
    return xp.where(is_share, x / x[..., shares].sum(axis=-1, keepdims=True), x)


def in_falling_order(model: Model, x: Any, frame: Frame) -> Any:
    """The same circuits with their photocurrents falling, where the box allows it."""
    xp, places = x.__array_namespace__(), places_of(model)
    order = xp.argsort(-x[..., places[0]], axis=-1, stable=True)
    level, share, shunt = (xp.take_along_axis(x[..., own], order, axis=-1) for own in places)
    share = share / share[..., :1] * x[..., places[1, :1]]
    others = np.setdiff1d(np.arange(x.shape[-1]), places)
    moved = xp.concat([x[..., others], level, share, shunt], axis=-1)
    moved = moved[..., np.argsort([*others, *places.ravel()])]
    kept = xp.clip(moved, frame.lower, frame.upper)
    loose = np.isin(np.arange(x.shape[-1]), places[1]) & (frame.lower < frame.upper)
    return xp.where(xp.all((kept == moved) | loose, axis=-1, keepdims=True), kept, x)


def spread_errors(model: Model, x: np.ndarray, frame: Frame, matrix: np.ndarray) -> np.ndarray:
    """The covariance of every coordinate, tied or not, once the shares add up to 1. Fits last."""
    size, shares = x.shape[1], places_of(model)[1]
    moves = np.eye(size)[frame.leaders]
    total = x[:, shares].sum(axis=1)[:, None, None]
    own = moves[:, shares]
    moves[:, shares] = (own - x[:, shares, None] / total * own.sum(axis=1, keepdims=True)) / total
    return np.moveaxis(moves @ np.moveaxis(matrix, -1, 0) @ moves.swapaxes(1, 2), 0, -1)
