"""Plots of fits: one curve with its residuals, or a batch at a glance."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from pvjax.batch.answers import clock_in
from pvjax.batch.series import as_times
from pvjax.errors import InputError, look_up
from pvjax.report.figures import (
    FIT,
    MARK,
    POINTS,
    figure,
    grid,
    labelled,
    literal,
    spans_decades,
    styled,
)
from pvjax.report.profile_plot import plot_profiles
from pvjax.results.contents import Contents, position_of
from pvjax.results.result import VIEWS
from pvjax.results.summary import parameters_in
from pvjax.results.units import unit_of

CURVE_VIEWS = {"iv": "I–V", "pv": "P–V", "log": "semi-log"}
LABEL_HEIGHT = 0.045  # of an axis: labels that are closer print over each other
FEW = 6  # up to this many curves are all drawn; of more, this many of the worst
MOST_DOTS = 20_000


def _mark_levels(axes: Any, levels: Iterable[float], right: float, unit: str) -> None:
    """A line for each level, with a label if there is room."""
    room, last = LABEL_HEIGHT * np.ptp(axes.get_ylim()), math.inf
    for level in sorted(levels, reverse=True):
        axes.axhline(level, color=MARK, lw=0.6, ls=":")
        if last - level > room:
            axes.annotate(
                f"{level:.3g} {unit}", (right, level), ha="right", va="bottom", fontsize=8
            )
            last = level


def _draw_curve(
    canvas: Any, result: Contents, row: pd.Series, points: pd.DataFrame, view: str, title: str
) -> None:
    top, bottom = map(styled, canvas.subplots(2, 1, sharex=True, height_ratios=(3, 1)))
    left_out, cropped = points[points["outlier"]], points[points["cropped"]]
    points = points[~(points["outlier"] | points["cropped"])]
    points = points.iloc[:: max(1, len(points) // MOST_DOTS)]
    v, density = points["voltage"].to_numpy(), row["current_unit"] != "A"
    shown = {"iv": lambda v, i: i, "pv": lambda v, i: v * i, "log": lambda v, i: np.abs(i)}[view]
    unit = unit_of("p_mp" if view == "pv" else "i_sc", density)
    top.plot(
        v,
        shown(v, points["current"]),
        "o",
        ms=3.5 if len(v) < 300 else 1.5,
        color=POINTS,
        label="measured",
    )
    if len(left_out):
        x = left_out["voltage"]
        top.plot(x, shown(x, left_out["current"]), "x", color=MARK, label="left out")
    if len(cropped):  # they may reach far beyond the rest, which sets the scale
        limits, x = top.get_ylim(), cropped["voltage"]
        top.plot(
            x, shown(x, cropped["current"]), "o", ms=3.5, mfc="none", color=POINTS, label="cropped"
        )
        top.set_ylim(
            (None, None)
            if view == "log"
            else (limits[0] - np.ptp(limits) / 2, limits[1] + np.ptp(limits) / 5)
        )
    if view == "log" and np.any(points["current"]):
        top.set_yscale("log", nonpositive="mask")
        top.set_ylim(top.get_ylim())  # the fit dives to 0 where it crosses the axis
    if row["status"] != "invalid":
        fine = np.linspace(v[0], v[-1], 400)
        top.plot(
            fine, shown(fine, result.predict(row, fine)), color=FIT, lw=1.3, label=row["model"]
        )
        levels = {row[name] for name in result.model_of(row).parts.levels} if view == "iv" else ()
        _mark_levels(top, levels, v[-1], unit)
        if row["p_mp"] > 0 and v[0] <= row["v_mp"] <= v[-1]:
            label = f"maximum power:\n{row['p_mp']:.4g} {unit_of('p_mp', density)}"
            top.plot(
                row["v_mp"],
                shown(row["v_mp"], row["i_mp"]),
                "D",
                mfc="none",
                ms=8,
                color=MARK,
                label=label,
            )
    error = {
        "iv": points["error"],
        "pv": v * points["error"],
        "log": 100 * points["relative_error"],
    }[view]
    bottom.axhline(0, color=FIT, lw=0.8)
    bottom.plot(v, error, "o", ms=2.5 if len(v) < 300 else 1, color=POINTS)
    if view == "log" and np.isfinite(error).any():  # it is unbounded where the current passes 0
        reach = 2 * np.nanpercentile(np.abs(error), 95) or 1
        bottom.set_ylim(-reach, reach)
    quantity = "power" if view == "pv" else "|current|" if view == "log" else "current"
    top.set_ylabel(f"{quantity} ({unit})")
    top.set_title(title, fontsize=10)
    top.legend(fontsize=8, frameon=False)
    bottom.set_xlabel("voltage (V)")
    bottom.set_ylabel(f"fit − data\n({'%' if view == 'log' else unit})", fontsize=9)


def _verdict(row: pd.Series) -> str:
    error = (
        ""
        if row["status"] == "invalid"
        else f", RMSE {row['rmse']:.3g} {unit_of('rmse', row['current_unit'] != 'A')}"
    )
    return f"{row['status']}{error}"


def one_curve(result: Contents, position: int, views: list[str]) -> Any:
    row = result.table.iloc[position]
    points = result.points(row, result.curves([position]))
    canvas = figure(max(5.5, 4.3 * len(views)), 4.4)
    canvas.suptitle(f"{literal(row['curve'])}: {_verdict(row)}")
    for part, view in zip(np.ravel(canvas.subfigures(1, len(views))), views):
        _draw_curve(part, result, row, points, view, CURVE_VIEWS[view] if len(views) > 1 else "")
    return canvas


def badness(table: pd.DataFrame) -> pd.Series:
    """RMSE as a share of the curve's own current, so that cells and strings can be compared."""
    scale = table["measured_i_sc"].fillna(table["i_sc"]).abs()
    return (table["rmse"] / scale).where(
        table["objective"] != "relative", table["objective_value"] / 10
    )


def _draw_worst(canvas: Any, result: Contents) -> None:
    table = result.table
    order = pd.DataFrame({"flagged": table["status"] != "ok", "badness": badness(table)})
    order = order[table["status"] != "invalid"]
    if len(order) > FEW:
        order = order.sort_values(["flagged", "badness"], ascending=False)[:FEW]
        canvas.suptitle("The worst fits")
    curves, columns = result.curves(order.index), min(3, len(order))
    parts = np.ravel(canvas.subfigures(math.ceil(len(order) / columns), columns))
    for k, (part, position) in enumerate(zip(parts, order.index)):
        row = table.iloc[position]
        view = "log" if row["objective"] == "relative" else "iv"
        title = f"{literal(row['curve'])}\n{_verdict(row)}"
        _draw_curve(part, result, row, result.points(row, curves[k]), view, title)


def _batch(result: Contents) -> tuple[pd.DataFrame, list[str], bool, str]:
    """The fits to sum up, the columns to show, whether they are densities, and which they are."""
    table = result.table
    good = table["status"] == "ok"
    which, table = (
        ("ok", table[good]) if good.any() else ("fitted", table[table["status"] != "invalid"])
    )
    unit = table["current_unit"].mode().iloc[0]
    mixed = table["current_unit"].nunique() > 1
    table = table[table["current_unit"] == unit]
    names = [name for name in parameters_in(result.table) if name != "nNsVth"] + [
        "rmse",
        "p_mp",
        "fill_factor",
        "v_oc",
    ]
    names = [name for name in names if np.isfinite(table[name]).any()]
    return (
        table,
        names,
        unit != "A",
        f"{len(table):,} {which} curves" + (f" in {unit}" if mixed else ""),
    )


def _draw_distributions(canvas: Any, result: Contents) -> None:
    table, names, density, which = _batch(result)
    canvas.suptitle(f"Distributions over {which}")
    for axes, name in zip(grid(canvas, len(names)), names):
        values = table[name].to_numpy()
        values = values[np.isfinite(values)]
        log = spans_decades(values)
        low, high = (
            np.percentile(values, [0.2, 99.8])
            if len(values) > 100
            else (values.min(), values.max())
        )
        low = max(low, values[values > 0].min()) if log else low
        margin = 0.05 * (abs(low) or 1) if high - low <= 1e-9 * abs(high) else 0
        edges = (np.geomspace if log else np.linspace)(
            low - margin, high + margin, 41 if len(values) > 100 else 13
        )
        counts, _, _ = axes.hist(values, edges, color=POINTS)
        outside = len(table) - int(counts.sum())
        axes.set_xscale("log" if log else "linear")
        axes.set_xlabel(
            labelled(name, density) + (f", {outside:,} off the axis" if outside else ""), fontsize=9
        )
        axes.set_ylabel("curves", fontsize=9)


def trend_column(table: pd.DataFrame) -> str | None:
    """The first of time, temperature and irradiance that differs between the curves."""
    conditions = (name for name in ("temp_cell", "irradiance") if name in table)
    return clock_in(table) or next((x for x in conditions if table[x].nunique() > 1), None)


def _draw_trends(canvas: Any, result: Contents, against: str | None) -> None:
    table, names, density, which = _batch(result)
    table = table.iloc[:: max(1, len(table) // MOST_DOTS)]
    against = against or trend_column(table)
    x = as_times(look_up("column", against, dict(table.items()))) if against else table.index
    if x is None:
        raise InputError(
            f"The column {against!r} holds neither numbers nor ISO dates. Choose another."
        )
    canvas.suptitle(f"Trends over {which}")
    for axes, name in zip(grid(canvas, len(names)), names):
        values = table[name].to_numpy()
        axes.plot(
            x,
            values,
            "o",
            ms=4 if len(table) < 200 else 1.5,
            alpha=0.6,
            mew=0,
            color=POINTS,
            rasterized=True,
        )
        axes.set_yscale("log" if spans_decades(values[np.isfinite(values)]) else "linear")
        axes.set_xlabel(labelled(against or "position in the input", density), fontsize=9)
        axes.set_ylabel(labelled(name, density), fontsize=9)
        if pd.api.types.is_datetime64_any_dtype(x):
            axes.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=6))
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))


def plot_fit(result: Contents, view: str, curve: Any, against: str | None) -> Any:
    look_up("view", view, dict.fromkeys(VIEWS))
    has_points = result.lookup is not None
    fitted = int((result.table["status"] != "invalid").sum())
    if view == "auto":
        if curve is not None or (len(result.table) == 1 and has_points):
            view = "curve"
        elif against:
            view = "trends"
        else:
            view = "worst" if fitted <= FEW and has_points else "overview"
    if view == "curve" or view in CURVE_VIEWS:
        return one_curve(
            result,
            position_of(result.table["curve"], curve),
            list(CURVE_VIEWS) if view == "curve" else [view],
        )
    if view == "profile":
        return plot_profiles(result, position_of(result.table["curve"], curve))
    if not fitted:
        raise InputError("No curve could be fitted, so there is nothing to plot. See `message`.")
    summary = 2.3 * math.ceil(len(_batch(result)[1]) / 3) + 0.4
    panels = {
        "distributions": (summary, _draw_distributions),
        "trends": (summary, lambda canvas, result: _draw_trends(canvas, result, against)),
        "worst": (4.0 * math.ceil(min(fitted, FEW) / 3), _draw_worst),
    }
    chosen = [view]
    if view == "overview":
        chosen = ["distributions", "worst"] if has_points else ["distributions"]
    heights = [panels[name][0] for name in chosen]
    canvas = figure(4.3 * min(3, fitted) if view == "worst" else 12.9, sum(heights))
    for part, name in zip(
        np.ravel(canvas.subfigures(len(chosen), 1, height_ratios=heights)), chosen
    ):
        panels[name][1](part, result)
    return canvas
