"""The joint least-squares problem of one module, as a program over many modules."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pvjax.models import single_diode
from pvjax.models.parameters import Circuit
from pvjax.modules.laws import Law
from pvjax.modules.prediction import circuit_of
from pvjax.refine.levenberg import LeastSquares, Quadratic, levenberg_marquardt
from pvjax.runtime.program import Program
from pvjax.runtime.tiling import TILE, Buffer, Span, tiles_of

# The coordinates. The diode's two make a straight valley, as they do for one curve.
LOGARITHMIC = ("I_o_ref", "R_sh_ref", "R_sh_0")
INVERSE = ("a_ref", "gamma_ref")
KEY_POINTS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp")
TOLERANCE = 1e-6  # of the cost: a step that gains less is a small part of an error bar
FLOOR = 1e-24  # the cost of exact data, whose errors are all relative
BLOCKS = 64
TOGETHER = 4  # tiles in a step: more would be wasted on a single curve


def encode(name: str, value: Any) -> Any:
    return np.log(value) if name in LOGARITHMIC else 1 / value if name in INVERSE else value


def decode(name: str, x: Any, exp: Callable[[Any], Any] = np.exp) -> Any:
    return exp(x) if name in LOGARITHMIC else 1 / x if name in INVERSE else x


class Outcome(NamedTuple):
    x: Any
    model: Quadratic
    converged: Any


def _current(circuit: Circuit, point: Mapping[str, Array]) -> Array:
    return single_diode.equations.current(point["at"], circuit)


def _key_point(circuit: Circuit, point: Mapping[str, Array]) -> Array:
    found = single_diode.equations.key_points(circuit)
    return sum(
        jnp.where(point["at"] == k, getattr(found, name), 0) for k, name in enumerate(KEY_POINTS)
    )  # type: ignore[return-value]


def _descend(
    law: Law,
    predict: Callable[..., Array],
    buffer: Buffer,
    span: Span,
    unit: Array,
    x: Array,
    lower: Array,
    upper: Array,
    steps: Array,
) -> Outcome:
    """The coordinates are x·unit. Each point has a `value` that is measured `at` something."""

    def error(x: tuple[Array, ...], point: Mapping[str, Array]) -> Array:
        present = point["weight"] > 0
        point = {name: jnp.where(present, value, 1) for name, value in point.items()}
        named = {n: decode(n, x[k] * unit[k], jnp.exp) for k, n in enumerate(law.parameters)}
        circuit = circuit_of(law, point["irradiance"], point["temp_cell"], named)
        return jnp.where(present, point["weight"] * (predict(circuit, point) - point["value"]), 0)

    problem = LeastSquares(error, tiles_of(buffer, span, TOGETHER if predict is _current else 1))
    end = levenberg_marquardt(
        problem, x, lower, upper, steps, damping=1e-4, tolerance=TOLERANCE, floor=FLOOR
    )
    return Outcome(end.x, end.model, end.converged)


@cache
def program_for(law: Law, has_curves: bool) -> Program:
    """A point is `at` a voltage of a curve, or else `at` the number of one of KEY_POINTS."""
    predict = _current if has_curves else _key_point
    lanes = 1 if jax.default_backend() == "cpu" else TILE  # modules differ much in their points
    return Program(
        partial(_descend, law, predict),
        f"{law.name} {predict.__name__} jointly",
        lanes,
        BLOCKS,
        "light",
    )
