"""Tables with one record in each row, such as datasheets and matrices of key points."""

import os
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvjax.errors import InputError
from pvjax.reading import workbooks
from pvjax.reading.labels import fold, parse_unit
from pvjax.reading.options import ReadOptions
from pvjax.reading.text import STRAY_BYTES, Grid, find_encoding, number, split, to_grid

HEADER_REACH = 50  # rows in which the header is looked for
HEAD = 2**16  # bytes that hold those rows
PER_KELVIN = r"(%|pct|percent|ppm|[mu]?[av])\s*(?:/|per|_)+\s*(?:°|deg_?)?[ck]"
_AT_STC = "(?:ref|stc|0|o)?"
SPELLINGS = {
    "i_sc": f"isc{_AT_STC}|shortcircuitcurrent",
    "v_oc": f"[vu]oc{_AT_STC}|opencircuitvoltage",
    "i_mp": f"i(?:mpp?|pm|pmax){_AT_STC}|currentat(?:mpp|pmax|maximumpower)",
    "v_mp": f"[vu](?:mpp?|pm|pmax){_AT_STC}|voltageat(?:mpp|pmax|maximumpower)",
    "alpha_sc": "alpha(?:i?sc)?|(?:a|mu|tc|tk|temp(?:erature)?co(?:eff(?:icient)?)?(?:of)?)isc",
    "beta_voc": "beta(?:v?oc)?|(?:b|mu|tc|tk|temp(?:erature)?co(?:eff(?:icient)?)?(?:of)?)[vu]oc",
    "gamma_pmp": "gamma(?:r|p|p?mpp?|pmax|pdc)?"
    "|(?:g|mu|tc|tk|temp(?:erature)?co(?:eff(?:icient)?)?(?:of)?)p(?:mpp?|max)",
    "cells_in_series": "cellsinseries|ns|nser|n?cells|seriescells|numberofcells",
    "irradiance": "(?:effective|poa)?irradiance|g|e|ee|poa(?:global)?",
    "temp_cell": "tc?|tcell|tmod|temp(?:erature)?(?:cell|module)?|(?:cell|module)temp(?:erature)?",
    "name": "name|module|modulename|model|id",
}
RELATIVE_TO = {"alpha_sc": "i_sc", "beta_voc": "v_oc"}
SHARES = {"%": 1e-2, "pct": 1e-2, "percent": 1e-2, "ppm": 1e-6}


class Heading(NamedTuple):
    name: str  # one of SPELLINGS, or ""
    unit: str


def parse_heading(text: Any) -> Heading:
    text = fold(str(text)).replace("α", "alpha").replace("β", "beta").replace("γ", "gamma")
    found = (
        re.search(r"[(\[]([^)\]]*)[)\]]", text)
        or re.search(rf"[\s_,/]({PER_KELVIN})$", text)
        or re.search(r"[\s_,/](m?[av]|°?[ck]|w[_/]?m2)$", text)
    )
    splits = [(text[: found.start()] + text[found.end() :], found[1])] if found else []
    for words, unit in (*splits, (text, "")):
        bare = re.sub(r"[\W_]", "", words).removeprefix("cec")
        for name, pattern in SPELLINGS.items():
            if re.fullmatch(pattern, bare):
                return Heading(name, unit)
    return Heading("", "")


def _from_grid(grid: Grid, needed: Collection[str]) -> pd.DataFrame | None:
    for k, cells in enumerate(grid.rows[:HEADER_REACH]):
        if {*needed} <= {parse_heading(cell).name for cell in cells}:
            rows = [row[: len(cells)] for row in grid.rows[k + 1 :] if any(row)]
            if rows and rows[0][0] == "Units":  # SAM's library has two more rows of headings
                cells = [
                    f"{a} ({b})" if b and b != "Units" else a
                    for a, b in zip(cells, rows[0] + [""] * len(cells))
                ]
                rows = rows[2:] if rows[1:] and rows[1][0] == "[0]" else rows[1:]
            frame = pd.DataFrame(
                [row + [""] * (len(cells) - len(row)) for row in rows], columns=cells
            )
            frame.attrs["decimal"] = grid.decimal
            return frame
    return None


def _from_file(path: str, needed: Collection[str]) -> pd.DataFrame | None:
    with open(path, "rb") as file:
        head = file.read(HEAD)
        if head.startswith(b"PAR1"):
            return pd.read_parquet(file)
        if head.startswith((b"PK", b"\xd0\xcf")):
            sheets = workbooks.sheets(head + file.read(), ReadOptions()).values()
            return next((x for grid in sheets if (x := _from_grid(grid, needed)) is not None), None)
        encoding = find_encoding(head)[0]
        lines = head.decode(encoding, STRAY_BYTES).lstrip("\ufeff").splitlines()[:HEADER_REACH]
        for mark in ",;\t| ":
            if _from_grid(Grid([split(line, mark) for line in lines]), needed) is not None:
                text = (head + file.read()).decode(encoding, STRAY_BYTES)
                return _from_grid(to_grid(text, ReadOptions(delimiter=mark)), needed)
    return None


def find_records(data: Any, needed: Collection[str]) -> pd.DataFrame | None:
    """A mapping, DataFrame or file as a table, if it has the needed columns in some spelling."""
    frame = None
    if isinstance(data, str | os.PathLike) and os.path.isfile(path := os.path.expanduser(data)):
        try:
            frame = _from_file(path, needed)
        except OSError as error:
            raise InputError(f"{data}: {error.strerror or error}. Check the path.") from None
    elif isinstance(data, pd.Series):
        frame = data.to_frame().T
    elif isinstance(data, pd.DataFrame):
        turned = len(data) <= HEADER_REACH and {*needed} <= {
            parse_heading(x).name for x in data.index
        }
        frame = data.T if turned else data  # pvlib has one module in each column
    elif isinstance(data, Mapping) or (
        isinstance(data, list) and data and isinstance(data[0], Mapping)
    ):
        single = isinstance(data, Mapping) and not any(map(np.ndim, data.values()))
        try:
            frame = pd.DataFrame([data] if single else data)
        except ValueError:
            raise InputError("The columns differ in length. Give one value for each row.") from None
    found = set() if frame is None else {parse_heading(x).name for x in frame}
    return frame if {*needed} <= found else None


def _numbers(column: pd.Series, decimal: str) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan)
    return np.array(
        [x if isinstance(x, int | float) else number(str(x), decimal) for x in column], float
    )


def _converted(values: np.ndarray, heading: Heading, found: Mapping[str, np.ndarray]) -> np.ndarray:
    name, unit = heading
    if not unit or name == "cells_in_series":
        return values
    if name in (*RELATIVE_TO, "gamma_pmp"):
        match = re.fullmatch(PER_KELVIN, unit)
        per = match[1] if match else "%" if unit == "%" else ""
        if per in SHARES:
            return values * SHARES[per] * (found[RELATIVE_TO[name]] if name in RELATIVE_TO else 100)
        if name == "gamma_pmp" and re.fullmatch(r"1?/°?[ck]", unit):
            return 100 * values
        unit = per
    wanted = {"i": "current", "a": "current", "v": "voltage", "b": "voltage"}
    known = parse_unit(unit.replace("_", "/"))
    if not known or known.quantity != (
        name if name in ("irradiance", "temp_cell") else wanted.get(name[0])
    ):
        raise InputError(f"The unit {heading.unit!r} of {name} is not known. Convert the column.")
    return values * known.factor + known.offset


def columns_of(frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """The known columns by pvjax's names, in A, V, A/K, V/K, %/K (of power), W/m² and °C."""
    headings = [parse_heading(text) for text in frame]
    found: dict[str, np.ndarray] = {}
    for name in SPELLINGS:
        places = [k for k, heading in enumerate(headings) if heading.name == name]
        if not places:
            continue
        k = next((k for k in places if frame.columns[k] == name), places[0])
        if name == "name":
            found[name] = frame.iloc[:, k].to_numpy(object)
        else:
            values = _numbers(frame.iloc[:, k], frame.attrs.get("decimal", "."))
            found[name] = _converted(values, headings[k], found)
    return found
