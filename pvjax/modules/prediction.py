"""A law's key points and circuits for NumPy arrays, at any conditions."""

from functools import cache, partial
from typing import Any

import jax.numpy as jnp
import numpy as np

from pvjax.models import single_diode
from pvjax.models.model import KeyPoints
from pvjax.models.parameters import Circuit
from pvjax.modules.laws import Law, Parameters
from pvjax.runtime.devices import block_size
from pvjax.runtime.program import Program

BLOCKS = 64


def circuit_of(law: Law, irradiance: Any, temp_cell: Any, parameters: Parameters) -> Circuit:
    return tuple(jnp.broadcast_arrays(*law.circuit(irradiance, temp_cell, parameters)))


def _key_points(law: Law, _: None, parameters: Parameters, light: Any, warmth: Any) -> KeyPoints:
    return single_diode.equations.key_points(circuit_of(law, light, warmth, parameters))


def _circuit(law: Law, _: None, parameters: Parameters, light: Any, warmth: Any) -> Circuit:
    return circuit_of(law, light, warmth, parameters)


@cache
def _program(function: Any, law: Law) -> Program:
    name = f"{law.name} {function.__name__}"
    return Program(partial(function, law), name, block_size(32), BLOCKS, "light")


def _run(function: Any, law: Law, parameters: Parameters, *rows: Any) -> Any:
    given = (np.asarray(x, float) for x in (*rows, *(parameters[n] for n in law.parameters)))
    arrays = np.broadcast_arrays(*given)
    named = dict(zip(law.parameters, arrays[len(rows) :]))
    return _program(function, law)(None, named, *arrays[: len(rows)])


def key_points(law: Law, parameters: Parameters, irradiance: Any, temp_cell: Any) -> KeyPoints:
    """Every argument is one value or a vector. Without light a module gives nothing."""
    night = np.asarray(irradiance) <= 0
    found = _run(_key_points, law, parameters, np.where(night, 1, irradiance), temp_cell)
    return found._make(np.where(night & ~np.isnan(x), 0, x) for x in found)


def circuits(law: Law, parameters: Parameters, irradiance: Any, temp_cell: Any) -> np.ndarray:
    """The single diode's five coordinates, in a row for each of the conditions."""
    return np.stack(_run(_circuit, law, parameters, irradiance, temp_cell), axis=1)
