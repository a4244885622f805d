"""Proofs of the optimum. No peer finishes one in a time that a benchmark could wait."""

from functools import partial

import pvjax
from bench.common import DATA, Rows, warm
from pvjax.study.papers.common import cell_box

MODULE_BOX = dict(
    zip(
        pvjax.models.single_diode.parameter_names,
        [(0, 2), (0, 5e-5), (0, 2), (0, 2000), (1 / 36, 50 / 36)],
    )
)


def proofs(quick: bool) -> Rows:
    """the literature's boxes, and measured outdoor curves in the default box"""
    cell, module = pvjax.example("rtc_france"), pvjax.example("pwp201")
    true_current = {"objective": "current", "gap": 2e-3}
    work = {
        "R.T.C. France": (cell, {"bounds": cell_box("single_diode")}),
        "PWP201": (module, {"bounds": MODULE_BOX}),
        "R.T.C. France, two diodes": (
            cell,
            {"model": "double_diode", "bounds": cell_box("double_diode")},
        ),
        "R.T.C. France, true current": (cell, true_current),
        "PWP201, true current": (module, true_current),
        "outdoors": (pvjax.read(DATA / "outdoor" / "sdle_500.csv.gz")[: 50 if quick else 500], {}),
    }
    rows = []
    for name, (curves, options) in work.items():
        timing = warm(partial(pvjax.certify, curves, **options), 1 if len(curves) > 1 else 5)[0]
        found = timing.value
        rows.append(
            {
                "work": name,
                "proved": found["proved"].mean(),
                "median RMSE": f"{found['objective_value'].median():.7e}",
                "median boxes": found["boxes"].median(),
                "seconds a curve": timing.seconds / len(curves),
            }
        )
    return rows
