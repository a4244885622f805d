"""Where a module's fit starts, its bounds, and what its conditions cannot fix."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pvjax.models.parameters import BOLTZMANN, ZERO_CELSIUS
from pvjax.modules.laws import IRRADIANCE, KELVIN, TEMPERATURE, USUAL, Law

LEAST_WARMING = 2.5  # K of standard deviation, as an even spread over 9 K has, at one irradiance
LEAST_DIMMING = 1.5  # the brightest over the dimmest
USUAL_ALPHA = 5e-4  # of Isc for each kelvin, for crystalline silicon
USUAL_IDEALITY = 1.1
USUAL_DARK_SHUNT = 4.0  # R_sh_0 over R_sh_ref, as PVsyst takes it for silicon
SILICON_VOC = 0.63  # V for each cell
# Key points say little of the knee, so they get several starts: (a/Voc, Rs·Isc/Voc, Rsh·Isc/Voc).
KNEES = ((1 / 25, 0.05, 100.0), (1 / 14, 0.05, 30.0), (1 / 9, 0.08, 8.0))
NEVER_FITTED = ("dEgdT", "R_sh_exp")  # the first trades exactly with EgRef; the second, nearly
Columns = Mapping[str, np.ndarray]
Box = dict[str, tuple[float, float]]


class Start(NamedTuple):
    values: list[dict[str, float]]
    box: Box
    units: dict[str, float]  # the size of a coordinate, where that is not about 1
    held: list[str]  # at their usual values, because the conditions span too little


def _line(x: np.ndarray, y: np.ndarray, slope: float | None) -> tuple[float, float]:
    """The intercept and the slope, unless that is given, with medians against stray points."""
    if slope is None:
        low, high = x < x.mean(), x >= x.mean()
        slope = (np.median(y[high]) - np.median(y[low])) / (np.median(x[high]) - np.median(x[low]))
    return float(np.median(y - slope * x)), float(slope)  # type: ignore[operator]


def _unfixed(law: Law, data: Columns) -> list[str]:
    light, warmth = np.log(data["irradiance"]), data["temp_cell"]
    dims = np.ptp(light) >= np.log(LEAST_DIMMING)
    if dims:  # outdoors a module warms with the light, which says nothing of either alone
        warmth = warmth - np.polyval(np.polyfit(light, warmth, 1), light)
    warms = np.std(warmth) >= LEAST_WARMING
    held = [] if warms else ["alpha_sc", "EgRef", "mu_gamma"]
    held += [] if dims else ["R_sh_0"]
    if not dims and "nNsVth" not in data:  # at one irradiance, four key points fix four things
        held += ["a_ref", "gamma_ref"]
    return [name for name in law.parameters if name in held]


@np.errstate(all="ignore")
def start_of(law: Law, data: Columns, cells: float, given: Mapping[str, float]) -> Start:
    """From one module's key points, and from the fits of its single curves if it has them."""
    held = [name for name in _unfixed(law, data) if name not in given]
    suns, kelvin = data["irradiance"] / IRRADIANCE, data["temp_cell"] + ZERO_CELSIUS
    amps, volts = float(np.median(data["i_sc"] / suns)), float(np.median(data["v_oc"]))
    ohms, thermal = volts / amps, cells * BOLTZMANN * KELVIN
    usual = {"alpha_sc": USUAL_ALPHA * amps, "mu_gamma": 0.0, **USUAL}
    usual |= {"gamma_ref": USUAL_IDEALITY, "a_ref": USUAL_IDEALITY * thermal}
    known = {name: usual[name] for name in held if name in usual} | dict(given)
    photocurrent, alpha = _line(
        data["temp_cell"] - TEMPERATURE, data["i_sc"] / suns, known.get("alpha_sc")
    )

    knees = [(a * volts, series * ohms, shunt * ohms) for a, series, shunt in KNEES]
    if "nNsVth" in data:
        each = (
            data["nNsVth"] * KELVIN / kelvin,
            data["resistance_series"],
            data["resistance_shunt"] * suns,
        )
        a, series, shunt = (float(np.median(x)) for x in each)
        knees = [(a, series, min(shunt, 1e3 * ohms))]
    values = []
    for a, series, shunt in knees:
        a = known.get("a_ref", known.get("gamma_ref", a / thermal) * thermal)
        # At Voc the diode carries the photocurrent, which gives I0 at each temperature.
        log_i0 = (
            np.log(data["i_sc"])
            - data["v_oc"] * KELVIN / (a * kelvin)
            - 3 * np.log(kelvin / KELVIN)
        )
        per_gap = (1 / KELVIN - 1 / kelvin) / BOLTZMANN
        per_gap *= thermal / a if law.name == "pvsyst" else 1 - USUAL["dEgdT"] * KELVIN
        log_i0_ref, gap = _line(per_gap, log_i0, known.get("EgRef"))
        own = {
            "alpha_sc": alpha, "I_L_ref": photocurrent, "I_o_ref": np.exp(log_i0_ref), "EgRef": gap,
            "R_s": series, "R_sh_ref": shunt, "R_sh_0": USUAL_DARK_SHUNT * shunt,
            "a_ref": a, "gamma_ref": a / thermal, "cells_in_series": cells,
        }  # fmt: skip
        values.append(usual | own | known)

    ideality = volts / thermal
    box = {
        "alpha_sc": (-0.01 * amps, 0.01 * amps),
        "I_L_ref": (0.0, 10 * amps),
        "I_o_ref": (1e-100 * amps, amps),
        "R_s": (0.0, ohms),
        "R_sh_ref": (ohms / 2, 1e4 * ohms),
        "R_sh_0": (ohms / 2, 1e5 * ohms),
        "EgRef": (0.05, 20.0),  # an effective value, which a stack of junctions multiplies
        "a_ref": (volts / 200, volts / 2),
        "gamma_ref": (ideality / 200, ideality / 2),
        "mu_gamma": (-ideality / 2000, ideality / 2000),
    }
    box |= {
        name: (values[0][name],) * 2 for name in (*NEVER_FITTED, "cells_in_series", *held, *given)
    }
    units = {
        "alpha_sc": amps / 100, "I_L_ref": amps, "R_s": ohms, "a_ref": 1 / volts,
        "gamma_ref": 1 / ideality, "mu_gamma": ideality / 1e4, "dEgdT": 1e-3,
    }  # fmt: skip
    return Start(values, box, units, held)
