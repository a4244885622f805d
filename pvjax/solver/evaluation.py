"""A model's current or voltage for NumPy arrays of any shape, from few compiled programs."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import jax
import numpy as np

from pvjax.models.model import Model

BLOCK = 4096


@cache
def _jitted(model: Model, quantity: str) -> Any:
    return jax.jit(getattr(model, quantity))


def evaluate(
    model: Model, quantity: str, at: Any, parameters: Mapping[str, Any], thermal: Any
) -> np.ndarray:
    """`model.current` or `model.voltage` in float64, with its arguments broadcast together."""
    arrays = np.broadcast_arrays(
        *(np.asarray(x, float) for x in (at, thermal, *parameters.values()))
    )
    result = np.empty(arrays[0].size)
    with jax.enable_x64(True):
        for first in range(0, len(result), BLOCK):
            x, vt, *values = (
                np.resize(array.flat[first : first + BLOCK], BLOCK) for array in arrays
            )
            block = _jitted(model, quantity)(x, dict(zip(parameters, values)), vt)
            result[first : first + BLOCK] = np.asarray(block)[: len(result) - first]
    return result.reshape(arrays[0].shape)
