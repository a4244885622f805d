"""Which curves need their points looked at again, by the program's numbers alone.

Each screen here is a condition that its rule cannot do without, so it errs only towards picking:
with every curve picked, the results are the same. A rule that changes needs its screen changed.
"""

import numpy as np
from jaxtyping import Int

from pvjax.curves import artefacts, clipping
from pvjax.curves.cleaning import Cleaned
from pvjax.curves.rows import Mask
from pvjax.diagnosis import disturbances, faults, findings, quadrant, suspects, voltage_noise
from pvjax.fitting import converter
from pvjax.fitting.requests import takes_loss_scale_from_points
from pvjax.fitting.settings import Settings
from pvjax.solver.outline import Outline
from pvjax.solver.record import Fit

Picked = Int[np.ndarray, " picked"]


def picked(suspected: Mask) -> Picked:
    """The rows that a screen sends on."""
    return np.flatnonzero(suspected)


def cleans_first(settings: Settings, as_given: Cleaned) -> bool:
    """Whether no curve could be fitted as it is given, so that trying would be wasted."""
    needs_medians = settings.objective == "relative" or takes_loss_scale_from_points(settings)
    all_too_short = not np.any(as_given.lengths > settings.plan().free)
    return bool(settings.dark or settings.voltage_range or needs_medians or all_too_short)


def _could_be_misoriented(outline: Outline, facts: dict[str, np.ndarray]) -> Mask:
    """Dark, reversed, saved without its sign, or with a spike that could hide its trend."""
    odd = outline.oddities
    fewer_half = np.minimum(odd.upper_half, outline.extent.count - odd.upper_half)
    spiked = (odd.wild_rises > 0) & (odd.wild_falls > 0) | (fewer_half <= artefacts.LONGEST_RUN)
    unsigned = (outline.extent.bottom_current >= 0) & (odd.early_bottoms > 0)
    return ~outline.is_clearly_lit | (facts["voltage_sign"] < 0) | spiked | unsigned


def _could_be_clipped(outline: Outline, facts: dict[str, np.ndarray]) -> Mask:
    """At a stated limit, or level at either end."""
    extent, odd = outline.extent, outline.oddities
    size = np.maximum(extent.top_current, -extent.bottom_current)
    at_limit = size >= (1 - clipping.AT_LIMIT) * facts["compliance"]
    close = clipping.LEVEL * (extent.first_current - extent.last_current)
    level_start = (extent.first_voltage < 0) & (np.abs(odd.first_step) < close)
    wide = odd.level_width > clipping.LEAST_WIDTH * odd.level_approach
    saturated = odd.tops >= clipping.FEWEST_HELD
    return at_limit | saturated | level_start | (wide & (extent.last_current < close))


def _could_end_in_zeros(outline: Outline) -> Mask:
    """Near zero at the end, and for some way before it."""
    extent = outline.extent
    near_zero = np.abs(extent.last_current) < artefacts.NEAR_ZERO * extent.first_current
    return near_zero & (outline.oddities.early_zeros > 0)


@np.errstate(invalid="ignore", over="ignore")
def for_cleaning(settings: Settings, fit: Fit) -> Picked:
    """The curves, fitted as they were given, that cleaning could change or refuse."""
    outline, facts = fit.summary.outline, fit.curves.facts
    return picked(
        faults.could_have_any(outline, facts, settings.plan().free)
        | _could_be_misoriented(outline, facts)
        | _could_be_clipped(outline, facts)
        | _could_end_in_zeros(outline)
    )


def for_outliers(fit: Fit) -> Picked:
    """The curves with a residual that could be a gross error."""
    return picked(suspects.could_have_any(fit))


def for_shapes(fit: Fit) -> Picked:
    """The curves that could have steps, a kink, a breakdown or sweeps that disagree."""
    return picked(np.any(findings.suspicions(fit), axis=0))


def for_residuals(fit: Fit) -> Picked:
    """The curves whose fit could be off at a key point, or that could have a ripple or settle."""
    return picked(quadrant.could_be_off(fit) | disturbances.could_have_any(fit))


def for_voltage_noise(fit: Fit) -> Picked:
    """The curves whose fit, or whose model of the noise, a noisy voltage could have misled."""
    return picked(voltage_noise.could_be_biased(fit) | voltage_noise.is_crowded(fit))


def for_converter(fit: Fit) -> Picked:
    """The curves whose noise could be the steps of a coarse converter."""
    return picked(converter.is_as_large_as_rounding(fit))
