"""A model's current or voltage for NumPy arrays of any shape, from a small program."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from jaxtyping import Float
from pvjax_kernels.roots import value_and_slope

from pvjax.models import is_built_in
from pvjax.models.model import Model, encode
from pvjax.models.parameters import Scales
from pvjax.runtime.program import Program
from pvjax.runtime.tiling import TILE, tiles_in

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


class Misfit(NamedTuple):
    """A fit at each of a curve's points, and 0 for padding."""

    residuals: Float[np.ndarray, "curves points"]  # model minus measured current, in A
    slopes: Float[np.ndarray, "curves points"]  # the model's dI/dV, in A/V


def _current_and_slope(model: Model, _: None, v: Array, values: Array, thermal: Array) -> Any:
    circuit = encode(model, values, Scales(1, 1, thermal))
    return value_and_slope(lambda v: model.equations.current(v, circuit), v)


@lru_cache(maxsize=32)
def _slope_program(model: Model) -> Program:
    name = f"{model} current and slope" if is_built_in(model) else None
    return Program(partial(_current_and_slope, model), name, LANES // TILE, BLOCKS, "light")


def misfit_of(
    model: Model,
    points: Mapping[str, Float[np.ndarray, "curves points"]],
    parameters: Float[np.ndarray, "curves parameters"],
    thermal: Float[np.ndarray, " curves"],
) -> Misfit:
    """Compare fits with the points of their curves. This is the host's second look at them."""
    v, (count, width) = points["voltage"], points["voltage"].shape
    each, present = tiles_in(width), ~np.isnan(v)
    tiles = np.zeros((count, each * TILE))
    tiles[:, :width] = np.where(present, v, 0)
    given = (np.repeat(x, each, axis=0) for x in (parameters, thermal))
    found = _slope_program(model)(None, tiles.reshape(-1, TILE), *given)
    current, slopes = (x.reshape(count, each * TILE)[:, :width] for x in found)
    return Misfit(np.where(present, current - points["current"], 0), np.where(present, slopes, 0))
