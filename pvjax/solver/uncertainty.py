"""Values with their standard errors, from a fit's curvature and noise.

This is a little arithmetic on each fit, so it is done in NumPy and costs no compilation. Inside,
the fits are on the last axis.
"""

from typing import NamedTuple

import numpy as np

from pvjax.models.model import Model
from pvjax.solver.description import Landmarks
from pvjax.solver.frame import Frame
from pvjax.solver.groups import places_of, spread_errors, with_whole_shares

EPS = np.finfo(float).eps
SINGULAR = 1e-3 / EPS  # a variance inflated this much by the other coordinates is all rounding
ON_BOUND = 1e-9  # of a coordinate: the descent puts a held one on its bound exactly


class Scatter(NamedTuple):
    """The coordinates' covariance is variance·B⁻¹ + B⁻¹·filling·B⁻¹, with B the bread."""

    bread: np.ndarray
    variance: np.ndarray
    filling: np.ndarray


class Description(NamedTuple):
    """In V, A and Ω."""

    parameters: np.ndarray
    stderr: np.ndarray
    correlation: np.ndarray  # the upper triangle
    on_bound: np.ndarray
    key_points: np.ndarray
    key_stderr: np.ndarray


def _fits_last(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(array, 0, -1))


def _inverse(matrix: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse over the free coordinates, and which of them it is singular in."""
    each = np.arange(len(free))
    felt = free & (matrix[each, each] > 0)
    scale = np.where(felt, matrix[each, each], np.inf) ** -0.5
    outer = scale[:, None] * scale[None]
    table = np.where(outer > 0, matrix * outer, 0)
    table[each, each] = 1 + 8 * EPS
    for k in each:  # Gauss–Jordan in place, which needs no pivoting for such a matrix
        column, pivot = table[:, k].copy(), 1 / table[k, k]
        table[:, k], table[k, k], column[k] = 0, 1, 0
        table[k] *= pivot
        table -= column[:, None] * table[k]
    resolved = (table[each, each] > 0) & (table[each, each] < SINGULAR)
    return table * outer, free & ~(felt & resolved)


def covariance(scatter: Scatter, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With the fits last: the covariance, and the coordinates that the data does not fix at all."""
    inverse, singular = _inverse(_fits_last(scatter.bread), free.T)
    matrix, some = scatter.variance * inverse, np.flatnonzero(scatter.filling.any(axis=(1, 2)))
    outer = np.moveaxis(inverse[..., some], -1, 0)
    matrix[..., some] += np.moveaxis(outer @ scatter.filling[some] @ outer, 0, -1)
    return matrix, singular


def _key_points(marks: Landmarks) -> tuple[np.ndarray, np.ndarray]:
    """The six key points, and their derivatives with respect to the coordinates."""
    v, i, slope = (_fits_last(x) for x in marks[:3])
    d_i = np.stack([x.T for x in marks.moves], axis=1)
    i_sc, v_oc, i_mp, v_mp, span = i[0], v[1], i[3], v[3], v[4] - v[2]
    # Voc keeps the current at 0, and Vmp keeps the slope of the power at 0.
    d_v_oc = -d_i[1] / slope[1]
    bend = 2 * slope[3] + v_mp * (slope[4] - slope[2]) / span
    d_v_mp = -(d_i[3] + v_mp * (d_i[4] - d_i[2]) / span) / bend
    fill_factor = v_mp * i_mp / np.where(i_sc * v_oc > 0, i_sc * v_oc, 1)
    d_fill_factor = fill_factor * (d_i[3] / i_mp - d_i[0] / i_sc - d_v_oc / v_oc)
    d_i_mp = d_i[3] + slope[3] * d_v_mp
    return (
        np.stack([i_sc, v_oc, i_mp, v_mp, v_mp * i_mp, fill_factor]),
        np.stack([d_i[0], d_v_oc, d_i_mp, d_v_mp, v_mp * d_i[3], d_fill_factor]),
    )


@np.errstate(divide="ignore")
def parameters_of(model: Model, frame: Frame, x: np.ndarray) -> np.ndarray:
    kinds = model.kinds.values()
    return np.stack(
        [kind.decode(own, frame.scales) for kind, own in zip(kinds, with_whole_shares(model, x).T)]
    ).T


def on_bounds(frame: Frame, x: np.ndarray) -> np.ndarray:
    near = ON_BOUND * (1 + np.abs(x))
    return (frame.lower < frame.upper) & ((x <= frame.lower + near) | (x >= frame.upper - near))


def _is_tied(leaders: np.ndarray) -> np.ndarray:
    return (leaders[:, :, None] == leaders[:, None]).sum(axis=2) > 1


@np.errstate(all="ignore")
def describe(
    model: Model, frame: Frame, x: np.ndarray, scatter: Scatter, marks: Landmarks
) -> Description:
    """A coordinate on a bound still counts as free, so it cannot shrink the others' errors."""
    scales, free, kinds = frame.scales, frame.lower < frame.upper, model.kinds.values()
    slope = np.stack([kind.slope(own) * kind.scale(scales) for kind, own in zip(kinds, x.T)])
    matrix, singular = covariance(scatter, free)
    on_bound = on_bounds(frame, x)
    if model.groups:
        matrix, shares = spread_errors(model, x, frame, matrix), places_of(model)[1]
        free[:, shares] = free[:, shares].any(axis=1, keepdims=True)
        free, on_bound, turned = (
            np.take_along_axis(flags, frame.leaders, 1) for flags in (free, on_bound, singular.T)
        )
        singular = turned.T
        singular[shares] |= _is_tied(frame.leaders).T[shares]  # only their total shows
        free |= singular.T
    each, (rows, columns) = np.arange(len(matrix)), np.triu_indices(len(matrix), 1)
    sigma = np.sqrt(matrix[each, each])
    signed = np.copysign(sigma, slope)
    correlation = np.clip(matrix[rows, columns] / (signed[rows] * signed[columns]), -1, 1)
    stderr = np.where(singular, np.inf, sigma * np.abs(slope))

    key_points, moves = _key_points(marks)
    if model.groups:  # the covariance is that of shares that add up to 1
        moves[:, shares] *= x[:, shares].sum(axis=1)
    # With `einsum`, the rounding would depend on the number of fits.
    key_variance = sum(moves[:, a] * sum(moves[:, b] * matrix[a, b] for b in each) for a in each)
    volts, amps = scales.voltage, scales.current
    units = np.stack([amps, volts, amps, volts, amps * volts, np.ones_like(amps)])
    return Description(
        parameters_of(model, frame, x),
        np.where(free & ~on_bound, stderr.T, np.nan),
        correlation.T,
        on_bound,
        (key_points * units).T,
        (np.sqrt(np.abs(key_variance)) * units).T,
    )
