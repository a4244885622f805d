"""PVsyst's .PAN files, in their text form, as datasheets."""

import re

import pandas as pd

from pvjax.reading.quantities import value_of

MARK = re.compile(r"\s*PVObject_\s*=\s*pvModule")
HEADINGS = {
    "Manufacturer": "manufacturer",
    "Model": "name",
    "Isc": "i_sc (A)",
    "Voc": "v_oc (V)",
    "Imp": "i_mp (A)",
    "Vmp": "v_mp (V)",
    "muISC": "alpha_sc (mA/K)",
    "muVocSpec": "beta_voc (mV/K)",
    "muPmpReq": "gamma_pmp (%/K)",
    "NCelS": "cells_in_series",
}


def pan_table(text: str) -> pd.DataFrame:
    """The maker's ratings. PVsyst's own fitted parameters are passed over."""
    values: dict[str, str] = {}
    for key, value in re.findall(r"(?m)^[ \t]*(\w+)[ \t]*=(.*)$", text):
        values.setdefault(key, value.strip())
    width, height = (value_of(values.get(key, ""))[0] for key in ("Width", "Height"))
    row = {heading: values.get(key, "") for key, heading in HEADINGS.items()}
    return pd.DataFrame([row | {"area (m2)": width * height}], dtype=object)
