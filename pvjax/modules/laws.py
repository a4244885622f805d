"""How a module's single-diode circuit follows irradiance and temperature.

The laws are pure JAX functions. Their parameters have the names and the meanings of the arguments
of pvlib's `calcparams_*`, with reference conditions of 1,000 W/m² and 25 °C.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp

from pvjax.models.parameters import BOLTZMANN, ZERO_CELSIUS, Circuit

IRRADIANCE, TEMPERATURE = 1000.0, 25.0
KELVIN = TEMPERATURE + ZERO_CELSIUS
# Those of crystalline silicon, which pvlib also takes when none is given.
USUAL = {"EgRef": 1.121, "dEgdT": -0.0002677, "R_sh_exp": 5.5}
Parameters = Mapping[str, Any]


def _photocurrent(irradiance: Any, temp_cell: Any, p: Parameters) -> Any:
    return irradiance / IRRADIANCE * (p["I_L_ref"] + p["alpha_sc"] * (temp_cell - TEMPERATURE))


def desoto(irradiance: Any, temp_cell: Any, p: Parameters) -> Circuit:
    kelvin = temp_cell + ZERO_CELSIUS
    gap = p["EgRef"] * (1 + p["dEgdT"] * (temp_cell - TEMPERATURE))
    growth = 3 * jnp.log(kelvin / KELVIN) + (p["EgRef"] / KELVIN - gap / kelvin) / BOLTZMANN
    return (
        _photocurrent(irradiance, temp_cell, p),
        jnp.log(p["I_o_ref"]) + growth,
        p["R_s"],
        irradiance / (IRRADIANCE * p["R_sh_ref"]),
        KELVIN / (p["a_ref"] * kelvin),
    )


def cec(irradiance: Any, temp_cell: Any, p: Parameters) -> Circuit:
    adjusted = p["alpha_sc"] * (1 - p["Adjust"] / 100)
    return desoto(irradiance, temp_cell, {**p, "alpha_sc": adjusted})


def pvsyst(irradiance: Any, temp_cell: Any, p: Parameters) -> Circuit:
    kelvin = temp_cell + ZERO_CELSIUS
    per_kelvin = BOLTZMANN * (p["gamma_ref"] + p["mu_gamma"] * (temp_cell - TEMPERATURE))
    growth = 3 * jnp.log(kelvin / KELVIN) + p["EgRef"] / per_kelvin * (1 / KELVIN - 1 / kelvin)
    left = jnp.exp(-p["R_sh_exp"])
    base = jnp.maximum((p["R_sh_ref"] - p["R_sh_0"] * left) / (1 - left), 0)
    shunt = base + (p["R_sh_0"] - base) * jnp.exp(-p["R_sh_exp"] * irradiance / IRRADIANCE)
    return (
        _photocurrent(irradiance, temp_cell, p),
        jnp.log(p["I_o_ref"]) + growth,
        p["R_s"],
        1 / shunt,
        1 / (per_kelvin * p["cells_in_series"] * kelvin),
    )


class Law(NamedTuple):
    name: str
    circuit: Callable[[Any, Any, Parameters], Circuit]
    parameters: tuple[str, ...]


_COMMON = ("alpha_sc", "I_L_ref", "I_o_ref", "R_s", "R_sh_ref", "EgRef")
_PVSYST = ("gamma_ref", "mu_gamma", "R_sh_0", "R_sh_exp", "cells_in_series")
LAWS = {
    law.name: law
    for law in (
        Law("desoto", desoto, (*_COMMON, "a_ref", "dEgdT")),
        Law("cec", cec, (*_COMMON, "a_ref", "dEgdT", "Adjust")),
        Law("pvsyst", pvsyst, (*_COMMON, *_PVSYST)),
    )
}
