"""Why a curve cannot be fitted at all."""

import numpy as np

from pvjax.curves.cleaning import Cleaned
from pvjax.curves.curves import CONDITIONS
from pvjax.curves.rows import at, highest, lowest
from pvjax.errors import option

LARGEST = 1e7  # V or A: far beyond any array, so such values are a fault or a wrong column
CONSTANT = 1e-12  # of the current: a smaller span is rounding
SMALLEST_CURRENT = 1e-30  # A: far below one electron in any sweep
SMALLEST_VOLTAGE = 1e-12  # V: below what any meter resolves


@np.errstate(invalid="ignore")
def find_faults(cleaned: Cleaned, free: int) -> np.ndarray:
    """For each curve, why `free` parameters cannot be fitted to it, or else ""."""
    v, i = cleaned.points["voltage"], cleaned.points["current"]
    top, bottom = highest(i), lowest(i)
    size, reach = np.fmax(top, -bottom), np.fmax(at(v, cleaned.lengths - 1), -v[:, 0])
    least = max(free + 1, 3)
    checks = [
        (
            (cleaned.lengths == 0)
            & (cleaned.left_out > cleaned.clipped + cleaned.facts["dropped"]),
            f"No point lies in the {option('voltage_range')}. Give it in V, with Voc positive.",
        ),
        (cleaned.lengths == 0, "The curve has no point with a finite voltage and current."),
        (
            np.count_nonzero(v[:, 1:] > v[:, :-1], axis=1) + 1 < least,
            f"Too few points: this fit needs at least {least} different voltages. "
            "Measure more points, or fix some parameters.",
        ),
        (
            (size > LARGEST) | (reach > LARGEST),
            f"The curve has values above {LARGEST:g} V or A. Check its units and columns.",
        ),
        (
            (top - bottom <= CONSTANT * size) | (size < SMALLEST_CURRENT),
            "The current is constant. Check the contacts, the compliance limit and the columns.",
        ),
        (reach < SMALLEST_VOLTAGE, "The voltages are all but zero. Check the units and columns."),
    ]
    for name, above in CONDITIONS.items():
        stated = cleaned.facts[name]
        message = f"Its {name} is impossible. Give a finite value above {above:g}."
        checks.append(((stated <= above) | np.isinf(stated), message))
    for name in cleaned.points.keys() - {"voltage", "current"}:
        sigma = cleaned.points[name]
        bad = np.any(~((sigma > 0) & (sigma < np.inf)) & ~np.isnan(v), axis=1)
        checks.append((bad, f"Its {name} is not a positive number at every point."))
    fault = cleaned.facts["error"].copy()
    for failed, message in checks:
        if failed.any():
            fault[failed & (fault == "")] = message
    return fault
