"""Write modules as a library of the CEC model, in the layout of SAM's own."""

import csv
import io
import re
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from pvjax._version import __version__
from pvjax.errors import InputError, PvjaxWarning
from pvjax.modules.laws import IRRADIANCE, USUAL, Law
from pvjax.modules.prediction import key_points
from pvjax.modules.ratings import RATINGS, ratings
from pvjax.modules.starts import SILICON_VOC
from pvjax.results.targets import check_target, is_result, refuse_unless_empty
from pvjax.runtime.files import atomically

# Each column's unit, and the input of SAM that it fills.
COLUMNS = {
    "Name": ("Units", "[0]"),
    "Technology": ("", "cec_material"),
    "Bifacial": ("", "lib_is_bifacial"),
    "STC": ("", ""),
    "PTC": ("", ""),
    "A_c": ("m2", "cec_area"),
    "Length": ("m", ""),
    "Width": ("m", ""),
    "N_s": ("", "cec_n_s"),
    "I_sc_ref": ("A", "cec_i_sc_ref"),
    "V_oc_ref": ("V", "cec_v_oc_ref"),
    "I_mp_ref": ("A", "cec_i_mp_ref"),
    "V_mp_ref": ("V", "cec_v_mp_ref"),
    "alpha_sc": ("A/K", "cec_alpha_sc"),
    "beta_oc": ("V/K", "cec_beta_oc"),
    "T_NOCT": ("C", "cec_t_noct"),
    "a_ref": ("V", "cec_a_ref"),
    "I_L_ref": ("A", "cec_i_l_ref"),
    "I_o_ref": ("A", "cec_i_o_ref"),
    "R_s": ("Ohm", "cec_r_s"),
    "R_sh_ref": ("Ohm", "cec_r_sh_ref"),
    "Adjust": ("%", "cec_adjust"),
    "gamma_r": ("%/K", "cec_gamma_r"),
    "BIPV": ("", ""),
    "Version": ("", ""),
    "Date": ("", ""),
}
USUAL_NOCT, USUAL_EFFICIENCY = 45.0, 0.2  # in place of what SAM's thermal model needs
# Names that pandas would read as a number or as missing, and that a spreadsheet would run.
NOT_TEXT = re.compile(r"(?i)[-+=@#<].*|[\d.e+-]*|nan?|n/a|null|none|inf(inity)?|true|false")


def _unique_names(modules: Iterable[Any]) -> list[str]:
    """Names with no commas, for SAM, that differ even once pvlib has replaced punctuation."""
    names, taken = [], dict[str, int]()
    for module in modules:
        name = " ".join(re.sub('[,"]', "_", str(module)).split())
        name = first = f"module {name}".strip() if NOT_TEXT.fullmatch(name) else name
        while (key := re.sub(r"\W", "_", name)) in taken:
            taken[key] += 1
            name = f"{first} #{taken[key]}"
        taken[key] = 1
        names.append(name)
    return names


def _library(law: Law, table: pd.DataFrame) -> pd.DataFrame:
    rated = pd.DataFrame(ratings(law, table), table.index, RATINGS)
    stated = table.reindex(columns=["area", "temp_noct", "cells_in_series", "Adjust"])
    if stated[["area", "temp_noct"]].isna().any(axis=None):
        warnings.warn(
            f"Where a module's area or NOCT is not known, the library has that of "
            f"{USUAL_EFFICIENCY:.0%} efficiency, or {USUAL_NOCT:g} C. SAM's temperatures depend "
            "on them; give the columns area and noct.",
            PvjaxWarning,
            4,
        )
    area = (stated["area"] / 1e4).fillna(rated["p_mp_ref"] / USUAL_EFFICIENCY / IRRADIANCE)
    noct, adjust = stated["temp_noct"].fillna(USUAL_NOCT), stated["Adjust"].fillna(0)
    cells = stated["cells_in_series"].fillna(rated["v_oc_ref"] / SILICON_VOC)
    # PVUSA's conditions: air at 20 °C, under 1,000 W/m² and not the 800 of NOCT.
    in_the_field = key_points(law, table, IRRADIANCE, 20 + (noct - 20) * IRRADIANCE / 800)
    columns = {
        "Name": _unique_names(table["module"]),
        "Bifacial": 0,
        "STC": rated["p_mp_ref"],
        "PTC": in_the_field.p_mp,
        "A_c": area,
        "N_s": cells.round().clip(1).astype(int),
        **{name.capitalize(): rated[name] for name in RATINGS[:4]},
        "beta_oc": rated["beta_voc"] / (1 + adjust / 100),  # the model adds that share to it
        "T_NOCT": noct,
        **{name: table[name] for name in law.parameters},
        "Adjust": adjust,
        "gamma_r": rated["gamma_pmp"],
        "BIPV": "N",
        "Version": f"pvjax_version {__version__}",
    }
    return pd.DataFrame(columns).reindex(columns=list(COLUMNS))


def write_library(
    law: Law, table: pd.DataFrame, path: Any, inputs: Iterable[str], overwrite: bool
) -> None:
    fitted = table[table["status"] != "invalid"]
    if not len(fitted):
        raise InputError("No module has a model. See the column `message`.")
    if law.name == "pvsyst" or not all(
        np.allclose(fitted[x], USUAL[x]) for x in ("EgRef", "dEgdT")
    ):
        raise InputError(
            "A SAM library holds the CEC model, which has silicon's band gap, and would not give "
            "this model's predictions. Fit 'desoto' with EgRef fixed at 1.121, or write the CEC "
            "model of this one's ratings: fit_datasheet(result.to_frame()).to_sam(path)."
        )
    target = check_target(path, inputs, overwrite)
    if not (overwrite or is_result(target)):
        refuse_unless_empty(path, target)
    if lost := len(table) - len(fitted):
        warnings.warn(f"{lost:,} invalid modules are not in the library.", PvjaxWarning, 3)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([COLUMNS, *zip(*COLUMNS.values())])
    _library(law, fitted).to_csv(text, header=False, index=False, lineterminator="\n")
    with atomically(target) as file:
        file.write(text.getvalue().encode(errors="replace"))
