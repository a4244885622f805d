"""Plots of a laboratory's batch: groups, their best curves, hysteresis, and series."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from pvjax.batch import series
from pvjax.batch.answers import clock_in
from pvjax.batch.grouping import label_of, usual_grouping
from pvjax.batch.hysteresis import WAYS, pairing
from pvjax.batch.statistics import grouped_cells
from pvjax.batch.sweeps import KEYS
from pvjax.errors import InputError, option
from pvjax.report.figures import FIT, MARK, PALETTE, POINTS, figure, grid, literal, styled
from pvjax.results import readable
from pvjax.results.contents import Contents

MOST_GROUPS = 100  # in one picture
MOST_DOTS = 300  # beside one box
UPRIGHT = 8  # groups, up to which boxes stand upright if their names are short
SHORT_NAME = 10  # characters
LEGEND_ROWS = 22
MARKERS = "osD^v<"  # with the colours, they tell over a hundred lines apart
DASHES = {"forward": "--", "reverse": "-", "": "-"}
COLOURS = {"forward": POINTS, "reverse": FIT, "": MARK}


def _short(names: Sequence[str], longest: int = 40) -> list[str]:
    """Names that fit. What they all start with goes first, and then their middle."""
    names = list(map(str, names))
    if max(map(len, names), default=0) > longest and len(set(names)) > 1:
        shared = next((k for k, own in enumerate(zip(*names)) if len(set(own)) > 1), 0)
        cut = max(names[0].rfind(mark, 0, shared) for mark in " _-/:") + 1
        names = [f"…{x[cut:]}" if cut else x for x in names]
    half = longest // 2
    return [literal(x if len(x) <= longest else f"{x[:half]}…{x[1 - half :]}", 200) for x in names]


def _of_one_unit(fits: pd.DataFrame, shown: Any, notes: list[str]) -> pd.DataFrame:
    """The fits in the unit that most of the rows to be `shown` have. Two cannot share an axis."""
    parts = sorted(readable.by_unit(fits), key=lambda part: part.index.isin(shown).sum())
    if len(parts) > 1 and parts[0].index.isin(shown).any():
        notes.append(f"only the curves in {parts[-1]['current_unit'].mode()[0]}")
    return parts[-1]


def _groups(result: Contents, by: Any, notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The lit sweeps with their `group` and direction, and the fits of their unit."""
    cells, keys = grouped_cells(result.table, usual_grouping(result.table) if by is None else by)
    cells = cells.assign(group=label_of(keys.drop(columns=KEYS)), **keys[KEYS])
    fits = _of_one_unit(result.table, cells.index[cells["working"]], notes)
    cells = cells[cells.index.isin(fits.index)]
    if not cells["working"].any():
        raise InputError("No cell works, so there is nothing to plot. See `message`.")
    if (count := cells["group"].nunique()) > MOST_GROUPS:
        raise InputError(f"{count:,} groups are too many to draw. Give a coarser {option('by')}.")
    return cells, fits


def _draw_box(
    axes: Any, values: np.ndarray, place: float, width: float, colour: str, upright: bool
) -> None:
    orientation = "vertical" if upright else "horizontal"
    lines = {f"{part}props": {"color": colour, "lw": 0.8} for part in ("box", "whisker", "cap")}
    axes.boxplot(
        values, positions=[place], widths=width, orientation=orientation,
        showfliers=False, manage_ticks=False, medianprops={"color": colour, "lw": 1.8}, **lines,
    )  # fmt: skip
    dots = values[:: math.ceil(len(values) / MOST_DOTS)]
    across = place + np.random.default_rng(0).uniform(-width / 3, width / 3, len(dots))
    size, points = (3.5, (across, dots)) if upright else (2.5, (dots, across))
    axes.plot(*points, "o", ms=size, alpha=0.55, mew=0, color=colour)


def _box(result: Contents, by: Any, _: Any, notes: list[str]) -> Any:
    cells, fits = _groups(result, by, notes)
    groups, ways = list(cells["group"].unique()), sorted(cells["sweep_direction"].unique())
    current, power = (
        next(x for x in pair if cells[x].notna().any())
        for pair in (("j_sc", "i_sc", "v_oc"), ("efficiency", "p_mp", "v_oc"))
    )
    shown = readable.quantities(fits, list(dict.fromkeys(["v_oc", current, "fill_factor", power])))
    names = _short(groups)
    upright = len(groups) <= UPRIGHT and max(map(len, names)) <= SHORT_NAME
    if upright:
        canvas = figure(7.2, 5.6)
        panels = grid(canvas, len(shown), 2)
    else:
        canvas = figure(11, 1.2 + len(groups) * (0.12 + 0.12 * len(ways)))
        panels = list(map(styled, np.ravel(canvas.subplots(1, len(shown), sharey=True))))
        panels[0].set_ylim(len(groups) - 1 / 2, -1 / 2)
    for axes, quantity in zip(panels, shown):
        for (group, way), own in cells.groupby(["group", "sweep_direction"]):
            if len(values := quantity.factor * own[quantity.column].dropna().to_numpy()):
                place = groups.index(group) + 0.8 * ((ways.index(way) + 1 / 2) / len(ways) - 1 / 2)
                colour = COLOURS[way] if len(ways) > 1 else POINTS
                _draw_box(axes, values, place, 0.62 / len(ways), colour, upright)
        (axes.set_xticks if upright else axes.set_yticks)(range(len(groups)), names)
        (axes.set_ylabel if upright else axes.set_xlabel)(quantity.heading(True))
        if upright:
            axes.set_xlim(-1 / 2, len(groups) - 1 / 2)
        else:
            axes.locator_params("x", nbins=4)
    if len(ways) > 1:
        keys = [Line2D([], [], color=COLOURS[way]) for way in ways]
        labels = [way or "direction unknown" for way in ways]
        canvas.legend(
            keys, labels, loc="outside upper right", ncols=len(ways), frameon=False, fontsize=8
        )
    return canvas


def _style(k: int) -> dict[str, Any]:
    marker = MARKERS[k // len(PALETTE) % len(MARKERS)]
    return {"color": PALETTE[k % len(PALETTE)], "marker": marker, "ms": 3, "mew": 0, "lw": 1.1}


def _with_legend(width: float, height: float, names: Sequence[str], ways: Sequence[str]) -> Any:
    """A figure with room beside it for a legend of each name's `_style`, and of the directions."""
    labels = _short(names) if len(names) > 1 else []
    keys = [Line2D([], [], **_style(k)) for k in range(len(labels))]
    for way in sorted({*ways} - {""}) if len({*ways}) > 1 else ():
        keys, labels = [*keys, Line2D([], [], color=MARK, lw=1, ls=DASHES[way])], [*labels, way]
    columns = math.ceil(len(labels) / LEGEND_ROWS)
    canvas = figure(width + columns * (0.6 + 0.062 * max(map(len, labels), default=0)), height)
    if labels:
        canvas.legend(
            keys, labels, loc="outside right upper", ncols=columns, frameon=False, fontsize=8
        )
    return canvas


def _draw_curves(axes: Any, result: Contents, fits: pd.DataFrame, drawn: pd.DataFrame) -> None:
    """The power quadrant of each of some rows, which have a `place` and a direction."""
    factors, unit = readable.current_scale(fits)
    scale, curves = pd.Series(factors, fits.index), result.curves(np.sort(drawn.index))
    for k, (position, own) in enumerate(drawn.sort_index().iterrows()):
        cleaned = result.cleaned(curves, np.array([k]), int(curves.lengths[k]))
        v, i = (cleaned.points[axis][0] for axis in ("voltage", "current"))
        style = _style(own["place"]) | {"markevery": max(1, len(v) // 25)}
        dashes = DASHES[own["sweep_direction"]] if drawn["sweep_direction"].nunique() > 1 else "-"
        axes.plot(v, scale[position] * i, ls=dashes, **style)
    top, end = (drawn["i_sc"] * scale).max(), drawn["v_oc"].fillna(drawn["v_mp"] * 1.3).max()
    axes.axhline(0, color=MARK, lw=0.6)
    axes.set(xlabel="voltage (V)", ylabel=f"current{' density' * ('/' in unit)} ({unit})")
    if top > 0 and end > 0:
        axes.set(xlim=(0, 1.06 * end), ylim=(-0.08 * top, 1.08 * top))


def _best(result: Contents, by: Any, _: Any, notes: list[str]) -> Any:
    cells, fits = _groups(result, by, notes)
    powered = cells.dropna(subset="p_mp")
    best = cells.loc[powered.groupby(["group", "sweep_direction"], sort=False)["p_mp"].idxmax()]
    places, groups = pd.factorize(best["group"])
    canvas = _with_legend(5.4, 4.4, list(groups), best["sweep_direction"])
    _draw_curves(grid(canvas, 1)[0], result, fits, best.assign(place=places))
    return canvas


def _hysteresis(result: Contents, by: Any, _: Any, notes: list[str]) -> Any:
    pairs, _, rows = pairing(result.table, by)
    fits = _of_one_unit(result.table, rows["forward"][pairs["hysteresis_index"].notna()], notes)
    kept = rows["forward"].isin(fits.index) & pairs["hysteresis_index"].notna()
    if not kept.any():
        raise InputError("No working cell has a forward and a reverse sweep to compare.")
    pairs, rows = pairs[kept], rows[kept]
    canvas = figure(*(11 if result.lookup else 7.4, 3.7))
    panels = grid(canvas, 3 if result.lookup else 2)
    (quantity,) = readable.quantities(fits, ["p_mp"])
    forward, reverse = (quantity.factor * pairs[f"p_mp_{way}"] for way in WAYS)
    panels[0].plot(reverse, forward, "o", ms=4, alpha=0.7, mew=0, color=POINTS)
    panels[0].axline((reverse.max(),) * 2, slope=1, color=MARK, lw=0.6)
    panels[0].set(
        xlabel=f"{quantity.heading(True)}, reverse", ylabel=f"{quantity.heading(True)}, forward"
    )
    panels[1].hist(100 * pairs["hysteresis_index"], min(30, 4 + len(pairs) // 3), color=POINTS)
    panels[1].yaxis.get_major_locator().set_params(integer=True)
    panels[1].set(xlabel="hysteresis index (%)", ylabel="pairs")
    if result.lookup:
        middle = pairs["hysteresis_index"].sort_values().index[len(pairs) // 2]
        ends = result.table.loc[
            rows.loc[middle], ["measured_i_sc", "measured_v_oc", "measured_v_mp"]
        ]
        drawn = ends.rename(columns=lambda x: x.removeprefix("measured_"))
        _draw_curves(panels[2], result, fits, drawn.assign(place=[0, 1], sweep_direction=WAYS))
        lines = dict(zip(sorted(drawn.index), panels[2].lines))
        panels[2].legend([lines[k] for k in drawn.index], WAYS, frameon=False, fontsize=8)
        panels[2].set_title(f"the median pair: {literal(pairs['device'][middle], 30)}", fontsize=9)
    return canvas


def _drawable(
    each: list[series.Series], fits: pd.DataFrame, notes: list[str]
) -> tuple[list, list[str]]:
    """The series that have working sweeps among `fits`, and the names of their devices."""
    each = [x for x in each if x.sweeps["working"].any() and x.sweeps.index[0] in fits.index]
    if not each:
        raise InputError("No cell works, so there is nothing to plot. See `message`.")
    names = list(dict.fromkeys(x.keys["device"] for x in each))
    if len(names) > MOST_GROUPS:
        notes.append(f"the first {MOST_GROUPS} of {len(names):,} devices")
    return [x for x in each if x.keys["device"] in names[:MOST_GROUPS]], names[:MOST_GROUPS]


def _plain_decades(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers, and with 2 and 5 too if it is short."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _intensity(result: Contents, by: Any, _: Any, notes: list[str]) -> Any:
    each = series.light_series(result.table, by)
    fits = _of_one_unit(result.table, [k for own in each for k in own.sweeps.index], notes)
    each, names = _drawable(each, fits, notes)
    factors, unit = readable.current_scale(fits)
    has_light = any(x.sweeps["irradiance"].nunique() > 1 for x in each)
    canvas = _with_legend(4.2 * (1 + has_light), 4.2, names, [x.keys[KEYS[0]] for x in each])
    panels, symbol = grid(canvas, 1 + has_light), f"{'Jsc' if '/' in unit else 'Isc'} ({unit})"
    for own in each:
        sweeps, (voltage, current) = own.sweeps.sort_values("i_sc"), series.light_lines(own.sweeps)
        style, scale = (
            _style(names.index(own.keys["device"])),
            factors[fits.index.get_loc(sweeps.index[0])],
        )
        dashes = DASHES[own.keys[KEYS[0]]] if len(each) > len(names) else "-"
        dots, line = style | {"ls": "", "ms": 5}, style | {"marker": "", "ls": dashes}
        j, light = sweeps["i_sc"], sweeps["irradiance"].where(sweeps["irradiance"] > 0)
        panels[0].semilogx(scale * j, sweeps["v_oc"], **dots)
        panels[0].semilogx(scale * j, voltage.intercept + voltage.slope * np.log(j), **line)
        if has_light:
            panels[1].loglog(light, scale * j, **dots)
            panels[1].loglog(
                light, scale * np.exp(current.intercept) * light**current.slope, **line
            )
    for axis in (panels[0].xaxis, *((panels[1].xaxis, panels[1].yaxis) if has_light else ())):
        _plain_decades(axis)
    panels[0].set(xlabel=symbol, ylabel="Voc (V)")
    panels[-1].set(**({"xlabel": "irradiance (W/m²)", "ylabel": symbol} if has_light else {}))
    if len(each) == 1:
        row = series.intensity_row(each[0])
        for axes, (name, word) in zip(
            panels, (("ideality_factor", "n"), ("current_exponent", "α"))
        ):
            text = readable.with_error(row[name], row[f"{name}_stderr"])
            axes.annotate(
                f"{word} = {text}" if text else "", (0.05, 0.92), xycoords="axes fraction"
            )
    return canvas


def _ageing(result: Contents, by: Any, time: Any, notes: list[str]) -> Any:
    if (time := clock_in(result.table) if time is None else time) is None:
        raise InputError(f"No column holds times. Name one with {option('against')}.")
    each, names = _drawable(series.time_series(result.table, time, by), result.table, notes)
    canvas = _with_legend(8, 5.8, names, [x.keys[KEYS[0]] for x in each])
    unit = each[0].keys["time_unit"]
    clock = f"time ({unit})" if unit else literal(time if isinstance(time, str) else "time")
    for axes, name in zip(grid(canvas, 4, 2), ("p_mp", "i_sc", "v_oc", "fill_factor")):
        for own in each:
            style = _style(names.index(own.keys["device"])) | {"ms": 2.5, "lw": 0.9}
            dashes = DASHES[own.keys[KEYS[0]]] if len(each) > len(names) else "-"
            style["markevery"] = max(1, len(own.sweeps) // 20)
            axes.plot(own.sweeps["elapsed"], own.sweeps[f"{name}_relative"], ls=dashes, **style)
        symbol = "Jsc" if name == "i_sc" else readable.SYMBOLS[name]
        axes.set(xlabel=f"{clock}, from the first sweep", ylabel=f"{symbol}, relative")
    canvas.axes[0].axhline(series.LIFETIME, color=MARK, lw=0.8, ls=":")
    return canvas


def plot_batch(result: Contents, view: str, by: Any, against: Any) -> Any:
    ways = {"box": _box, "best": _best, "hysteresis": _hysteresis, "intensity": _intensity}
    notes: list[str] = []
    canvas = (ways | {"ageing": _ageing})[view](result, by, against, notes)
    if notes:
        canvas.supxlabel("; ".join(notes), fontsize=8)
    return canvas
