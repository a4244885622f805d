"""A batch's tables as a person reads them: the main columns, in a laboratory's units."""

from collections.abc import Iterator

import pandas as pd

from pvjax.batch.sweeps import KEYS
from pvjax.results.readable import DIGITS, MERIT, by_unit, quantities, rounded, with_error

TITLES = {
    "summary": "Working cells by group: median (quartiles)",
    "hysteresis": "Hysteresis",
    "unpaired": "Sweeps with no pair",
    "intensity": "Light intensity",
    "ageing": "Ageing",
}


def _texts(values: pd.Series, factor: float = 1, digits: int = DIGITS) -> list[str]:
    return [rounded(factor * x, most=digits) for x in values.astype(float)]


def _head(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The columns that name a row, with its direction if the rows differ in that."""
    head = table[names].astype(str)
    if "sweep_direction" in table and table["sweep_direction"].nunique() > 1:
        head["direction"] = table["sweep_direction"]
    return head


def _summary(table: pd.DataFrame, fits: pd.DataFrame) -> pd.DataFrame:
    shown = _head(table, list(table)[: list(table).index(KEYS[0])])
    shown["working"] = [f"{a} of {b}" for a, b in zip(table["working"], table["curves"])]
    merits = quantities(fits, [name for name in MERIT if f"{name}_median" in table])
    for quantity in merits:
        parts = (table[f"{quantity.column}_{end}"] for end in ("median", "q1", "q3"))
        texts = zip(*(_texts(x, quantity.factor, 3 + (quantity.column == "v_oc")) for x in parts))
        shown[quantity.heading(True)] = [f"{a} ({b}-{c})" if a else "" for a, b, c in texts]
    shown["best cell"] = table["best_curve"].map(str, na_action="ignore")
    for quantity in [x for x in merits if x.column in ("efficiency", "p_mp")][:1]:
        shown[f"its {quantity.heading(True)}"] = _texts(
            table[f"{quantity.column}_best"], quantity.factor
        )
    return shown


def _hysteresis(table: pd.DataFrame, fits: pd.DataFrame) -> pd.DataFrame:
    shown = _head(table, ["device"])
    shown["index (%)"] = [f"{100 * x:.1f}" if x == x else "dead" for x in table["hysteresis_index"]]
    for quantity in quantities(fits, ["p_mp", "v_oc", "fill_factor"]):
        for way in ("forward", "reverse"):
            values = table[f"{quantity.column}_{way}"]
            shown[f"{quantity.heading(True)} {way}"] = _texts(values, quantity.factor)
    return shown.assign(**{"paired by": table["paired_by"]})


def _intensity(table: pd.DataFrame, _: pd.DataFrame) -> pd.DataFrame:
    shown = _head(table, ["device"]).assign(curves=table["curves"])
    for name in ("ideality_factor", "current_exponent"):
        shown[name.replace("_", " ")] = list(map(with_error, table[name], table[f"{name}_stderr"]))
    return shown.assign(warnings=table["warnings"].str.replace(";", ", "))


def _ageing(table: pd.DataFrame, _: pd.DataFrame) -> pd.DataFrame:
    unit = "".join(f" ({x})" for x in set(table["time_unit"]) if x)
    shown = _head(table, ["device"]).assign(curves=table["curves"])
    shown[f"T80{unit}"] = [x or why for x, why in zip(_texts(table["t80"], 1, 3), table["status"])]
    shown[f"duration{unit}"] = _texts(table["duration"])
    losses = {"power lost": "loss", "by Jsc": "j_sc_loss", "by Voc": "v_oc_loss"}
    for heading, name in (losses | {"by FF": "fill_factor_loss"}).items():
        shown[f"{heading} (%)"] = [f"{100 * x:.1f}" if x == x else "" for x in table[name]]
    return shown.assign(warnings=table["warnings"]) if table["warnings"].any() else shown


def for_people(name: str, table: pd.DataFrame, fits: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """One of a batch's tables, in a part for each unit of current."""
    if name == "unpaired":
        yield table.astype(str)
        return
    way = {
        "summary": _summary,
        "hysteresis": _hysteresis,
        "intensity": _intensity,
        "ageing": _ageing,
    }
    parts = list(by_unit(fits))
    for unit, own in table.groupby("current_unit"):
        alike = next((x for x in parts if (x["current_unit"] == unit).any()), parts[0])
        yield way[name](own, alike).reset_index(drop=True)
