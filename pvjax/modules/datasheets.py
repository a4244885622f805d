"""`fit_datasheet`: check a table of datasheets, match them all, and say what had to give."""

import os
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from pvjax.errors import InputError, look_up
from pvjax.modules.laws import LAWS, Law
from pvjax.modules.matching import match
from pvjax.modules.result import ModuleResult, module_result
from pvjax.reading.records import columns_of, find_records
from pvjax.runtime.devices import block_size
from pvjax.runtime.program import Program

POINTS = ("i_sc", "v_oc", "i_mp", "v_mp")
COEFFICIENTS = ("alpha_sc", "beta_voc", "gamma_pmp")
# In %/K. All but one in 2,000 of the CEC's modules, of every technology, lie within these.
PLAUSIBLE = {"alpha_sc": (-0.15, 0.25), "beta_voc": (-0.7, -0.1), "gamma_pmp": (-1.0, -0.1)}
UNITS = {"alpha_sc": "A/K", "beta_voc": "V/K", "gamma_pmp": "%/K"}
MOST_CURRENT = 100  # A: no module gives more, so the number is in mA
MOST_CELL_VOLTAGE = 5  # V: not even a stack of junctions gives more
MET = 1e-4  # a relative miss below a datasheet's last digit
TOLERATED = {"i_sc": 0.05, "beta_voc": 0.02, "gamma_pmp": 0.02}  # larger misses are a poor fit
BLOCKS = 16


@cache
def _program(law: Law) -> Program:
    return Program(partial(match, law), f"{law.name} datasheet", block_size(16), BLOCKS, "light")


@np.errstate(all="ignore")
def _objections(sheets: Mapping[str, np.ndarray], needed: tuple[str, ...]) -> np.ndarray:
    """Why each datasheet cannot be fitted, or ""."""
    i_sc, v_oc, i_mp, v_mp = (sheets[name] for name in POINTS)
    checks = {
        f"{name} is missing or no number. Fill it in.": ~np.isfinite(sheets[name])
        for name in needed
    }
    checks |= {f"{name} must be above 0.": sheets[name] <= 0 for name in POINTS}
    checks |= {
        "v_mp is not below v_oc. Are they swapped, or in different units?": v_mp >= v_oc,
        "i_mp is not below i_sc. Are they swapped, or in different units?": i_mp >= i_sc,
        "No diode has its maximum power below half of v_oc or of i_sc. Check v_mp and i_mp, and "
        "their units.": (2 * v_mp <= v_oc) | (2 * i_mp <= i_sc),
        "i_sc looks like mA. Give A, or put (mA) in the headings.": i_sc > MOST_CURRENT,
        "v_oc is too high for cells_in_series. Is it in mV?": v_oc
        > MOST_CELL_VOLTAGE * sheets.get("cells_in_series", np.nan),
    }
    scales = {"alpha_sc": 100 / i_sc, "beta_voc": 100 / v_oc, "gamma_pmp": 1}
    for name in (name for name in COEFFICIENTS if name in needed):
        (low, high), percent = PLAUSIBLE[name], sheets[name] * scales[name]
        text = (
            f"{name} is outside {low} to {high} %/K, so its unit or sign looks wrong. Give it in "
            f"{UNITS[name]}, or put its unit in the heading, as in '{name} (%/K)'."
        )
        checks[text] = (percent < low) | (percent > high)
    return np.select(list(checks.values()), np.array(list(checks), object)[:, None], "")


def _verdicts(misses: pd.DataFrame, targets: list[str]) -> pd.DataFrame:
    """The status, warnings and message of datasheets, from their relative misses."""

    def verdict(row: list[float]) -> tuple[str, str, str]:
        missed = {name: miss for name, miss in zip(targets, row) if abs(miss) > MET}
        if not missed:
            return "ok", "", ""
        amounts = " and ".join(f"{name} by {miss:+.2%}" for name, miss in missed.items())
        return (
            "poor_fit"
            if any(abs(miss) > TOLERATED[name] for name, miss in missed.items())
            else "ok",
            ";".join(f"given_up:{name}" for name in missed),
            f"No physical model meets the whole datasheet. This one misses {amounts}.",
        )

    rows = list(map(verdict, misses[targets].to_numpy().tolist()))
    return pd.DataFrame(rows, misses.index, ["status", "warnings", "message"], object)


def fit_datasheet(data: Any, model: str = "cec") -> ModuleResult:
    """A `cec` or `desoto` model for each datasheet. A bad row gets a status; a wrong call raises.

    `data` is a mapping, a DataFrame or a file with `i_sc`, `v_oc`, `i_mp`, `v_mp`, `alpha_sc`
    (A/K), `beta_voc` (V/K), `gamma_pmp` (%/K, for `cec`) and, optionally, `cells_in_series`.
    """
    law = look_up("datasheet model", model, {name: LAWS[name] for name in ("cec", "desoto")})
    needed = (*POINTS, *(COEFFICIENTS if model == "cec" else COEFFICIENTS[:2]))
    is_path = isinstance(data, str | os.PathLike)
    if is_path and not os.path.isfile(os.path.expanduser(data)):
        raise InputError(f"{data}: there is no such file. Check the path.")
    frame = find_records(data, POINTS)
    sheets = {} if frame is None else columns_of(frame)
    if frame is None or not len(frame) or not {*needed} <= {*sheets}:
        missing = ", ".join(name for name in needed if name not in sheets) or "rows"
        raise InputError(
            f"The datasheets have no {missing}. Give a table with the columns {', '.join(needed)}."
        )
    names = sheets.pop("name", frame.index.to_numpy(object))
    objections = _objections(sheets, needed)
    rows = np.flatnonzero(objections == "")
    found = _program(law)(None, {name: sheets[name][rows] for name in needed})

    given = [name for name in ("i_sc", "beta_voc", "gamma_pmp") if name in sheets]
    misses = pd.DataFrame(
        {name: getattr(found, name) / sheets[name][rows] - 1 for name in given}, rows
    )
    verdicts = _verdicts(misses, ["i_sc", needed[-1]])
    parameters = pd.DataFrame(found.parameters, rows)[list(law.parameters)]
    # Only a fill factor beyond that of the sharpest diode leaves the maximum in the wrong place.
    physical = np.isfinite(parameters).all(axis=1) & (parameters["I_o_ref"] > 0) & found.peaks
    objections[rows[~physical]] = "No diode passes through these three points. Check i_mp and v_mp."
    table = pd.concat([verdicts, parameters, misses.add_suffix("_error")], axis=1)[physical]
    table = table.reindex(range(len(frame)))
    table.loc[objections != "", ["status", "warnings"]] = "invalid", ""
    table["message"] = table["message"].where(objections == "", objections)
    table["cells_in_series"] = sheets.get("cells_in_series", np.nan)
    return module_result(
        table, names, {"model": model, "source": "datasheet"}, (os.fspath(data),) if is_path else ()
    )
