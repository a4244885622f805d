"""A model's current or voltage for NumPy arrays of any shape, from a small program."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from pvjax.curves.rows import PerCurve, PerPoint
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
    """A fit at each of a curve's points, and NaN for padding."""

    residuals: PerPoint  # model minus measured current, in A
    slopes: PerPoint  # the model's dI/dV, in A/V
    columns: Float[np.ndarray, "curves points parameters"]  # how it moves with each coordinate


def _linearised(model: Model, _: None, v: Array, values: Array, thermal: Array) -> Any:
    circuit = encode(model, values, Scales(1, 1, thermal))
    each = jax.vmap(jax.value_and_grad(model.equations.current, (0, 1)), (0, None))
    current, (slope, moves) = each(v, circuit)
    return jnp.stack([current, slope, *moves], axis=1)


@lru_cache(maxsize=32)
def _misfit_program(model: Model) -> Program:
    name = f"{model} linearised" if is_built_in(model) else None
    return Program(partial(_linearised, model), name, LANES // TILE, BLOCKS, "light")


def start_compiling_misfit(model: Model) -> None:
    """Begin to compile, on another thread, the program that `misfit_of` runs."""
    _misfit_program(model)(None, np.zeros((0, TILE)), np.zeros((0, len(model.kinds))), np.zeros(0))


def misfit_of(
    model: Model,
    points: Mapping[str, PerPoint],
    parameters: Float[np.ndarray, "curves parameters"],
    thermal: PerCurve,
) -> Misfit:
    """Compare fits with the points of their curves. This is the host's second look at them."""
    v, (count, width) = points["voltage"], points["voltage"].shape
    each, present = tiles_in(width), ~np.isnan(v)
    tiles = np.zeros((count, each * TILE))
    tiles[:, :width] = np.where(present, v, 0)
    given = (np.repeat(x, each, axis=0) for x in (parameters, thermal))
    found = _misfit_program(model)(None, tiles.reshape(-1, TILE), *given)
    found = np.ascontiguousarray(found).reshape(count, each * TILE, -1)[:, :width]
    found[~present] = np.nan
    return Misfit(found[..., 0] - points["current"], found[..., 1].copy(), found[..., 2:])
