"""A module's model against irradiance and temperature."""

from typing import Any

import numpy as np

from pvjax.modules.laws import IRRADIANCE, LAWS, TEMPERATURE
from pvjax.modules.prediction import key_points
from pvjax.report.figures import MARK, figure, grid, labelled, literal
from pvjax.results.contents import Contents

TEMPERATURES = (15, 25, 50, 75)  # °C, those of IEC 61853
SHOWN = {"p_mp": "Pmp", "v_oc": "Voc", "i_sc": "Isc"}
MOST_DOTS = 5000


def _draw_efficiency(axes: Any, row: Any) -> None:
    law, light = LAWS[row["model"]], np.linspace(50, 1200, 60)
    rated = key_points(law, row, [IRRADIANCE], TEMPERATURE).p_mp[0]
    for warmth in TEMPERATURES:
        power = key_points(law, row, light, warmth).p_mp
        axes.plot(light, 100 * power / rated * IRRADIANCE / light, label=f"{warmth} °C")
    axes.set(xlabel=labelled("irradiance"), ylabel=f"efficiency (% of that at {rated:.4g} W)")
    axes.legend(fontsize=8, frameon=False, ncols=2)


def plot_module(result: Contents, position: int) -> Any:
    row = result.table.iloc[position]
    canvas = figure(6, 4) if result.errors is None else figure(12, 9.5)
    canvas.suptitle(f"module {literal(row['module'])}: {row['model']}, {row['status']}")
    if result.errors is None:
        _draw_efficiency(grid(canvas, 1)[0], row)
        return canvas
    errors = result.errors[result.errors["position"] == position]
    errors = errors.iloc[:: len(errors) // MOST_DOTS + 1]
    top, bottom = canvas.subfigures(2, 1, height_ratios=(2, 1))
    panels = iter(grid(top, 2 * len(SHOWN)))
    for against, colour in (("irradiance", "temp_cell"), ("temp_cell", "irradiance")):
        for name, symbol in SHOWN.items():
            axes = next(panels)
            axes.axhline(0, color=MARK, lw=0.8)
            size = 20 if len(errors) < 200 else 4
            dots = axes.scatter(errors[against], 100 * errors[name], size, errors[colour], lw=0)
            axes.set(xlabel=labelled(against), ylabel=f"{symbol}: model − measured (%)")
        top.colorbar(dots, ax=axes, label=labelled(colour))
    _draw_efficiency(grid(bottom, 1)[0], row)
    return canvas
