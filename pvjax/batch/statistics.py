"""The yield, and the median, quartiles and best cell of each group."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvjax.batch.grouping import keys_of, label_of
from pvjax.batch.sweeps import KEYS, QUANTITIES, sweeps_of
from pvjax.errors import InputError

LEAST_POWER = 0.01  # of the best of its group, in the same light: a cell that gives less is dead
SHARES = {"median": 0.5, "q1": 0.25, "q3": 0.75}
HUGE = 1e300  # stands for an infinite shunt, which cannot be interpolated


def _with_the_others(cells: pd.DataFrame, label: pd.Series, name: str, lacks: pd.Series) -> Any:
    """A dead cell that shows no direction or unit counts with the first working one's."""
    usual = cells[name].where(cells["working"]).groupby(label).transform("first")
    return cells[name].mask(lacks & ~cells["working"], usual.fillna(cells[name]))


def grouped_cells(table: pd.DataFrame, by: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The lit sweeps, and the keys of their groups, with the direction and the unit last."""
    cells = sweeps_of(table).query("not dark").copy()
    if not len(cells):
        raise InputError("There are no lit curves to sum up. Dark ones have no key points.")
    keys = keys_of(table, by).loc[cells.index].drop(columns=KEYS, errors="ignore")
    label = label_of(keys)
    keys["sweep_direction"] = _with_the_others(cells, label, KEYS[0], cells[KEYS[0]] == "")
    keys["current_unit"] = _with_the_others(cells, label, KEYS[1], cells[KEYS[1]].isna())
    light = table.reindex(cells.index, columns=["irradiance"])["irradiance"]
    power = cells["p_mp"] / light.where(light > 0, light[light > 0].median()).fillna(1)
    cells["working"] &= ~(power < LEAST_POWER * power.groupby(label_of(keys)).transform("max"))
    cells[list(QUANTITIES)] = cells[list(QUANTITIES)].where(cells["working"], axis=0)
    return cells, keys


def summary(table: pd.DataFrame, by: Any, parameters: Sequence[str]) -> pd.DataFrame:
    cells, keys = grouped_cells(table, by)
    is_good = cells["working"] & (table["status"][cells.index] == "ok")
    known = [x for x in QUANTITIES if x in table or f"measured_{x}" in table]
    values = cells[known].join(table.loc[cells.index, list(parameters)].where(is_good, axis=0))
    group = keys.groupby(list(keys), sort=False, dropna=False).ngroup()
    # Groups come as they first appear, each with its directions together.
    rows = keys.groupby(group).first()
    rows["curves"], rows["working"] = (
        cells.groupby(group).size(),
        cells["working"].groupby(group).sum(),
    )
    rows["yield"] = rows["working"] / rows["curves"]
    best = cells["p_mp"].dropna().groupby(group).idxmax()
    rows["best_curve"] = cells["curve"].astype(object)[best].set_axis(best.index)
    finite = values.clip(upper=HUGE).groupby(group)
    parts = {end: finite.quantile(share) for end, share in SHARES.items()}
    parts = {end: x.mask(x > np.sqrt(HUGE), np.inf) for end, x in parts.items()}
    parts["best"] = values.loc[best].set_axis(best.index)
    rows = rows.join(pd.DataFrame({f"{x}_{end}": parts[end][x] for x in values for end in parts}))
    first = pd.factorize(label_of(rows[list(keys)[: -len(KEYS)]]))[0]
    return rows.iloc[np.lexsort((rows["sweep_direction"], first))].reset_index(drop=True)
