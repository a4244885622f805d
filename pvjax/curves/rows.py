"""Arithmetic on arrays with a curve in each row, padded with NaN."""

import numpy as np


def at(values: np.ndarray, index: np.ndarray) -> np.ndarray:
    """One entry from each row."""
    return values[np.arange(len(values)), np.clip(index, 0, values.shape[1] - 1)]


def highest(values: np.ndarray) -> np.ndarray:
    return np.fmax.reduce(values, axis=1)


def lowest(values: np.ndarray) -> np.ndarray:
    return np.fmin.reduce(values, axis=1)


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The inner product of each pair of rows, whose padding must be 0."""
    return np.einsum("ij,ij->i", a, b)
