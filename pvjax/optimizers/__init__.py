"""Metaheuristics as `(init, step)` pairs, and `minimize`, which runs them on any cost."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from pvjax.errors import InputError, look_up, whole_number
from pvjax.optimizers._adeli import adeli
from pvjax.optimizers._auto import auto
from pvjax.optimizers._cwoa import cwoa
from pvjax.optimizers._de import de
from pvjax.optimizers._eblshade import eblshade
from pvjax.optimizers._firefly import firefly
from pvjax.optimizers._gotlbo import gotlbo
from pvjax.optimizers._ijaya import ijaya
from pvjax.optimizers._isca import isca
from pvjax.optimizers._mabc import mabc
from pvjax.optimizers._nde import nde
from pvjax.optimizers._nna import nna
from pvjax.optimizers._psda import psda
from pvjax.optimizers._pso import pso
from pvjax.optimizers._rao import rao1, rao2, rao3
from pvjax.optimizers._rbcnm import rbcnm
from pvjax.optimizers._rcr_ijade import rcr_ijade
from pvjax.optimizers._stlbo import stlbo
from pvjax.optimizers._tlbo import tlbo
from pvjax.optimizers._wwo import wwo
from pvjax.optimizers.contract import Optimizer
from pvjax.optimizers.driver import Cost, Limits, drive, make_problem

# fmt: off
_FACTORIES = (
    auto, de, adeli, nde, eblshade, pso, mabc, cwoa, nna, tlbo, gotlbo, stlbo, wwo, ijaya, isca,
    firefly, rao1, rao2, rao3, rcr_ijade, rbcnm, psda,
)
# fmt: on
OPTIMIZERS: dict[str, Any] = {factory.__name__: factory for factory in _FACTORIES}

__all__ = ["minimize", *OPTIMIZERS]


class Solution(NamedTuple):
    x: Array
    cost: Array
    evaluations: Array
    history: Array  # the best cost after each generation


def find_optimizer(optimizer: Any) -> Optimizer:
    """An `Optimizer` from a name, a factory, a configured object or a plain pair."""
    if isinstance(optimizer, Optimizer):
        return optimizer
    if (
        isinstance(optimizer, tuple | list)
        and len(optimizer) == 2
        and all(map(callable, optimizer))
    ):
        return Optimizer(*optimizer)
    return optimizer() if optimizer in _FACTORIES else look_up("optimizer", optimizer, OPTIMIZERS)()


def find_limits(
    generations: int | None, max_evaluations: int | None, patience: int | None, tolerance: float = 0
) -> Limits:
    return Limits(
        None if generations is None else whole_number("generations", generations, 0),
        None if max_evaluations is None else whole_number("max_evaluations", max_evaluations),
        None if patience is None else whole_number("patience", patience),
        tolerance,
    )


def minimize(
    cost: Cost,
    lower: ArrayLike,
    upper: ArrayLike,
    optimizer: Any,
    key: Array,
    *,
    generations: int | None = None,
    max_evaluations: int | None = None,
    patience: int | None = None,
    tolerance: float = 0.0,
) -> Solution:
    """Minimise `cost: (N, D) -> (N,)` in a box. Works under `jit` and `vmap`, in the box's dtype.

    The run lasts the optimiser's own generations, or `generations`, or as long as
    `max_evaluations` pays for. With `patience` it also ends once that many generations have
    lowered the best cost by no more than the fraction `tolerance`.
    """
    low, high = jnp.asarray(lower), jnp.asarray(upper)
    if low.ndim != 1 or low.shape != high.shape or not low.size:
        raise InputError(
            f"lower and upper must be vectors of one length, not of shapes {low.shape} "
            f"and {high.shape}."
        )
    if not any(isinstance(end, jax.core.Tracer) for end in jax.tree.leaves((lower, upper))):
        width = np.subtract(upper, lower)
        if not np.all(np.isfinite(width) & (width >= 0)):
            raise InputError("The box must be finite, with lower ≤ upper on every axis.")
    dtype = jnp.result_type(low, high, float)
    problem = make_problem(cost, low.astype(dtype), high.astype(dtype))
    limits = find_limits(generations, max_evaluations, patience, tolerance)
    state, history, _ = drive(problem, find_optimizer(optimizer), key, limits)
    return Solution(state.x, state.cost, state.evaluations, history)
