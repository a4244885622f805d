"""Deaconu, Cotfas & Cotfas, Int. J. Photoenergy (2020): successive discretisation (PSDA)."""

from typing import Any

import pandas as pd

from pvjax.curves.bundled import example
from pvjax.models import double_diode
from pvjax.optimizers import psda
from pvjax.study.papers.common import Bench, Section, best, cell_box, certified, evaluate

# Tables 1 and 2: the objective that each RMSE belongs to, the parameters and the RMSE.
PUBLISHED = {
    "rtc_france": (
        "residual",
        (0.76077943, 0.22615047e-6, 0.74934181e-6, 1.4510581, 2.00119185, 0.03674321, 55.48427327),
        9.82473e-4,
    ),
    "pwp201": (
        "current",
        (
            1.032534389,
            2.511410784e-6,
            1.14561846e-12,
            1.317303011,
            1.31739967,
            1.234479859,
            721.503996,
        ),
        2.010645e-3,
    ),
}
MODULE_BOX = dict(
    zip(double_diode.kinds, [(0, 2), *[(0, 5e-5)] * 2, *[(1, 2)] * 2, (0, 2), (0, 2000)])
)
# Table 1's row for ISCE, an earlier method's optimum.
EARLIER = (0.76078108, 0.22597409e-6, 0.74934898e-6, 1.4510167, 2.0, 0.03674043, 55.48544409)
NARROW = 1e-3  # of each of those values, either way


def _grids(bench: Bench) -> Section:
    def errors(name: str, box: Any, sizes: Any) -> dict[int, float]:
        contenders = {str(nodes): psda(nodes=nodes) for nodes in sizes}
        study = bench._replace(runs=1).compare(
            f"deaconu-{name}", example("rtc_france"), contenders, "double_diode", 1,
            objective="residual", bounds=box, axes="linear",
        )  # fmt: skip
        return {nodes: best(study, str(nodes)) for nodes in sizes}

    centres = zip(double_diode.kinds, EARLIER)
    narrow = {name: (x * (1 - NARROW), x * (1 + NARROW)) for name, x in centres}
    sizes = range(5, 7 if bench.quick else 11)
    columns = {
        "usual box": errors("grids", cell_box("double_diode"), sizes),
        "within 0.1% of ISCE's optimum": errors("narrow", narrow, [5] if bench.quick else [5, 10]),
    }
    return Section(
        "Deaconu: RMSE (A) on R.T.C. France after four rounds, by the grid",
        pd.DataFrame(columns).rename_axis("nodes an axis"),
        ("Five nodes is an unlucky grid. Only a narrow box comes near the published 9.82473e-4.",),
    )


def deaconu(bench: Bench) -> list[Section]:
    """Deaconu et al.: PSDA with the double diode on R.T.C. France and PWP201."""
    rows, nodes = [], 5
    contenders: dict[str, Any] = {
        f"psda, {rounds} rounds": psda(generations=rounds - 1, nodes=nodes)
        for rounds in ((4,) if bench.quick else (4, 20))
    }
    contenders["auto"] = "auto"
    for curve, (objective, parameters, claimed) in list(PUBLISHED.items())[
        : 1 if bench.quick else 2
    ]:
        at_printed = evaluate(
            curve, "double_diode", objective, dict(zip(double_diode.kinds, parameters))
        )
        box = cell_box("double_diode") if curve == "rtc_france" else MODULE_BOX
        study = bench._replace(runs=1).compare(
            f"deaconu-{curve}", example(curve), contenders, "double_diode", 1, objective=objective,
            bounds=box, axes="linear",
        )  # fmt: skip
        ours = [best(study, label) for label in contenders]
        bound = certified(curve, "double_diode", objective, box)
        rows.append((curve, objective, claimed, at_printed, *ours, bound))
    columns = [
        "curve",
        "objective",
        "published",
        "its parameters",
        *list(contenders)[:-1],
        "default solver",
        "certified bound",
    ]
    notes = (
        "The published R.T.C. France value needs n2 = 2.0012, outside the box of 1 to 2.",
        "The published PWP201 value cannot be right: its own parameters do not give it.",
        f"The paper gives no grid size; {nodes} nodes an axis are used. Its other three curves "
        "are not available.",
    )
    return [
        Section(
            "Deaconu: RMSE (A) of the double diode", pd.DataFrame(rows, columns=columns), notes
        ),
        _grids(bench),
    ]
