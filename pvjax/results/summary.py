"""A result table cut down to what a person looks at first."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pvjax.curves.measured import KEY_POINTS

STATUSES = ("ok", "poor_fit", "not_converged", "invalid")


def parameters_in(table: pd.DataFrame) -> list[str]:
    fitted = (name for name in table if f"{name}_stderr" in table and name not in KEY_POINTS)
    return [name for name in fitted if table[name].notna().any()]


def brief(table: pd.DataFrame) -> pd.DataFrame:
    """The columns that one looks at first."""
    model = ["model"] if "rmse_single_diode" in table else []
    parameters = [name for name in parameters_in(table) if name != "nNsVth"]
    unit = ["current_unit"] if (table["current_unit"] != "A").any() else []
    return table[["curve", *model, "status", *parameters, "rmse", "p_mp", *unit, "warnings"]]


def overview(table: pd.DataFrame) -> pd.DataFrame:
    """One curve's values with their errors, or a batch's percentiles."""
    table = table[table["status"] != "invalid"]
    compared = [name for name in table if name.startswith("rmse_")]
    derived = ["mu_tau", "rmse", *compared, *KEY_POINTS, "j_sc", "efficiency"]
    if (table["objective"] != "current").any():
        derived.insert(2, "objective_value")
    names = parameters_in(table) + [n for n in derived if n in table and table[n].notna().any()]
    if len(table) > 1:
        spread = table[names].quantile([0.05, 0.5, 0.95], interpolation="nearest").T
        return spread.set_axis(["5%", "median", "95%"], axis=1).rename_axis("quantity")
    row = table.iloc[0]
    columns = {"value": "{}", "stderr": "{}_stderr", "measured": "measured_{}"}
    values = {
        k: [row.get(form.format(name), np.nan) for name in names] for k, form in columns.items()
    }
    return pd.DataFrame(values, names, dtype=float).rename_axis("quantity")


def count_statuses(table: pd.DataFrame) -> dict[str, int]:
    return {str(status): int(count) for status, count in table["status"].value_counts().items()}


def describe_counts(counts: Mapping[str, int], what: str = "curve") -> str:
    total = sum(counts.values())
    parts = ", ".join(f"{counts[status]:,} {status}" for status in STATUSES if counts.get(status))
    return f"{total:,} {what}{'' if total == 1 else 's'}: {parts}"
