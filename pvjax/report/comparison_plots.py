"""Plots of a comparison: convergence, parameters, wins and losses, and critical differences."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pvjax.errors import InputError, look_up
from pvjax.fitting.simulation import TRUE
from pvjax.report.figures import (
    FIT,
    MARK,
    PALETTE,
    POINTS,
    figure,
    grid,
    labelled,
    literal,
    spans_decades,
    styled,
)
from pvjax.results.result import contents_of
from pvjax.study import statistics
from pvjax.study.comparison import VIEWS, Comparison, fitted_runs, on_curve, parameter_names

ALPHA = 0.05


def _on_one_curve(study: Comparison, curve: Any) -> Comparison:
    contents = contents_of(study)
    return Comparison(replace(contents, table=on_curve(fitted_runs(contents.table), curve)))


def _draw_convergence(canvas: Any, study: Comparison) -> None:
    axes, history = styled(canvas.subplots()), study.history()
    for k, (label, runs) in enumerate(study.to_frame().groupby("optimizer", sort=False)):
        colour, steps = PALETTE[k % len(PALETTE)], history[history["optimizer"] == label]
        if steps.empty:  # the default solver has an end, and no generations
            axes.plot(
                runs["evaluations"].median(),
                runs["objective_value"].median(),
                "*",
                ms=12,
                color=colour,
                label=literal(label),
            )
            continue
        x = np.geomspace(steps["evaluations"].min(), steps["evaluations"].max(), 120)
        curves = [
            np.interp(x, run["evaluations"], run["objective_value"])
            for _, run in steps.groupby("run")
        ]
        low, middle, high = np.percentile(np.nan_to_num(curves, posinf=1e30), [25, 50, 75], axis=0)
        axes.fill_between(x, low, high, color=colour, alpha=0.15, lw=0)
        axes.plot(x, middle, color=colour, lw=1.4, label=literal(label))
    objective = study.settings["objective"]
    unit = {"voltage": " (V)", "two_zone": "", "relative": ""}.get(objective, " (A, or A/cm²)")
    unit = "" if "sigma_current" in study.settings else unit
    axes.set(
        xscale="log",
        yscale="log",
        xlabel="evaluations",
        ylabel=f"best {objective} error{unit}",
    )
    axes.set_title(
        f"Convergence on curve {literal(study.to_frame()['curve'].iloc[0])}: median and quartiles"
    )
    axes.legend(fontsize=8, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _draw_parameters(canvas: Any, study: Comparison) -> None:
    table, names = study.to_frame(), parameter_names(study.to_frame())
    groups = dict(list(table.groupby("optimizer", sort=False)))
    known = any(TRUE + name in table for name in names)
    canvas.suptitle(
        f"Parameters of curve {literal(table['curve'].iloc[0])}"
        + ("; dashed lines are the truth" if known else "")
    )
    for axes, name in zip(grid(canvas, len(names)), names):
        values = [runs[name][np.isfinite(runs[name])].to_numpy() for runs in groups.values()]
        axes.boxplot(values, medianprops={"color": POINTS, "lw": 2}, flierprops={"ms": 2})
        axes.set_xticks(
            range(1, len(groups) + 1),
            [literal(label, 16) for label in groups],
            rotation=60,
            ha="right",
            rotation_mode="anchor",
        )
        if TRUE + name in table:
            axes.axhline(table[TRUE + name].iloc[0], color=FIT, ls="--", lw=1)
        axes.set_yscale("log" if spans_decades(np.concatenate(values)) else "linear")
        axes.set_ylabel(labelled(name), fontsize=9)


def _draw_wins(canvas: Any, scores: pd.DataFrame) -> None:
    axes, order = canvas.subplots(), list(statistics.mean_ranks(scores).index)
    outcome = pd.DataFrame(0.0, order, order)
    for pair in statistics.wilcoxon(scores, ALPHA).itertuples():
        sign = (pair.winner == pair.first) - (pair.winner == pair.second)
        for a, b, won, lead in (
            (pair.first, pair.second, pair.wins, sign),
            (pair.second, pair.first, pair.losses, -sign),
        ):
            outcome.loc[a, b] = lead
            axes.text(order.index(b), order.index(a), won, ha="center", va="center", fontsize=8)
    axes.imshow(outcome, cmap="RdBu", vmin=-2.2, vmax=2.2, aspect="auto")
    labels = [literal(label, 24) for label in order]
    axes.set_xticks(range(len(order)), labels, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(order)), labels)
    axes.set_title(
        f"Cases, of {len(scores)}, in which the row beats the column\n"
        "blue: a win, red: a loss (Wilcoxon, 5%)"
    )


def _draw_ranks(canvas: Any, scores: pd.DataFrame) -> None:
    """Demšar's diagram. Methods closer than the critical difference are joined by a bar."""
    from scipy.stats import norm

    axes, ranks = canvas.subplots(), statistics.mean_ranks(scores)["friedman"]
    n, k = scores.shape
    critical = norm.isf(ALPHA / (k * (k - 1))) * np.sqrt(k * (k + 1) / (6 * n))
    bars, reach = [], 0
    for first, rank in enumerate(ranks):
        last = int(np.flatnonzero(ranks <= rank + critical)[-1])
        if last > max(reach, first):
            bars.append((rank, ranks.iloc[last]))
            reach = last
    for level, ends in enumerate(bars):
        axes.plot(
            np.add(ends, [-0.03, 0.03]),
            [-0.5 - 0.4 * level] * 2,
            color=FIT,
            lw=4,
            solid_capstyle="butt",
            zorder=3,
        )
    for place, (label, rank) in enumerate(ranks.items()):
        left = place < k / 2
        edge, depth = (
            1 - 0.03 * k if left else k + 0.03 * k,
            -1 - 0.4 * len(bars) - min(place, k - 1 - place),
        )
        axes.plot([rank, rank, edge], [0, depth, depth], color=MARK, lw=0.8)
        axes.text(
            edge,
            depth,
            f" {literal(label, 24)} ({rank:.2f}) ",
            ha="right" if left else "left",
            va="center",
            fontsize=9,
        )
    axes.set(
        xlim=(1 - 0.04 * k, k + 0.04 * k),
        ylim=(-1 - 0.4 * len(bars) - k / 2, 0),
        yticks=[],
        xticks=range(1, k + 1),
    )
    axes.xaxis.tick_top()
    axes.spines[["left", "right", "bottom"]].set_visible(False)
    axes.set_title(
        f"Mean Friedman rank; bars join methods within the critical difference of {critical:.2f}"
    )


def views_of(study: Comparison) -> list[str]:
    several = study.to_frame()["optimizer"].nunique() > 1
    return ["convergence", "parameters", *(["wins", "ranks"] if several else [])]


def plot_comparison(study: Comparison, view: str, curve: Any, measure: str, cases: str) -> Any:
    one, count = _on_one_curve(study, curve), study.to_frame()["optimizer"].nunique()
    panels = {
        "convergence": (4.5, lambda part: _draw_convergence(part, one)),
        "parameters": (
            3.0 * math.ceil(len(parameter_names(one.to_frame())) / 3),
            lambda part: _draw_parameters(part, one),
        ),
        "wins": (2.2 + 0.28 * count, lambda part: _draw_wins(part, study.scores(measure, cases))),
        "ranks": (1.6 + 0.17 * count, lambda part: _draw_ranks(part, study.scores(measure, cases))),
    }
    look_up("view", view, dict.fromkeys(VIEWS))
    chosen = [view] if view in panels else views_of(study)
    if not set(chosen) <= set(views_of(study)):
        raise InputError(f"The {view} view needs at least two optimisers.")
    heights = [panels[name][0] for name in chosen]
    canvas = figure(11, sum(heights))
    for part, name in zip(
        np.ravel(canvas.subfigures(len(chosen), 1, height_ratios=heights)), chosen
    ):
        panels[name][1](part)
    return canvas
