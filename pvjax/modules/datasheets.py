"""`fit_datasheet`: check a table of datasheets, match them all, and say what had to give."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from pvjax.errors import InputError, look_up
from pvjax.modules.coefficients import COEFFICIENTS, objections_to
from pvjax.modules.laws import LAWS, Law
from pvjax.modules.matching import match
from pvjax.modules.ratings import RATINGS, ratings
from pvjax.modules.result import ModuleResult, module_result
from pvjax.reading.options import read_options
from pvjax.reading.record_tables import names_in
from pvjax.reading.records import Found, Records, read_records, record_sources
from pvjax.reading.sources import Source, paths_of
from pvjax.runtime.devices import block_size
from pvjax.runtime.program import Program

POINTS = ("i_sc", "v_oc", "i_mp", "v_mp")
MOST_CURRENT = 100  # A: no module gives more, so the number is in mA
MOST_VOLTAGE = 1500  # V: that of a whole system, so the number is in mV
MET = 1e-4  # a relative miss below a datasheet's last digit
# For each quantity, the misses from which it is flagged and from which the fit is poor.
SOUGHT = {"i_sc": (MET, 0.05), "beta_voc": (MET, 0.02), "gamma_pmp": (MET, 0.02)}
# The same for the coefficient that a model does not seek. A fifth of beta_voc is 2% at -10 °C.
UNSOUGHT = (0.2, 0.5)
CARRIED = ("area", "temp_noct")  # into the result, for SAM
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
        "v_oc looks like mV. Give V, or put (mV) in the headings.": v_oc > MOST_VOLTAGE,
    }
    checks |= objections_to(sheets, needed)
    return np.select(list(checks.values()), np.array(list(checks), object)[:, None], "")


def _verdicts(misses: pd.DataFrame, limits: Mapping[str, tuple[float, float]]) -> pd.DataFrame:
    """The status, warnings and message of datasheets, from their relative misses."""
    targets = [name for name in limits if name in misses]

    def verdict(row: list[float]) -> tuple[str, str, str]:
        missed = {name: miss for name, miss in zip(targets, row) if abs(miss) > limits[name][0]}
        if not missed:
            return "ok", "", ""
        amounts = " and ".join(f"{name} by {miss:+.2%}" for name, miss in missed.items())
        return (
            "poor_fit"
            if any(abs(miss) > limits[name][1] for name, miss in missed.items())
            else "ok",
            ";".join(f"given_up:{name}" for name in missed),
            f"No physical model meets the whole datasheet. This one misses {amounts}.",
        )

    rows = list(map(verdict, misses[targets].to_numpy().tolist()))
    return pd.DataFrame(rows, misses.index, ["status", "warnings", "message"], object)


def _names(table: Found, is_alone: bool) -> list[Any]:
    """A maker and a name where they are stated; else the row's label, after its file and sheet."""
    words = table.known.reindex(columns=["maker", "name"]).astype(object)
    rows = zip(table.given.index, *words.where(words.notna(), "").T.to_numpy())
    place = [] if is_alone else list(table.place.values())
    names = []
    for label, maker, name in rows:
        if name == "":
            names.append(":".join([*place, str(label)]) if place else label)
        else:
            names.append(name if str(name).startswith(str(maker)) else f"{maker} {name}")
    return names


def _refuse(sources: list[Source], records: Records, needed: Sequence[str]) -> NoReturn:
    """Name what the call lacks."""
    frames = [x.given for x in records.tables] or [
        x.content for x in sources if isinstance(x.content, pd.DataFrame)
    ]
    if not frames and records.others:
        source, reason = records.others[0]
        raise InputError(f"{source.name}: {reason}")
    known = {name for frame in frames for name in names_in(frame)}
    missing = ", ".join(name for name in needed if name not in known) or "rows"
    raise InputError(
        f"The datasheets have no {missing}. Give a table with the columns {', '.join(needed)}."
    )


def _sheets(sources: list[Source], records: Records, needed: Sequence[str]) -> pd.DataFrame:
    """A row for each datasheet, and one with an `error` for each file that has none."""
    tables = [table for table in records.tables if len(table.known)]
    if not any({*needed} <= {*table.known} for table in tables):
        _refuse(sources, records, needed)
    parts = [x.known.assign(name=pd.Series(_names(x, len(tables) == 1)), error="") for x in tables]
    parts += [
        pd.DataFrame([{"name": x.name, "error": f"{x.name}: {why}"}]) for x, why in records.others
    ]
    return pd.concat(parts, ignore_index=True)


def fit_datasheet(data: Any, model: str = "cec", **options: Any) -> ModuleResult:
    """A `cec` or `desoto` model for each datasheet. A bad row gets a status; a wrong call raises.

    `data` is a mapping, a DataFrame, or files as `read` takes them, with `i_sc`, `v_oc`, `i_mp`,
    `v_mp`, `alpha_sc` (A/K), `beta_voc` (V/K) and, for `cec`, `gamma_pmp` (%/K). PVsyst's .PAN
    files are datasheets too. `options` are those of `read`.
    """
    law = look_up("datasheet model", model, {name: LAWS[name] for name in ("cec", "desoto")})
    needed = (*POINTS, *(COEFFICIENTS if model == "cec" else COEFFICIENTS[:2]))
    sources = record_sources(data)
    frame = _sheets(sources, read_records(sources, read_options(options), POINTS[:2]), needed)
    sheets = {name: column.to_numpy() for name, column in frame.items()}
    objections = np.where(sheets["error"] == "", _objections(sheets, needed), sheets["error"])
    rows = np.flatnonzero(objections == "")
    found = _program(law)(None, {name: sheets[name][rows] for name in needed})

    given = [name for name in SOUGHT if name in sheets]
    misses = pd.DataFrame(
        {name: getattr(found, name) / sheets[name][rows] - 1 for name in given}, rows
    )
    verdicts = _verdicts(misses, SOUGHT | {"beta_voc" if model == "cec" else "gamma_pmp": UNSOUGHT})
    parameters = pd.DataFrame(found.parameters, rows)[list(law.parameters)]
    # Only a fill factor beyond that of the sharpest diode leaves the maximum in the wrong place.
    physical = np.isfinite(parameters).all(axis=1) & (parameters["I_o_ref"] > 0) & found.peaks
    objections[rows[~physical]] = "No diode passes through these three points. Check i_mp and v_mp."
    rated = pd.DataFrame(ratings(law, parameters), rows, RATINGS)
    table = pd.concat([verdicts, parameters, misses.add_suffix("_error"), rated], axis=1)[physical]
    table = table.reindex(range(len(frame)))
    table.loc[objections != "", ["status", "warnings"]] = "invalid", ""
    table["message"] = table["message"].where(objections == "", objections)
    table["cells_in_series"] = sheets.get("cells_in_series", np.nan)
    table = table.assign(**{name: sheets[name] for name in CARRIED if name in sheets})
    settings = {"model": model, "source": "datasheet"}
    return module_result(table, sheets["name"], settings, paths_of(sources))
