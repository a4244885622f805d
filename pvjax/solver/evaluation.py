"""A model's current or voltage for NumPy arrays of any shape, from one compiled program."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from pvjax.models import is_built_in
from pvjax.models.model import Model
from pvjax.runtime.program import Program

LANES, BLOCKS = 1024, 32  # values worked on at once, and such blocks in a call


@lru_cache(maxsize=32)
def _program(model: Model, quantity: str) -> Program:
    name = f"{model} {quantity}" if is_built_in(model) else None
    return Program(lambda _, *row: getattr(model, quantity)(*row), name, LANES, BLOCKS, "light")


def evaluate(
    model: Model, quantity: str, at: Any, parameters: Mapping[str, Any], thermal: Any
) -> np.ndarray:
    """`model.current` or `model.voltage` in float64, with its arguments broadcast together."""
    given = (np.asarray(x, float) for x in (at, thermal, *parameters.values()))
    x, vt, *values = np.broadcast_arrays(*given)
    named = {name: value.ravel() for name, value in zip(parameters, values)}
    return _program(model, quantity)(None, x.ravel(), named, vt.ravel()).reshape(x.shape)
