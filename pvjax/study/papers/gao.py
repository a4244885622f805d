"""Gao, Cui, Hu, Xu & Yu (2016): the Lambert W form (LBER) of the double-diode model."""

import numpy as np
import pandas as pd

from pvjax.curves.bundled import example
from pvjax.curves.curves import Curves
from pvjax.fitting.api import fit
from pvjax.models import double_diode, thermal_voltage
from pvjax.optimizers import rbcnm, rcr_ijade
from pvjax.study.papers.common import (
    OLD_CONSTANTS,
    Bench,
    Section,
    best,
    cell_box,
    certified,
    evaluate,
    points_at,
)

# Table 1, by method and the paper's reference number: Iph (A), I01 and I02 (µA), n1, n2,
# Rs and Rsh (Ω), then the RMSE of the residual and of LBER (A).
# fmt: off
TABLE_1 = {
    "Rcr-IJADE [48]": (0.760781, 0.225974, 0.749347, 1.451017, 2.0, 0.03674, 55.485443,
        9.8249e-4, 7.5778e-4),
    "CSO [49]": (0.76078, 0.22732, 0.72785, 1.45151, 1.99769, 0.036737, 55.3813,
        9.8253e-4, 7.5794e-4),
    "BMO [50]": (0.76078, 0.2111, 0.87688, 1.44533, 1.99997, 0.03682, 55.8081,
        9.8266e-4, 7.5497e-4),
    "GOTLBO [51]": (0.760752, 0.800195, 0.220462, 1.999973, 1.448974, 0.036783, 56.075304,
        9.8315e-4, 7.5726e-4),
    "ABSO [52]": (0.76078, 0.26713, 0.38191, 1.46512, 1.98152, 0.03657, 54.6219,
        9.8360e-4, 7.6559e-4),
    "IGHS [53]": (0.76079, 0.9731, 0.16791, 1.92126, 1.42814, 0.0369, 56.8368,
        9.8657e-4, 7.5681e-4),
    "TLBO [54]": (0.76067, 0.20289, 0.29948, 1.99809, 1.47494, 0.03646, 55.8459,
        9.9272e-4, 7.7900e-4),
    "STLBO [54]": (0.76078, 0.22566, 0.75217, 1.45085, 2.0, 0.03674, 55.492, 9.9926e-4, 7.6502e-4),
    "BBO-M [55]": (0.76083, 0.59115, 0.24523, 2.0, 1.45798, 0.03664, 55.0494,
        1.0504e-3, 7.9530e-4),
    "GGHS [53]": (0.76056, 0.37014, 0.13504, 1.49638, 1.92998, 0.03562, 62.7899,
        1.0684e-3, 8.7799e-4),
    "DE [55]": (0.76079, 0.36605, 0.2632, 1.91164, 1.465, 0.03661, 56.0213, 1.0698e-3, 8.1017e-4),
    "FPA [56]": (0.760795, 0.300088, 0.166159, 1.47477, 2.0, 0.0363342, 52.3475,
        1.2424e-3, 8.8949e-4),
    "HS [53]": (0.76176, 0.12545, 0.2547, 1.49439, 1.49989, 0.03545, 46.82696,
        1.2597e-3, 1.0538e-3),
    "MPCOA [57]": (0.76078, 0.31259, 0.04528, 1.47844, 1.78549, 0.03635, 54.2531,
        2.3115e-3, 1.4674e-3),
    "CARO [58]": (0.76075, 0.29315, 0.09098, 1.47338, 1.77321, 0.03641, 54.3967,
        2.3227e-3, 1.4688e-3),
    "ABC [59]": (0.7608, 0.0407, 0.2847, 1.4495, 1.4885, 0.0364, 53.7804, 2.4989e-3, 1.5756e-3),
    "BBO [55]": (0.7594, 0.9583, 0.14885, 1.85714, 1.42309, 0.03673, 58.4585,
        3.3466e-3, 2.1749e-3),
    "DE [60]": (0.76078, 0.22599, 0.75438, 1.44972, 1.99999, 0.03674, 55.4922,
        4.8520e-3, 2.9027e-3),
    "ABSO [60]": (0.76078, 0.22599, 0.75439, 1.44972, 1.99999, 0.03674, 55.4922,
        4.8523e-3, 2.9029e-3),
    "ABCDE [60]": (0.76078, 0.22599, 0.75437, 1.44972, 1.99998, 0.03674, 55.4921,
        4.8528e-3, 2.9032e-3),
    "MPSO [60]": (0.76078, 0.22614, 0.75097, 1.44978, 1.99927, 0.03674, 55.486,
        4.8560e-3, 2.9054e-3),
    "PS [61]": (0.7602, 0.9889, 0.0001, 1.6, 1.192, 0.032, 81.3008, 1.5177e-2, 1.0028e-2),
    "SA [62]": (0.7623, 0.4767, 0.01, 1.5172, 2.0, 0.0345, 43.1034, 1.6644e-2, 1.0231e-2),
    "PSO [59]": (0.7623, 0.4767, 0.01, 1.5172, 2.0, 0.0325, 43.1034, 1.7235e-2, 1.0226e-2),
}
# fmt: on
TABLE_6 = {"residual": 9.824849e-4, "lber": 7.425926e-4}
OPTIMA = {
    "residual": (0.760781, 0.225974e-6, 0.749346e-6, 1.451017, 2.0, 0.036740, 55.485437),
    "lber": (0.760805, 0.074265e-6, 1e-6, 1.367963, 1.801989, 0.037726, 56.219468),
}
TABLE_7 = {"residual": (0.01731854, 7.575855e-4), "lber": (0.01700214, 7.419475e-4)}
IDEALITY_RANGE = (1.0, 4.0)


def table_7() -> list[Section]:
    """The exact currents of Table 6's two optima, and the first diode's share r in the second."""
    values = {name: dict(zip(double_diode.kinds, x)) for name, x in OPTIMA.items()}
    points = {name: points_at("rtc_france", "double_diode", own) for name, own in values.items()}
    table, rows = points["lber"][["voltage", "current"]].copy(), []
    for name, own in points.items():
        table[f"{name}: current"], table[f"{name}: error"] = own["fitted"], own["absolute_error"]
        ours = own["absolute_error"].sum(), np.sqrt(np.mean(own["error"] ** 2))
        rows.append((name, TABLE_7[name][0], ours[0], TABLE_7[name][1], ours[1]))
    p, thermal = values["lber"], OLD_CONSTANTS * thermal_voltage(example("rtc_france").temp_cell[0])
    u = (table["voltage"] + table["current"] * p["resistance_series"]) / thermal
    first, second = (
        p[f"saturation_current_{k}"] * np.expm1(u / p[f"ideality_factor_{k}"]) for k in (1, 2)
    )
    table["r"] = first / (first + second)
    columns = ["optimum of", "sum of errors, published", "sum of errors", "RMSE, published", "RMSE"]
    return [
        Section("Gao, Table 7: exact currents (A) at the two optima", table),
        Section("Gao, Table 7: its last two rows (A)", pd.DataFrame(rows, columns=columns)),
    ]


def module_box(curves: Curves) -> dict[str, tuple[float, float]]:
    """The box for a module's curves, with equations 23 and 24 for the saturation currents."""
    table = fit(curves).to_frame()
    i_sc, v_oc = (table[f"measured_{name}"].fillna(table[name]) for name in ("i_sc", "v_oc"))
    reduced = v_oc / thermal_voltage(table["temp_cell"], table["cells_in_series"])
    sharp, soft = (i_sc / np.expm1(reduced / n) for n in IDEALITY_RANGE)
    ends = [
        (0, 2 * i_sc.max()),
        *[(sharp.min(), soft.max())] * 2,
        *[IDEALITY_RANGE] * 2,
        (0, 2),
        (0, 5000),
    ]
    return dict(zip(double_diode.kinds, ends))


def _in_the_module_box(bench: Bench) -> Section:
    box, contenders = module_box(example("pwp201")), {"rcr_ijade": rcr_ijade(), "auto": "auto"}
    study = bench.compare(
        "gao-module", example("pwp201"), contenders, "double_diode", 30,
        objective="lber", bounds=box, axes="linear",
    )  # fmt: skip
    row = [*box["saturation_current_1"], *(best(study, label) for label in contenders)]
    return Section(
        "Gao, equations 23-24: bounds on I0 (A), and the best LBER RMSE (A) within them",
        pd.DataFrame([row], columns=["I0 from", "I0 to", "rcr_ijade", "default solver"]),
        ("PWP201 stands in for the paper's modules, whose curves are not available.",),
    )


def table_1() -> pd.DataFrame:
    rows = []
    for method, (iph, i01, i02, *rest, residual, lber) in TABLE_1.items():
        values = dict(zip(double_diode.kinds, (iph, i01 * 1e-6, i02 * 1e-6, *rest)))
        ours = [evaluate("rtc_france", "double_diode", name, values) for name in TABLE_6]
        rows.append((method, residual, ours[0], lber, ours[1]))
    columns = ["parameters from", "residual, published", "residual", "lber, published", "lber"]
    return pd.DataFrame(rows, columns=columns)


def gao(bench: Bench) -> list[Section]:
    """Gao et al.: residual against LBER, and rbcNM, on R.T.C. France."""
    rows = []
    for objective, published in TABLE_6.items():
        contenders = {"rbcnm": rbcnm(generations=4000 if bench.quick else 20000), "auto": "auto"}
        study = bench.compare(
            f"gao-{objective}", example("rtc_france"), contenders, "double_diode", 50,
            objective=objective, bounds=cell_box("double_diode"), axes="linear",
        )  # fmt: skip
        runs = study.to_frame().query("optimizer == 'rbcnm'")["objective_value"]
        reached = f"{(runs < published * (1 + 1e-5)).sum()} of {len(runs)}"
        theirs = "33 of 50" if objective == "residual" else "50 of 50"
        bound = certified("rtc_france", "double_diode", objective, cell_box("double_diode"))
        ours = best(study, "rbcnm"), theirs, reached, best(study, "auto"), bound
        rows.append((objective, published, *ours))
    columns = ["objective", "published", "rbcnm", "reached, published", "reached", "default solver"]
    columns += ["certified bound"]
    return [
        Section("Gao, Table 1: RMSE (A) of 24 published parameter sets", table_1(), digits=5),
        Section(
            "Gao, Table 6: best RMSE (A) of the double diode on R.T.C. France",
            pd.DataFrame(rows, columns=columns),
            ("Tables 2-5 and 8-11 cannot be repeated: their curves are not available.",),
        ),
        *table_7(),
        _in_the_module_box(bench),
    ]
