"""Louzazni et al., Appl. Sci. 8 (2018) 339: the firefly algorithm on a two-zone objective."""

import pandas as pd

from pvjax.curves.bundled import example
from pvjax.models import find_model
from pvjax.optimizers import firefly
from pvjax.study.papers.common import Bench, Section, best, cell_box, evaluate

# Tables 3, 4, 7 and 8: the parameters in each model's order, and the RMSE claimed for them.
PUBLISHED = {
    "single_diode": ((0.76069712, 0.4324411e-6, 0.03341059, 53.40180803, 1.45245666), 5.138165e-4),
    "double_diode": (
        (0.76082, 0.591126e-6, 0.245384e-6, 1.0246, 1.3644, 0.036639, 55.049),
        4.548499e-6,
    ),
}


def louzazni(bench: Bench) -> list[Section]:
    """Louzazni et al.: firefly with the two-zone objective on R.T.C. France."""
    rows: list[tuple[object, ...]] = []
    generations = 200 if bench.quick else 1000
    contenders = {
        "firefly": firefly(generations=generations),
        "firefly, noise decaying": firefly(generations=generations, decay=True),
        "auto": "auto",
    }
    if bench.quick:
        del contenders["firefly, noise decaying"]
    for model, (parameters, claimed) in list(PUBLISHED.items())[: 1 if bench.quick else 2]:
        values = dict(zip(find_model(model).kinds, parameters))
        rows.append((model, "published claim", None, claimed))
        scores = [evaluate("rtc_france", model, name, values) for name in ("two_zone", "current")]
        rows.append((model, "published parameters", *scores))
        study = bench.compare(
            f"louzazni-{model}", example("rtc_france"), contenders, model, 30,
            objective="two_zone", bounds=cell_box(model), axes="linear",
        )  # fmt: skip
        for label in contenders:
            name = "default solver" if label == "auto" else label
            rows.append((model, name, best(study, label), best(study, label, "rmse")))
    notes = (
        "The claimed RMSEs cannot be right: they are below the least-squares optima, 7.730e-4 "
        "and 7.419e-4, and the printed parameters do not give them.",
        "The paper's box ends at I0 = 1e-7 A, below its own answers, so 1e-6 A is used.",
        "Its a-Si:H cell cannot be fitted: the voltages are not printed. It fits PWP201 at 25 C, "
        "though that curve was measured at 45 C.",
    )
    table = pd.DataFrame(rows, columns=["model", "source", "two_zone", "rmse"])
    return [Section("Louzazni: best run on R.T.C. France", table, notes, 4)]
