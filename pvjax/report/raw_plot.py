"""Curves as they were read, before any fit."""

from typing import Any

import numpy as np

from pvjax.curves.curves import Curves
from pvjax.report.figures import MARK, PALETTE, figure, grid, literal

MOST_CURVES = 40
MOST_NAMED = 8
MOST_POINTS = 2000  # of one curve


def plot_raw(curves: Curves) -> Any:
    """With the signs that the file has, and in V and A, so that a wrong unit shows."""
    canvas = figure(5.4, 3.3)
    (axes,) = grid(canvas, 1)
    shown = curves[np.flatnonzero(curves.lengths)[:MOST_CURVES]]
    small = np.nanmax(np.abs(shown.current)) < 1
    for k, (v, i) in enumerate(zip(shown.voltage, shown.current * (1e3 if small else 1))):
        step, colour = 1 + shown.lengths[k] // MOST_POINTS, PALETTE[k % len(PALETTE)]
        label = literal(shown.names[k], 24).lstrip("_")  # a leading _ would hide it
        axes.plot(v[::step], i[::step], ".-", ms=3, lw=0.7, color=colour, label=label)
    axes.axhline(0, color=MARK, lw=0.6)
    units = " or ".join(
        "m" * bool(small) + x.replace("2", "²") for x in sorted({*shown.current_unit})
    )
    axes.set(xlabel="voltage (V)", ylabel=f"current ({units})")
    if 1 < len(shown) <= MOST_NAMED:
        axes.legend(fontsize=8, frameon=False)
    if len(curves) > len(shown):
        axes.set_title(f"{len(shown)} of {len(curves):,} curves", fontsize=9)
    return canvas
