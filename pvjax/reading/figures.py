"""Set the curves beside the Voc, Isc and fill factor that their file states.

Such figures can be wrong, so they settle only a unit that is not stated.
"""

from typing import Any

import numpy as np

from pvjax.curves import cleaning, measured
from pvjax.curves.curves import Curves, effective_area, facts_of
from pvjax.reading.evidence import Behaviour
from pvjax.reading.labels import Unit, parse_unit

AGREES = 0.05  # instruments differ by this much in how they interpolate, and round
MOST_COMPARED = 64  # curves; a file of more states no figures for each
UNITS = {
    "voltage": ("V", "mV"),
    "current": ("A", "mA", "uA", "nA"),
    "density": ("A/cm2", "mA/cm2", "A/m2", "uA/cm2"),
}


@np.errstate(all="ignore")
def _agree(ours: Any, theirs: np.ndarray) -> bool:
    return bool(np.any(np.abs(np.reshape(ours, (-1, 1)) / theirs - 1) < AGREES))


def settled_units(found: Behaviour, stated: dict[str, Any]) -> dict[str, Unit]:
    """For each axis, the unit in which a lit sweep meets the stated figure, if one does."""
    units = {}
    for axis, figure, value in (("voltage", "v_oc", found.v_oc), ("current", "i_sc", found.i_sc)):
        statement = stated.get(f"stated {figure}")
        for unit in map(parse_unit, UNITS.get(statement.quantity, ()) if statement else ()):
            if unit and statement and _agree(value * unit.factor, statement.values):
                units[f"settled {axis}"] = unit
    return units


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
        if len(theirs) and np.isfinite(values).any() and not _agree(values, theirs):
            found.append(f"{name} is stated as {theirs[0]:.4g}, and is {np.nanmax(values):.4g}")
    return found
