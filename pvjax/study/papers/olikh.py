"""Olikh's comparison of 14 metaheuristics on synthetic S-shaped curves."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.curves import Curves
from pvjax.fitting.simulation import simulate
from pvjax.models import opposed_two_diode
from pvjax.models.parameters import BOLTZMANN, ZERO_CELSIUS
from pvjax.optimizers import OPTIMIZERS
from pvjax.study import statistics
from pvjax.study.comparison import Comparison
from pvjax.study.papers.common import Bench, Section

NAMES = opposed_two_diode.parameter_names
BOX = dict(
    zip(
        NAMES,
        [
            (1e-6, 0.1),
            (1e-16, 1e-3),
            (1e-10, 1e-2),
            (0.5, 50),
            (0.5, 50),
            (10, 1e6),
            (10, 5e4),
            (0.1, 1000),
        ],
    )
)
# Table 1's seconds for one run; the group that the paper's p-values imply; and from Table 2, how
# many of nine measures came out better with squared and with absolute errors.
PUBLISHED = {
    "de": (42, "rest", 4, 0),
    "eblshade": (22, "leading", 1, 1),
    "adeli": (93, "leading", 1, 1),
    "nde": (20.2, "next", 2, 0),
    "mabc": (48, "rest", 2, 0),
    "tlbo": (56.1, "leading", 9, 0),
    "gotlbo": (15, "rest", 1, 0),
    "stlbo": (13.8, "leading", 1, 1),
    "pso": (19, "rest", 0, 1),
    "ijaya": (37, "rest", 1, 2),
    "isca": (6.5, "rest", 0, 0),
    "nna": (10.6, "rest", 1, 0),
    "cwoa": (16.6, "rest", 2, 1),
    "wwo": (1.4, "rest", 2, 1),
}
QUICK = ("de", "stlbo", "pso")


def single_curve() -> Curves:
    values = (8e-3, 1.6e-9, 1.6e-4, 1.92, 1.92, 190, 190, 45)
    return simulate(
        {name: [x] for name, x in zip(NAMES, values)},
        opposed_two_diode,
        voltage=np.arange(81) / 100,
        temp_cell=300 - ZERO_CELSIUS,
    )


def set_of_ten() -> Curves:
    kelvin = np.arange(260.0, 351, 10)
    kt, warmer = BOLTZMANN * kelvin, kelvin - 300
    values = (
        1e-3 * (1 + 0.001 * warmer), 1.5e-5, 500 * np.exp(-0.4 / kt), 1 / (7 * kt),
        1 + 500 / kelvin, 1e4, 9e-3 * np.exp(0.32 / kt), 50 * (1 + 0.02 * warmer),
    )  # fmt: skip
    return simulate(
        dict(zip(NAMES, values)),
        opposed_two_diode,
        voltage=np.arange(101) / 100,
        temp_cell=kelvin - ZERO_CELSIUS,
    )


def _study(
    bench: Bench, name: str, curves: Curves, length: float, loss: str = "squared"
) -> Comparison:
    contenders: dict[str, Any] = {}
    for label in QUICK if bench.quick else PUBLISHED:
        generations = OPTIMIZERS[label]().generations * length / (20 if bench.quick else 1)
        contenders[label] = OPTIMIZERS[label](generations=round(generations))
    if loss == "squared":
        contenders["auto"] = "auto"
    return bench.compare(
        name,
        curves,
        contenders,
        "opposed_two_diode",
        51,
        objective="voltage",
        loss=loss,
        bounds=BOX,
    )


def _ranking(study: Comparison, scores: pd.DataFrame, title: str, bench: Bench) -> Section:
    runs = study.to_frame()
    runs["worst_ape"] = runs[[f"ape_{name}" for name in NAMES]].max(axis=1)
    groups, scores = runs.groupby("optimizer"), scores.drop(columns="auto")
    ranks = statistics.mean_ranks(scores)["friedman"]
    table = pd.DataFrame(
        {
            "published group": {name: row[1] for name, row in PUBLISHED.items()},
            "mean rank": ranks,
            "median RMSPE": groups["rmspe"].median(),
            "median worst APE": groups["worst_ape"].median(),
            "all within 1%": groups["worst_ape"].agg(lambda ape: (ape < 0.01).mean()),
            "s a run": groups["seconds"].mean(),
        }
    ).loc[[*ranks.index, "auto"]]
    notes = [
        f"{runs['run'].max() + 1} runs. Mean Friedman ranks over {len(scores)} cases, which share "
        "their runs and so get no p-value here. auto is the default solver.",
    ]
    notes += ["Quick version: three optimisers, at a twentieth of the generations."] * bench.quick
    return Section(title, table.rename_axis("optimizer"), tuple(notes), 3)


def _post_hoc(scores: pd.DataFrame, control: str, title: str) -> Section:
    tests = {test: statistics.one_vs_all(scores, control, test) for test in statistics.RANKINGS}
    table = pd.concat(tests, names=["test"]).droplevel(1).drop(columns="first")
    note = "The paper's aligned-rank p-values cannot be right: its z has n where kn belongs."
    return Section(f"{title}: {control} against each other", table, (note,), 3)


def _by_parameter(scores: dict[str, pd.DataFrame]) -> Section:
    """Each parameter is tested over its own runs, which are independent."""
    rows = {}
    for name, own in scores.items():
        p_values, winners = statistics.omnibus(own)["p_value"], statistics.wilcoxon(own)["winner"]
        first = statistics.mean_ranks(own).index[0]
        rows[name] = {"best": first, "its wins": (winners == first).sum(), **p_values}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("APE of")
    return Section("Olikh: p-values for each parameter, over its runs", table, (), 3)


def olikh_single(bench: Bench) -> list[Section]:
    """Olikh: the single curve, tested on each parameter's APE in each run."""
    study = _study(bench, "olikh-single", single_curve(), 1)
    each = {name: study.scores(f"ape_{name}") for name in NAMES}
    section = _ranking(study, pd.concat(each.values()), "Olikh: one S-shaped curve", bench)
    section.table["s a run, published"] = pd.Series(
        {name: row[0] for name, row in PUBLISHED.items()}
    )
    each = {name: scores.drop(columns="auto") for name, scores in each.items()}
    figures = (
        ("olikh-figure-4", study, "parameters"),
        ("olikh-figure-6", pd.concat(each), "totals"),
        ("olikh-figure-8a", each["resistance_shunt_1"], "post_hoc"),
        ("olikh-figure-8b", each["saturation_current_2"], "post_hoc"),
    )
    control = "stlbo" if bench.quick else "adeli"
    shunt = _post_hoc(each["resistance_shunt_1"], control, "Olikh, Table 3, on Rp1")
    return [section._replace(figures=figures), _by_parameter(each), shunt]


def olikh_set(bench: Bench) -> list[Section]:
    """Olikh: ten curves from 260 K to 350 K, ranked on the APEs of the medians."""
    study = _study(bench, "olikh-set", set_of_ten(), 1.5)
    section = _ranking(study, study.scores(cases="parameters"), "Olikh: the set of ten", bench)
    scores = study.scores(cases="parameters").drop(columns="auto")
    figures = (("olikh-figure-10", scores, "post_hoc"), ("olikh-figure-11", scores, "pairs"))
    tests = _post_hoc(scores, "stlbo", "Olikh, Table 4")
    caution = "As in the paper, one curve's nine cases count as independent, which they are not."
    return [section._replace(figures=figures), tests._replace(notes=(*tests.notes, caution))]


def olikh_loss(bench: Bench) -> list[Section]:
    """Olikh: squared against absolute errors on the single curve."""
    studies = {
        "squared": _study(bench, "olikh-single", single_curve(), 1),
        "absolute": _study(bench, "olikh-absolute", single_curve(), 1, "absolute"),
    }
    rows = []
    for label in studies["absolute"].summary().index:
        winners = [
            statistics.wilcoxon(
                {loss: study.scores(measure)[label] for loss, study in studies.items()}
            )["winner"][0]
            for measure in (*(f"ape_{name}" for name in NAMES), "rmspe")
        ]
        squared, absolute = PUBLISHED[label][2:]
        rows.append((label, squared, winners.count("squared"), absolute, winners.count("absolute")))
    columns = ["optimizer", "squared, published", "squared", "absolute, published", "absolute"]
    title = "Olikh, Table 2: of nine measures, how many each loss wins (Wilcoxon, 5%)"
    return [Section(title, pd.DataFrame(rows, columns=columns))]


def olikh(bench: Bench) -> list[Section]:
    """Olikh: all three parts."""
    with tempfile.TemporaryDirectory() as scratch:  # two of the parts share one study
        bench = bench._replace(folder=bench.folder or Path(scratch))
        return [*olikh_single(bench), *olikh_set(bench), *olikh_loss(bench)]
