"""The headings and units of datasheets and of tables of key points."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvjax.errors import InputError
from pvjax.reading.labels import LONGEST, fold, parse_unit
from pvjax.reading.options import ReadOptions
from pvjax.reading.text import number

PER_KELVIN = r"(%|pct|percent|ppm|[mu]?[av])\s*(?:/|per|_)+\s*(?:[°o]|deg[_ ]?)?[ck]"
_AT_STC = "(?:ref|(?:at)?stc|0|o)?"
_PEAK = "(?:mpp?|pm|pmax|pmpp?|maxp?)"
_PEAK_IN_WORDS = "(?:max(?:imum)?power(?:point)?|optimumoperating|mpp|pmax|rated)"
_COEFFICIENT = "(?:mu|tc|tk|temp(?:erature)?co(?:eff(?:icients?)?)?(?:of|for)?)"
_SHORT, _OPEN = "(?:shortcircuitcurrent|isc){1,2}", "(?:opencircuitvoltage|[vu]oc){1,2}"
_POWER = f"(?:max(?:imum)?power|power|p{_PEAK})"


def _coefficient_of(what: str, letters: str) -> str:
    return f"(?:{letters})?(?:{_COEFFICIENT}{what}|{what}{_COEFFICIENT})|(?:{letters}){what}"


def _at_the_peak(word: str, letter: str) -> str:
    return f"(?:{word}at{_PEAK_IN_WORDS}|{_PEAK_IN_WORDS}{word}|{letter}{_PEAK}){{1,2}}{_AT_STC}"


# Of a heading's letters and digits, in lower case.
SPELLINGS = {
    "i_sc": _SHORT + _AT_STC,
    "v_oc": _OPEN + _AT_STC,
    "i_mp": _at_the_peak("current", "i"),
    "v_mp": _at_the_peak("voltage", "[vu]"),
    "alpha_sc": "alpha(?:sc)?|" + _coefficient_of(_SHORT, "alpha|a"),
    "beta_voc": "beta(?:oc)?|" + _coefficient_of(_OPEN, "beta|b"),
    "gamma_pmp": "gamma(?:r|p|mpp?|pdc)?|" + _coefficient_of(_POWER, "gamma|g"),
    "cells_in_series": "cellsinseries|ns|nser|n?cells|seriescells|(?:number|no)ofcells",
    "irradiance": "(?:effective|poa)?irradiance|g|e|ee|poa(?:global)?",
    "temp_cell": "tc?|t(?:cell|mod|module)|(?:cell|module)?temp(?:erature)?(?:cell|module)?",
    "area": "ac|(?:module)?area",
    "temp_noct": "(?:t|temp|average)?noct|nominaloperatingcelltemperature",
    "name": "name|id|(?:module|model)(?:name|number|no|type)?",
    "maker": "manufacturer",
}
TEXT = ("name", "maker")
OPTIONAL = ("area", "temp_noct")  # never needed, so an odd unit only leaves them empty
RELATIVE_TO = {"alpha_sc": "i_sc", "beta_voc": "v_oc"}
KINDS = {
    **dict.fromkeys(("i_sc", "i_mp", "alpha_sc"), "current"),
    **dict.fromkeys(("v_oc", "v_mp", "beta_voc"), "voltage"),
    **dict.fromkeys(("temp_cell", "temp_noct"), "temp_cell"),
    **{name: name for name in ("irradiance", "area")},
}
SHARES = {"%": 1e-2, "pct": 1e-2, "percent": 1e-2, "ppm": 1e-6}
LARGEST_MODULE = 20  # m²: a bare area below this is not in cm²
OTHER_CONDITIONS = re.compile(r"noct|nmot|bnpi|\blow\b|\b800\b")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_WITH_UNIT = re.compile(r"([-+−–]?[\d.,]+(?:[eE][-+]?\d+)?)\s*(?:±\s*[\d.,]+)?\s*(\D.{0,12})?")


class Heading(NamedTuple):
    name: str  # one of SPELLINGS, or ""
    unit: str


def _named(words: str) -> str:
    bare = re.sub("^(cec|nameplate)", "", re.sub(r"[\W_]", "", words))
    return next((name for name, pattern in SPELLINGS.items() if re.fullmatch(pattern, bare)), "")


def as_unit(text: Any) -> str:
    """A cell that holds only a unit, without its brackets; or else ""."""
    bare = fold(str(text)).strip("()[] ")
    return bare if re.fullmatch(PER_KELVIN, bare) or parse_unit(bare) else ""


@lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    """Brackets hold a unit, a symbol, both as in "(Isc/A)", or the conditions."""
    text = fold(text[:LONGEST]).replace("α", "alpha").replace("β", "beta").replace("γ", "gamma")
    words, symbol, unit, odd = _BRACKETS.sub(" ", text).strip(" :*"), "", "", ""
    for inner in _BRACKETS.findall(text):
        first, _, rest = inner.partition("/")
        if as_unit(inner):
            unit = inner.strip()
        elif _named(first):
            symbol, unit = first, rest.strip() or unit
        elif not re.search(r"stc|1000", inner):
            odd = inner
    if OTHER_CONDITIONS.search(f"{symbol} {odd}") and _named(words) != "temp_noct":
        return Heading("", "")
    spellings = [(words, unit or odd)]
    trailing = rf"[\s_,/]({PER_KELVIN}|m?[av]|°?[ck]|w[_/]?m2)$"
    if not unit and (found := re.search(trailing, words)):
        spellings.insert(0, (words[: found.start()], found[1]))
    for words, unit in spellings:
        if name := _named(words + symbol) or _named(words):
            return Heading(name, unit)
    return Heading("", "")


def value_of(cell: Any, decimal: str = ".") -> tuple[float, str]:
    """A cell's number, or NaN, and any unit that follows it, as in "-0.25 %/°C"."""
    if isinstance(cell, int | float | np.number):
        return float(cell), ""
    if (value := number(text := str(cell).strip(), decimal)) is not None:
        return value, ""
    match = _WITH_UNIT.fullmatch(text)
    if not match or (match[2] and not as_unit(match[2])):
        return np.nan, ""
    value = number(match[1], "," if "," in match[1] else decimal)
    return np.nan if value is None else value, as_unit(match[2] or "")


def _converted(values: np.ndarray, name: str, unit: str, whole: Any) -> np.ndarray:
    """`whole` is what a coefficient in % is a share of."""
    if not unit or name == "cells_in_series":
        return np.where(values < LARGEST_MODULE, 1e4 * values, values) if name == "area" else values
    base = unit
    if name in (*RELATIVE_TO, "gamma_pmp"):
        match = re.fullmatch(PER_KELVIN, unit)
        base = match[1] if match else "%" if unit == "%" else ""
        if base in SHARES:
            return values * SHARES[base] * whole
        if re.fullmatch(r"1?/°?[ck]", unit):
            return values * whole
    known = parse_unit(base.replace("_", "/"))
    if known and known.quantity == KINDS.get(name):
        return values * known.factor + known.offset
    if name in OPTIONAL:
        return values * np.nan
    raise InputError(f"The unit {unit!r} of {name} is not known. Convert the column.")


def _numbers(column: pd.Series, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float, na_value=np.nan), np.full(len(column), "", object)
    values, units = zip(*(value_of(cell, decimal) for cell in column), (np.nan, ""))
    return np.array(values[:-1]), np.array(units[:-1], object)


def columns_of(frame: pd.DataFrame, options: ReadOptions) -> Mapping[str, np.ndarray]:
    """The known columns by pvjax's names, in A, V, A/K, V/K, %/K (of power), W/m², °C and cm².

    `<coefficient>_has_unit` says where a unit was stated, and not assumed.
    """
    headings = [parse_heading(str(text)) for text in frame]
    given = {"current": options.current_unit, "voltage": options.voltage_unit}
    found: dict[str, np.ndarray] = {}
    for name in SPELLINGS:
        if not (places := [k for k, heading in enumerate(headings) if heading.name == name]):
            continue
        k = next((k for k in places if frame.columns[k] == name), places[0])
        if name in TEXT:
            found[name] = frame.iloc[:, k].to_numpy(object)
            continue
        values, units = _numbers(frame.iloc[:, k], frame.attrs.get("decimal", "."))
        chosen = None if name in RELATIVE_TO else given.get(KINDS.get(name, ""))
        units[units == ""] = fold(chosen) if chosen else headings[k].unit
        whole = found.get(RELATIVE_TO[name], np.nan) if name in RELATIVE_TO else 100
        found[name] = np.full(len(values), np.nan)
        for unit in set(units):
            found[name][units == unit] = _converted(values, name, unit, whole)[units == unit]
        if name in RELATIVE_TO:
            found[f"{name}_has_unit"] = units != ""
    return found
