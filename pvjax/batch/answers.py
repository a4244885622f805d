"""All the tables that a batch's data allows, for the report, the command and the app."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from pvjax.batch import series
from pvjax.batch.grouping import CELLS, usual_grouping
from pvjax.batch.hysteresis import pairing
from pvjax.batch.statistics import summary
from pvjax.batch.sweeps import sweeps_of
from pvjax.reading.labels import parse_label

TABLES = ("summary", "hysteresis", "unpaired", "intensity", "ageing")
FEWEST_LEVELS = 3  # of light, in a series that nobody asked for
FEWEST_TIMES = 5  # the same for ageing
MOST_GAIN = 1.5  # in the current while ageing: more is a change of light, as it is outdoors
MOST_FOR_SERIES = 50_000  # curves: more are a fleet, and are not searched for pairs or series


class Asked(NamedTuple):
    """What is None is looked for in the data."""

    by: Any = None  # the groups of the summary
    time: Any = None
    device: Any = None  # what tells the devices of pairs and series apart


def clock_in(table: pd.DataFrame) -> str | None:
    """The first column of times that differ."""
    for name in (name for name in table if parse_label(name).quantity == "time"):
        if table[name].nunique() > 1 and series.as_times(table[name]) is not None:
            return name
    return None


def _intensity(table: pd.DataFrame, device: Any) -> pd.DataFrame | None:
    if "irradiance" not in table or table["irradiance"].nunique() < FEWEST_LEVELS:
        return None
    found = series.intensity_table(table, device)
    is_sound = (found["curves"] >= FEWEST_LEVELS) & found["current_exponent"].notna()
    return found if (is_sound & ~found["warnings"].str.contains("temperature")).any() else None


def _is_ageing(own: series.Series) -> bool:
    is_steady = not own.sweeps["i_sc_relative"].max() > MOST_GAIN
    return is_steady and len(own.sweeps) >= FEWEST_TIMES and not series.ageing_row(own)["warnings"]


def _ageing(table: pd.DataFrame, device: Any) -> pd.DataFrame | None:
    """Cells that were measured one after the other have times too, but do not take turns."""
    if (clock := clock_in(table)) is None:
        return None
    each = series.time_series(table, clock, device)
    times = pd.DataFrame([(x.keys["device"], *x.sweeps["time"].iloc[[0, -1]]) for x in each])
    take_turns = times[0].nunique() > 1 and times[1].median() < times[2].min()
    are_known = device is not None or "file" not in table or any(map(CELLS.fullmatch, table))
    is_found = (are_known or take_turns) and 2 * sum(map(_is_ageing, each)) > len(each)
    return pd.DataFrame(map(series.ageing_row, each)) if is_found else None


def tables_of(
    table: pd.DataFrame, parameters: Sequence[str], asked: Asked
) -> dict[str, pd.DataFrame]:
    """Those of TABLES that the data has."""
    by, time, device = asked
    if sweeps_of(table)["dark"].all():
        return {}
    found = {"summary": summary(table, usual_grouping(table) if by is None else by, parameters)}
    if time is not None:
        found["ageing"] = series.ageing_table(table, time, device)
    if len(table) <= MOST_FOR_SERIES:
        pairs, unpaired, _ = pairing(table, device)
        found |= {"hysteresis": pairs, "unpaired": unpaired} if len(pairs) else {}
        found["intensity"] = _intensity(table, device)
        found["ageing"] = found["ageing"] if time is not None else _ageing(table, device)
    return {
        name: found[name] for name in TABLES if found.get(name) is not None and len(found[name])
    }
