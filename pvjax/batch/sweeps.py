"""Each row of a result as a laboratory counts it: lit or dark, working or dead, and which way."""

import numpy as np
import pandas as pd

from pvjax.batch.names import DARK, directions_in

QUANTITIES = ("v_oc", "i_sc", "j_sc", "fill_factor", "p_mp", "efficiency", "v_mp", "i_mp")
NO_CELL = ("no_diode", "resistive", "noisy")  # the warnings of a short, or of an open contact
STATING_DIRECTION = ("direction", "scan direction", "scan_direction", "scan", "sweep")
STATING_LIGHT = ("light", "illumination", "condition", "type", "mode")
KEYS = ["sweep_direction", "current_unit"]  # curves that differ in these are never mixed


def is_warned(table: pd.DataFrame, *codes: str) -> pd.Series:
    return table["warnings"].str.contains(f"(?:^|;)(?:{'|'.join(codes)})(?:;|$)")


def _named(table: pd.DataFrame, names: tuple[str, ...]) -> list[pd.Series]:
    return [table[name] for name in table if name.lower() in names]


def _directions(table: pd.DataFrame, is_dead: pd.Series) -> np.ndarray:
    """What the data says, or the name, or else the order of the points.

    A dead cell does not show its polarity, so it is taken to be wired as the others are.
    """
    found = directions_in(table.get("sweep_direction", pd.Series("", table.index)))
    swapped = is_warned(table, "reversed_voltage")
    is_odd = (is_dead & (swapped != (swapped[~is_dead].mean() > 1 / 2))).to_numpy()
    found[is_odd] = [{"forward": "reverse", "reverse": "forward"}.get(x, "") for x in found[is_odd]]
    for column in (table["curve"], *_named(table, STATING_DIRECTION)):
        found = np.where((stated := directions_in(column)) != "", stated, found)
    return found


def _key_point(table: pd.DataFrame, name: str) -> pd.Series:
    """That of the fit if it is good, and else that of the points."""
    fitted, measured = table.reindex(columns=[name, f"measured_{name}"]).T.to_numpy(float)
    return pd.Series(
        np.where((table["status"] == "ok") & (fitted > 0), fitted, measured), table.index
    )


def sweeps_of(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that are curves, with their key points and whether they are `dark` or `working`.

    A dead cell gives no current either, but unlike a sound one in the dark it shows no diode.
    """
    table = table[table["points"] > 0]
    found = pd.DataFrame({name: _key_point(table, name) for name in QUANTITIES})
    is_no_cell = is_warned(table, *NO_CELL) | (table["status"] == "invalid")
    is_said_dark = table.get("irradiance", np.nan) == 0
    for column in (table["curve"], *_named(table, STATING_LIGHT)):
        is_said_dark |= column.astype(str).str.contains(DARK)
    gives_power = found["p_mp"] > 0
    dark = (is_warned(table, "dark") & ~is_no_cell) | (is_said_dark & (is_no_cell | ~gives_power))
    # A sweep that stops short of its peak tells of no power, but its cell may be sound.
    working = ~dark & ~is_no_cell & (gives_power | is_warned(table, "no_knee"))
    return found.where(working, axis=0).assign(
        curve=table["curve"],
        dark=dark,
        working=working,
        sweep_direction=_directions(table, ~working & ~dark),
        current_unit=table["current_unit"],
    )
