"""A device's sweeps against the light, and against time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvjax.batch.grouping import devices_of
from pvjax.batch.sweeps import KEYS, is_warned, sweeps_of
from pvjax.curves.curves import per_curve
from pvjax.errors import InputError, look_up, option
from pvjax.models.parameters import thermal_voltage

LEAST_DIMMING = 1.5  # the most current over the least, for a slope against its logarithm
STEADY_TEMPERATURE = 2.0  # K: more moves Voc as much as a sixth more light does
STEADY_LIGHT = 1.05  # the most irradiance over the least: a quarter of what T80 looks for
LIFETIME = 0.8  # of the first power
CONFIRMING = 3  # sweeps in a row below that: a single dip is often a bad contact
FACTORS = {"j_sc": "i_sc", "v_oc": "v_oc", "fill_factor": "fill_factor"}  # of the power


class Series(NamedTuple):
    """One device's lit sweeps in one direction."""

    keys: dict[str, Any]
    sweeps: pd.DataFrame


class Line(NamedTuple):
    slope: float
    stderr: float  # from the scatter about it, so NaN for two points
    intercept: float


def line_through(x: pd.Series, y: pd.Series) -> Line:
    from scipy.stats import linregress

    known = np.isfinite(x) & np.isfinite(y)
    if not x[known].max() - x[known].min() >= np.log(LEAST_DIMMING):
        return Line(np.nan, np.nan, np.nan)
    found = linregress(x[known], y[known])
    return Line(found.slope, found.stderr if known.sum() > 2 else np.nan, found.intercept)


def _lit(table: pd.DataFrame) -> pd.DataFrame:
    sweeps = sweeps_of(table).query("not dark")
    if not len(sweeps):
        raise InputError("There are no lit curves to make a series of.")
    stated = table.reindex(sweeps.index, columns=["irradiance", "temp_cell", "cells_in_series"])
    return sweeps.join(stated).assign(warnings=table["warnings"])


def _each(table: pd.DataFrame, sweeps: pd.DataFrame, by: Any, steps: pd.Series) -> Iterator[Series]:
    keys = devices_of(table, by, steps.reindex(table.index)).drop(columns=KEYS, errors="ignore")
    keys = keys.loc[sweeps.index].join(sweeps[KEYS])
    # A dead cell's sweep may show no direction, and belongs to its device's series all the same.
    known = keys["sweep_direction"].replace("", np.nan).groupby(keys["device"]).transform("first")
    is_lost = (keys["sweep_direction"] == "") & ~sweeps["working"]
    keys["sweep_direction"] = keys["sweep_direction"].mask(is_lost, known.fillna(""))
    for values, own in keys.groupby(list(keys), sort=False, dropna=False):
        yield Series(dict(zip(keys, values)), sweeps.loc[own.index])


def light_series(table: pd.DataFrame, by: Any) -> list[Series]:
    sweeps = _lit(table)
    levels = (np.log(sweeps["i_sc"]) / np.log(LEAST_DIMMING)).round()
    steps = sweeps["irradiance"] if sweeps["irradiance"].nunique() > 1 else levels
    return [x._replace(sweeps=x.sweeps.query("working")) for x in _each(table, sweeps, by, steps)]


def light_lines(sweeps: pd.DataFrame) -> tuple[Line, Line]:
    """Voc against ln Jsc, and ln Jsc against the logarithm of the irradiance."""
    current, light = (np.log(sweeps[x].where(sweeps[x] > 0)) for x in ("i_sc", "irradiance"))
    return line_through(current, sweeps["v_oc"]), line_through(light, current)


def intensity_row(series: Series) -> dict[str, Any]:
    sweeps, (voltage, current) = series.sweeps, light_lines(series.sweeps)
    thermal = thermal_voltage(sweeps["temp_cell"], sweeps["cells_in_series"]).mean()
    flags = {
        "dead": not len(sweeps),
        "too_few_levels": len(sweeps) and np.isnan(voltage.slope),
        "temperature_varies": np.ptp(sweeps["temp_cell"].to_numpy()) > STEADY_TEMPERATURE
        if len(sweeps)
        else False,
        **{x: is_warned(sweeps, x).any() for x in ("assumed_temp_cell", "assumed_cells_in_series")},
    }
    return series.keys | {
        "curves": len(sweeps),
        "ideality_factor": voltage.slope / thermal,
        "ideality_factor_stderr": voltage.stderr / thermal,
        "current_exponent": current.slope,
        "current_exponent_stderr": current.stderr,
        "warnings": ";".join(code for code, is_raised in flags.items() if is_raised),
    }


def as_times(column: pd.Series) -> pd.Series | None:
    """Numbers, durations or dates, if that is what a column holds."""
    if column.dtype.kind in "iufmM":
        return column
    if (numbers := pd.to_numeric(column, errors="coerce")).notna().mean() > 0.9:
        return numbers
    for form in ("ISO8601", "%d.%m.%Y %H:%M:%S"):  # only forms in which day and month are plain
        times = pd.to_datetime(column, format=form, errors="coerce", utc=True)
        if times.notna().mean() > 0.9:
            return times
    return None


def _clock(table: pd.DataFrame, time: Any) -> tuple[pd.Series, str]:
    """Each curve's time as a number, and its unit if that is known."""
    if isinstance(time, str):
        column = look_up("column of times", time, dict(table.items()))
    else:
        column = pd.Series(per_curve(time, len(table), "time", None), table.index).infer_objects()
    if (times := as_times(column)) is None:
        raise InputError(
            f"The times must be numbers or ISO dates. Choose another {option('time')}."
        )
    if times.dtype.kind in "iuf":
        return times.astype(float), ""
    return (times - times.min()) / pd.Timedelta(hours=1), "h"


def time_series(table: pd.DataFrame, time: Any, by: Any) -> list[Series]:
    """Each from its first working sweep, with `elapsed` and each key point `_relative` to it."""
    clock, unit = _clock(table, time)
    sweeps = _lit(table).assign(time=clock).dropna(subset="time").sort_values("time", kind="stable")
    found = []
    for keys, own in _each(table, sweeps.sort_index(), by, sweeps["time"]):
        own = own.sort_values("time", kind="stable")
        if own["working"].any():
            own = own[own["working"].cummax()]
        names = ["p_mp", *FACTORS.values()]
        relative = (own[names] / own[names].iloc[0]).add_suffix("_relative")
        if own["working"].any():  # a cell that has died gives no power
            relative["p_mp_relative"] = relative["p_mp_relative"].where(own["working"], 0)
        own = own.join(relative).assign(elapsed=own["time"] - own["time"].iloc[0])
        found.append(Series(keys | {"time_unit": unit}, own))
    return found


def _lifetime(sweeps: pd.DataFrame) -> tuple[str, float]:
    """Whether T80 is reached, and when: interpolated before the first of CONFIRMING sweeps."""
    if not sweeps["working"].any():
        return "dead", np.nan
    time, power = sweeps[["elapsed", "p_mp_relative"]].dropna().T.to_numpy()
    below = power < LIFETIME
    for k in range(1, len(power) - CONFIRMING + 1):
        if below[k : k + CONFIRMING].all():
            return "reached", np.interp(LIFETIME, power[[k, k - 1]], time[[k, k - 1]])
    return "not confirmed" if below[-1:].any() else "not reached", np.nan


def ageing_row(series: Series) -> dict[str, Any]:
    """The losses add up to that of the power, each by its share in the logarithm."""
    sweeps, last = series.sweeps, series.sweeps.iloc[-1]
    status, t80 = _lifetime(sweeps)
    left, light = last["p_mp_relative"], sweeps["irradiance"]
    weight = np.nan if not left > 0 else 1 if left == 1 else (left - 1) / np.log(left)
    ratios = {name: last[f"{column}_relative"] for name, column in FACTORS.items()}
    flags = {
        "light_varies": light.max() > STEADY_LIGHT * light.min(),
        "repeated_times": sweeps["time"].duplicated().any(),
    }
    return series.keys | {
        "curves": len(sweeps),
        "status": status,
        "t80": t80,
        "duration": last["elapsed"],
        "p_mp_start": sweeps["p_mp"].iloc[0],
        "p_mp_relative": left,
        **{f"{name}_relative": ratio for name, ratio in ratios.items()},
        "loss": 1 - left,
        **{f"{name}_loss": -weight * np.log(ratio) for name, ratio in ratios.items()},
        "warnings": ";".join(code for code, is_raised in flags.items() if is_raised),
    }


def intensity_table(table: pd.DataFrame, by: Any) -> pd.DataFrame:
    return pd.DataFrame(map(intensity_row, light_series(table, by)))


def ageing_table(table: pd.DataFrame, time: Any, by: Any) -> pd.DataFrame:
    return pd.DataFrame(map(ageing_row, time_series(table, time, by)))
