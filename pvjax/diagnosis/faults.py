"""Why a curve cannot be fitted at all."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from pvjax.curves.cleaning import Cleaned
from pvjax.curves.curves import CONDITIONS
from pvjax.curves.rows import Mask, at, highest, lowest
from pvjax.errors import option
from pvjax.solver.outline import Outline

LARGEST = 1e7  # V or A: far beyond any array, so such values are a fault or a wrong column
CONSTANT = 1e-12  # of the current: a smaller span is rounding
SMALLEST_CURRENT = 1e-30  # A: far below one electron in any sweep
SMALLEST_VOLTAGE = 1e-12  # V: below what any meter resolves


class _Reach(NamedTuple):
    """What the checks need to know of the points."""

    voltages: Float[np.ndarray, " curves"]  # how many different ones
    first_voltage: Float[np.ndarray, " curves"]
    last_voltage: Float[np.ndarray, " curves"]
    top_current: Float[np.ndarray, " curves"]
    bottom_current: Float[np.ndarray, " curves"]


def _checks(points: _Reach, facts: dict[str, np.ndarray], free: int) -> Iterator[tuple[Mask, str]]:
    """The curves that fail each check, and what to tell the user."""
    top, bottom, least = points.top_current, points.bottom_current, max(free + 1, 3)
    amps, volts = np.fmax(top, -bottom), np.fmax(points.last_voltage, -points.first_voltage)
    yield (
        points.voltages < least,
        f"Too few points: this fit needs at least {least} different voltages. "
        "Measure more points, or fix some parameters.",
    )
    yield (
        (amps > LARGEST) | (volts > LARGEST),
        f"The curve has values above {LARGEST:g} V or A. Check its units and columns.",
    )
    yield (
        (top - bottom <= CONSTANT * amps) | (amps < SMALLEST_CURRENT),
        "The current is constant. Check the contacts, the compliance limit and the columns.",
    )
    yield volts < SMALLEST_VOLTAGE, "The voltages are all but zero. Check the units and columns."
    for name, above in CONDITIONS.items():
        message = f"Its {name} is impossible. Give a finite value above {above:g}."
        yield (facts[name] <= above) | np.isinf(facts[name]), message


def could_have_any(outline: Outline, facts: dict[str, np.ndarray], free: int) -> Mask:
    """Whether `find_faults` would refuse a curve as it is given, from the program's numbers."""
    extent, odd = outline.extent, outline.oddities
    ends = extent.first_voltage, extent.last_voltage, extent.top_current, extent.bottom_current
    failed = [failed for failed, _ in _checks(_Reach(odd.voltage_steps + 1, *ends), facts, free)]
    return np.any([*failed, odd.bad_sigmas > 0, facts["error"] != ""], axis=0)


@np.errstate(invalid="ignore")
def find_faults(cleaned: Cleaned, free: int) -> Shaped[np.ndarray, " curves"]:
    """For each curve, why `free` parameters cannot be fitted to it, or else ""."""
    v, i, empty = cleaned.points["voltage"], cleaned.points["current"], cleaned.lengths == 0
    voltages = np.count_nonzero(v[:, 1:] > v[:, :-1], axis=1) + 1
    reach = _Reach(voltages, v[:, 0], at(v, cleaned.lengths - 1), highest(i), lowest(i))
    checks = [
        (
            empty & (cleaned.left_out > cleaned.clipped + cleaned.facts["dropped"]),
            f"No point lies in the {option('voltage_range')}. Give it in V, with Voc positive.",
        ),
        (empty, "The curve has no point with a finite voltage and current."),
        *_checks(reach, cleaned.facts, free),
    ]
    for name in sorted(cleaned.points.keys() - {"voltage", "current"}):
        sigma = cleaned.points[name]
        bad = np.any(~((sigma > 0) & (sigma < np.inf)) & ~np.isnan(v), axis=1)
        checks.append((bad, f"Its {name} is not a positive number at every point."))
    fault = cleaned.facts["error"].copy()
    for failed, message in checks:
        if failed.any():
            fault[failed & (fault == "")] = message
    return fault
