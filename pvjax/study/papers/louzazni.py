"""Louzazni et al., Appl. Sci. 8 (2018) 339: the firefly algorithm on a two-zone objective."""

from typing import Any

import numpy as np
import pandas as pd

from pvjax.curves.bundled import example
from pvjax.models import find_model
from pvjax.optimizers import firefly
from pvjax.study.papers.common import Bench, Section, best, cell_box, certified, evaluate, points_at

# Tables 3, 4, 7 and 8: the parameters in each model's order, and the RMSE claimed for them.
PUBLISHED = {
    "single_diode": ((0.76069712, 0.4324411e-6, 0.03341059, 53.40180803, 1.45245666), 5.138165e-4),
    "double_diode": (
        (0.76082, 0.591126e-6, 0.245384e-6, 1.0246, 1.3644, 0.036639, 55.049),
        4.548499e-4,
    ),
}
# Table 12 for PWP201, whose ideality factor is that of 36 cells; and Table 14's total IAE and RMSE.
MODULE = (1.0306, 3.4802e-6, 1.2014, 971.139, 48.6551 / 36)
MODULE_CLAIM = (42.6725e-3, 2.154e-3)
TOTAL_IAE = {"single_diode": 9.9223e-3, "double_diode": 8.5703e-3}
NAMES = {"auto": "default solver"}
MODULE_BOX = [(0, 2), (0, 5e-5), (0, 2), (0, 2000), (1, 2)]


def _measures(points: pd.DataFrame) -> tuple[float, ...]:
    """The RMSE, the total individual absolute error, and the errors' standard deviation."""
    errors = points["error"]
    return np.sqrt(np.mean(errors**2)), errors.abs().sum(), errors.std()


def _module(bench: Bench, contenders: dict[str, Any]) -> Section:
    names = find_model("single_diode").kinds
    values = dict(zip(names, MODULE))
    rows = [
        ("published claim", MODULE_CLAIM[1], MODULE_CLAIM[0], None),
        ("published parameters", *_measures(points_at("pwp201", "single_diode", values))),
    ]
    study = bench.compare(
        "louzazni-pwp201", example("pwp201"), contenders, "single_diode", 30,
        objective="two_zone", bounds=dict(zip(names, MODULE_BOX)), axes="linear",
    )  # fmt: skip
    for label in contenders:
        rows.append((NAMES.get(label, label), *_measures(study.points(label))))
    bound = certified("pwp201", "single_diode", "current", dict(zip(names, MODULE_BOX)))
    rows.append(("certified bound", bound, None, None))
    return Section(
        "Louzazni, Tables 12-14: PWP201 at 45 C (A)",
        pd.DataFrame(rows, columns=["source", "rmse", "total IAE", "SD"]),
        ("The paper's text says 25 C, but its parameters fit at 45 C, as the curve was measured.",),
        4,
    )


def louzazni(bench: Bench) -> list[Section]:
    """Louzazni et al.: firefly with the two-zone objective, on R.T.C. France and PWP201."""
    rows: list[tuple[object, ...]] = []
    generations = 200 if bench.quick else 1000
    contenders = {
        "firefly": firefly(generations=generations),
        "firefly, noise decaying": firefly(generations=generations, decay=True),
        "firefly, decaying, 1/(1 + r2)": firefly(
            generations=generations, decay=True, rational=True
        ),
        "auto": "auto",
    }
    if bench.quick:
        del contenders["firefly, noise decaying"]
    for model, (parameters, claimed) in list(PUBLISHED.items())[: 1 if bench.quick else 2]:
        values = dict(zip(find_model(model).kinds, parameters))
        rows.append((model, "published claim", None, claimed, TOTAL_IAE[model], None))
        zones = evaluate("rtc_france", model, "two_zone", values)
        measures = _measures(points_at("rtc_france", model, values))
        rows.append((model, "published parameters", zones, *measures))
        study = bench.compare(
            f"louzazni-{model}", example("rtc_france"), contenders, model, 30,
            objective="two_zone", bounds=cell_box(model), axes="linear",
        )  # fmt: skip
        for label in contenders:
            measures = _measures(study.points(label))
            rows.append((model, NAMES.get(label, label), best(study, label), *measures))
        if (bound := certified("rtc_france", model, "current", cell_box(model))) > 0:
            rows.append((model, "certified bound", None, bound, None, None))
    notes = (
        "The printed 4.548e-6 is a slip for 4.548e-4, as its sum of squares shows. Both claims are "
        "below the least-squares optima, 7.730e-4 and 7.419e-4, and its parameters give neither.",
        "The paper's box ends at I0 = 1e-7 A, below its own answers, so 1e-6 A is used.",
        "Its a-Si:H cell cannot be fitted: the voltages are not printed.",
    )
    table = pd.DataFrame(rows, columns=["model", "source", "two_zone", "rmse", "total IAE", "SD"])
    return [
        Section("Louzazni: best run on R.T.C. France", table, notes, 4),
        _module(bench, contenders),
    ]
