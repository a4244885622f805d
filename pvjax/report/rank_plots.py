"""Plots of a table of scores, with a column for each method and a row for each case."""

import math
from typing import Any

import numpy as np
import pandas as pd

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
from pvjax.study import statistics

ALPHA = 0.05
POST_HOC_ALPHA = 0.1  # Olikh's limit for adjusted p-values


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


def _draw_totals(canvas: Any, scores: pd.DataFrame) -> None:
    """Wilcoxon wins and losses. Rows that are grouped by a measure's name are tested apart."""
    named = scores.index.nlevels > 1 and scores.index.levels[0].inferred_type == "string"
    parts = [part for _, part in scores.groupby(level=0)] if named else [scores]
    pairs = pd.concat(statistics.wilcoxon(part, ALPHA) for part in parts).query("winner != ''")
    losers = pairs["first"].where(pairs["first"] != pairs["winner"], pairs["second"])
    wins, losses = (
        x.value_counts().reindex(scores.columns, fill_value=0) for x in (pairs["winner"], losers)
    )
    axes, order = styled(canvas.subplots()), (losses - wins).sort_values(kind="stable").index
    places = np.arange(len(order))
    axes.bar(places - 0.2, wins[order], 0.4, color=POINTS, label="wins")
    axes.bar(places + 0.2, losses[order], 0.4, color=FIT, label="losses")
    axes.set_xticks(places, [literal(label, 16) for label in order])
    axes.set_title("Pairwise wins and losses (Wilcoxon, 5%)")
    axes.legend(frameon=False)


def _draw_verdicts(axes: Any, tests: pd.DataFrame, order: list[Any], title: str) -> None:
    """For each pair, how many of the adjustments find that the row beats the column."""
    adjusted = tests.iloc[:, 4:]
    agreeing, counts = (adjusted <= POST_HOC_ALPHA).sum(axis=1), np.zeros((len(order),) * 2, int)
    for first, second, count in zip(
        *(x[tests["z"] > 0] for x in (tests["first"], tests["second"], agreeing))
    ):
        counts[order.index(first), order.index(second)] = count
    axes.imshow(counts, cmap="Blues", vmin=0, vmax=1.6 * adjusted.shape[1], aspect="auto")
    for row, column in zip(*np.nonzero(counts)):
        axes.text(column, row, counts[row, column], ha="center", va="center", fontsize=7)
    labels = [literal(label, 16) for label in order]
    axes.set_xticks(range(len(order)), labels, rotation=90, fontsize=8)
    axes.set_yticks(range(len(order)), labels, fontsize=8)
    axes.set_title(title, fontsize=10)


def _draw_post_hoc(canvas: Any, scores: pd.DataFrame) -> None:
    order = list(statistics.mean_ranks(scores).index)
    canvas.suptitle("How many of Finner, Holm, Hochberg and Holland find the row better (p ≤ 0.1)")
    for axes, test in zip(canvas.subplots(1, len(statistics.RANKINGS)), statistics.RANKINGS):
        tests = pd.concat(statistics.one_vs_all(scores, control, test) for control in order)
        _draw_verdicts(axes, tests.reset_index(drop=True), order, test.replace("_", " "))


def _draw_pairs(canvas: Any, scores: pd.DataFrame) -> None:
    order = list(statistics.mean_ranks(scores).index)
    title = "Of all pairs: how many of Nemenyi, Holm and Shaffer find the row better (p ≤ 0.1)"
    _draw_verdicts(canvas.subplots(), statistics.all_pairs(scores[order]), order, title)


def _plot_histories(steps: pd.DataFrame) -> Any:
    canvas = figure(12, 3 * math.ceil(steps.shape[1] / 3))
    for axes, (name, values) in zip(grid(canvas, steps.shape[1]), steps.items()):
        axes.plot(values, color=POINTS)
        scale = "log" if spans_decades(values.to_numpy()) else "linear"
        axes.set(xlabel=steps.index.name, ylabel=labelled(str(name)), yscale=scale)
    return canvas


DRAWINGS = {
    "wins": _draw_wins,
    "ranks": _draw_ranks,
    "totals": _draw_totals,
    "post_hoc": _draw_post_hoc,
    "pairs": _draw_pairs,
}


def height_of(view: str, methods: int) -> float:
    return {"ranks": 1.6 + 0.17 * methods, "totals": 3.0}.get(view, 2.2 + 0.28 * methods)


def plot_table(table: pd.DataFrame, view: str) -> Any:
    """One of DRAWINGS, or the "histories" of a run's columns over its generations."""
    if view == "histories":
        return _plot_histories(table)
    canvas = figure(11, height_of(view, table.shape[1]))
    DRAWINGS[view](canvas, table)
    return canvas
