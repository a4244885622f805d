"""Plots of a comparison: its convergence and its parameters, and the choice among the views."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pvjax.errors import InputError, look_up
from pvjax.fitting.simulation import TRUE
from pvjax.report.figures import (
    FIT,
    PALETTE,
    POINTS,
    figure,
    grid,
    labelled,
    literal,
    spans_decades,
    styled,
)
from pvjax.report.rank_plots import DRAWINGS, height_of
from pvjax.results.result import contents_of
from pvjax.study.comparison import VIEWS, Comparison, fitted_runs, on_curve, parameter_names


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


def _draw_scores(draw: Any, study: Comparison, measure: str, cases: str, canvas: Any) -> None:
    draw(canvas, study.scores(measure, cases))


def views_of(study: Comparison) -> list[str]:
    several = study.to_frame()["optimizer"].nunique() > 1
    return [
        "convergence",
        "parameters",
        *(["wins", "ranks", "totals", "post_hoc", "pairs"] if several else []),
    ]


def plot_comparison(study: Comparison, view: str, curve: Any, measure: str, cases: str) -> Any:
    one, count = _on_one_curve(study, curve), study.to_frame()["optimizer"].nunique()
    panels: dict[str, tuple[float, Any]] = {
        "convergence": (4.5, lambda part: _draw_convergence(part, one)),
        "parameters": (
            3.0 * math.ceil(len(parameter_names(one.to_frame())) / 3),
            lambda part: _draw_parameters(part, one),
        ),
    }
    for name, draw in DRAWINGS.items():
        panels[name] = height_of(name, count), partial(_draw_scores, draw, study, measure, cases)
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
