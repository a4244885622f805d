"""Whole-module models, beside pvlib. Every error is worked out by pvlib from the parameters."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from pvlib import pvsystem
from pvlib.ivtools import sdm

import pvjax
from bench.common import DATA, Rows, timed, warm

POINTS = ["i_sc", "v_oc", "i_mp", "v_mp"]


def _key_points(model: str, irradiance: Any, temp_cell: Any, parameters: Any) -> Any:
    law = getattr(pvsystem, f"calcparams_{model}")
    names = {*law.__code__.co_varnames[2 : law.__code__.co_argcount]} & {*parameters.keys()}
    circuit = law(irradiance, temp_cell, **{name: parameters[name] for name in names})
    return pvsystem.singlediode(*circuit, method="newton")


def _power_error(model: str, parameters: Any, table: pd.DataFrame) -> float:
    power = _key_points(model, table["irradiance"], table["temp_cell"], parameters)["p_mp"]
    return 100 * np.sqrt(np.mean((power / (table["i_mp"] * table["v_mp"]) - 1) ** 2))


def curves(quick: bool) -> Rows:
    """trained on the even outdoor curves, and scored on the power of the odd ones"""
    table = pd.read_csv(DATA / "outdoor" / "mitsubishi_3585_conditions.csv")
    every = pvjax.read(
        DATA / "outdoor" / "mitsubishi_3585.csv.gz", irradiance=table["irradiance"].to_numpy()
    )
    step = 20 if quick else 2
    train, known, test = every[::step], table[::step], table[1::2]
    given = {
        name: [row[:n] for row, n in zip(values, train.lengths)]
        for name, values in (("v", train.voltage), ("i", train.current))
    }
    given |= {name: known[name].to_numpy() for name in POINTS}
    given |= {"ee": known["irradiance"].to_numpy(), "tc": known["temp_cell"].to_numpy()}
    specs = {"cells_in_series": 36, "alpha_sc": 0.0054}
    with warnings.catch_warnings(action="ignore"):
        peer = timed(lambda: sdm.fit_pvsyst_sandia(given, specs))
    error = _power_error("pvsyst", peer.value | specs, test)
    rows = [{"method": "pvlib fit_pvsyst_sandia", "Pmp error (%)": error, "seconds": peer.seconds}]
    for model in ("pvsyst", "desoto"):
        ours, first = warm(lambda: pvjax.fit_module(train, model, **specs), 3)  # noqa: B023
        rows.append(
            {
                "method": f"pvjax {model}",
                "Pmp error (%)": _power_error(model, ours.value.parameters(), test),
                "seconds": ours.seconds,
                "cores": ours.cores,
                "times pvlib": peer.seconds / ours.seconds,
                "first call (+s)": first,
            }
        )
    return rows


def matrices(quick: bool) -> Rows:
    """the RMS error of Pmp in %, on measured IEC 61853 matrices"""
    rows = []
    for path in sorted((DATA / "modules").glob("*.csv")):
        table = pd.read_csv(path)
        columns = (table[name].to_numpy() for name in ("irradiance", "temp_cell", *POINTS))
        peer = sdm.fit_pvsyst_iec61853_sandia_2025(*columns, table["cells_in_series"][0])
        ours = pvjax.fit_module(table).parameters()
        errors = {"pvlib": peer, "pvjax": ours}
        rows.append(
            {"matrix": path.stem} | {k: _power_error("pvsyst", x, table) for k, x in errors.items()}
        )
    return rows


def datasheets(quick: bool) -> Rows:
    """the CEC table: the share of modules, in %, that meet their datasheets"""
    sheets = pvsystem.retrieve_sam("CECMod").T[:: 10 if quick else 1]
    ours, first = warm(lambda: pvjax.fit_datasheet(sheets), 3)
    sheets = (
        sheets.select_dtypes(object).apply(pd.to_numeric, errors="coerce").reset_index(drop=True)
    )
    rows: Rows = []
    for name, table in (("the table's own", sheets), ("pvjax", ours.value.to_frame())):
        table = table.dropna(subset="a_ref")
        cool, at, hot = (_key_points("cec", 1000, t, table) for t in (24, 25, 26))
        stated = sheets[["I_sc_ref", "V_oc_ref", "I_mp_ref", "V_mp_ref"]].set_axis(POINTS, axis=1)
        met = (at[POINTS] / stated - 1).abs() < 1e-3
        gamma = 50 * (hot["p_mp"] - cool["p_mp"]) / at["p_mp"]
        physical = (table["R_s"] >= 0) & (table["R_sh_ref"] > 0)
        rows.append(
            {
                "parameters": name,
                "physical; Voc, Vmp, Imp to 0.1%": 100
                * (met[POINTS[1:]].all(axis=1) & physical).mean(),
                "Isc to 0.1%": 100 * met["i_sc"].mean(),
                "gamma to 2%": 100 * ((gamma / sheets["gamma_r"] - 1).abs() < 0.02).mean(),
            }
        )
    rows[-1] |= {
        "modules/s": len(sheets) / ours.seconds,
        "cores": ours.cores,
        "first call (+s)": first,
    }
    return rows
