"""Set the curves beside the Voc, Isc and fill factor that their file states."""

from typing import Any

import numpy as np

from pvjax.curves import cleaning, measured
from pvjax.curves.curves import Curves, effective_area, facts_of
from pvjax.reading.evidence import agree

MOST_COMPARED = 64  # curves; a file of more states no figures for each


def disagreements(curves: Curves, stated: dict[str, Any]) -> list[str]:
    """The stated figures that no curve meets, in words."""
    figures = {k.split()[1]: x for k, x in stated.items() if k.startswith("stated ")}
    if not figures or len(curves) > MOST_COMPARED:
        return []
    width = max(curves.lengths.max(), cleaning.SMALLEST_WIDTH)
    ours, found = measured.key_points(cleaning.clean(curves, np.arange(len(curves)), width)), []
    for name, statement in figures.items():
        values, theirs = ours[name], statement.values[statement.values > 0]
        if name == "fill_factor":
            theirs = np.where(theirs > 1, theirs / 100, theirs)
        elif statement.quantity == "density":
            values = values / effective_area(facts_of(curves))
        elif statement.quantity == "current":
            values = values * np.where(curves.current_unit == "A", 1, curves.area)
        elif statement.quantity != "voltage":
            continue
        if len(theirs) and np.isfinite(values).any() and not agree(values, theirs):
            found.append(f"{name} is stated as {theirs[0]:.4g}, and is {np.nanmax(values):.4g}")
    return found
