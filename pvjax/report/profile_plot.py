"""Each parameter's profile: how many standard errors the best fit loses as it is moved."""

import math
from typing import Any

import numpy as np

from pvjax.errors import InputError
from pvjax.intervals.problems import problems_of, some_of
from pvjax.intervals.profiles import profiles
from pvjax.intervals.table import rows_of
from pvjax.report.figures import FIT, MARK, POINTS, figure, grid, labelled, literal
from pvjax.results.contents import Contents

HEIGHTS = np.array([0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 1.96, 2.25, 2.5])  # as normal deviates
MARKED = 1.96
LOG_FROM = 8  # the ratio of the ends, from which the axis is logarithmic


def _draw(axes: Any, own: Any, stderr: float) -> None:
    value = own["value"].iloc[0]
    x, z = np.r_[own["low"][::-1], value, own["high"]], np.r_[HEIGHTS[::-1], 0, HEIGHTS]
    is_open = np.r_[
        own["warnings"].str.contains("open:low")[::-1],
        False,
        own["warnings"].str.contains("open:high"),
    ]
    # Of the levels at which an end is open, the first says all: the profile stays below it.
    repeats = is_open & np.r_[is_open[1 : len(own) + 1], False, is_open[len(own) : -1]]
    closed = x[~is_open & (x > 0) & np.isfinite(x)]
    low, high = (closed.min(), closed.max()) if len(closed) else (1, 1)
    is_log = high > LOG_FROM * low or np.any(
        (x > LOG_FROM * high) | ((x > 0) & (x < low / LOG_FROM))
    )
    x = np.clip(x, low / LOG_FROM if is_log else 0, high * LOG_FROM) if len(closed) else x
    axes.plot(x[~is_open], z[~is_open], ".-", color=POINTS, ms=4, label="profile")
    for k in np.flatnonzero(is_open & ~repeats & np.isfinite(x)):
        inner = k + 1 if k < len(own) else k - 1
        axes.plot(x[[inner, k]], z[[inner, inner]], ":", color=POINTS)
        axes.plot(x[k], z[inner], "<" if k < len(own) else ">", color=POINTS, ms=5)
    axes.set_xscale("log" if is_log else "linear")
    limits = axes.get_xlim()
    if 0 < stderr < np.inf:
        along = (np.geomspace if is_log else np.linspace)(limits[0], limits[1], 400)
        axes.plot(
            along, np.abs(along - value) / stderr, "--", color=FIT, lw=1, label="standard error"
        )
    axes.axhline(MARKED, color=MARK, lw=0.7, label="95%")
    axes.set(xlim=limits, ylim=(0, 1.05 * HEIGHTS[-1]))
    if is_log:
        axes.tick_params(which="minor", labelbottom=limits[1] < 20 * limits[0], labelsize=6)
    else:
        axes.locator_params("x", nbins=4)


def plot_profiles(result: Contents, position: int) -> Any:
    from scipy.stats import norm

    row = result.table.iloc[position]
    if row["status"] == "invalid":
        raise InputError(f"{row['curve']} was not fitted, so it has no profile. {row['message']}")
    (problems,) = problems_of(result, np.array([position]))
    problems = some_of(problems, np.zeros(len(HEIGHTS), int))
    ends = rows_of(problems, profiles(problems, 2 * norm.cdf(HEIGHTS) - 1))
    each = [x for x in ends.groupby("parameter", sort=False) if len(x[1]) == len(HEIGHTS)]
    canvas = figure(11, 0.8 + 2.3 * math.ceil(len(each) / 3))
    canvas.suptitle(f"{literal(row['curve'])}: {row['model']}")
    for axes, (name, own) in zip(grid(canvas, len(each)), each):
        _draw(axes, own, row.get(f"{name}_stderr", np.nan))
        axes.set_xlabel(labelled(name, row["current_unit"] != "A"), fontsize=9)
    canvas.supylabel("loss of fit, in standard deviations", fontsize=10)
    canvas.legend(
        *canvas.axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=3,
        frameon=False,
    )
    return canvas
