"""The rules by which model="auto" finds the simplest model that a curve supports.

All the fits that are compared are of the same points, with the same weights.
"""

import numpy as np

from pvjax.curves.rows import Mask, PerCurve
from pvjax.diagnosis.residuals import ROUNDING, MisfitSizes

CORRELATED = 2  # standard errors of a lag-one correlation, from which residuals are not noise
WORTH_COMPILING = 3  # the same for trying more models, which chance gives one curve in 1,000
LEAST_MEMORY = 0.12  # taking a smaller correlated part away would not give the least gain
ABOVE_NOISE = 1.5  # times the point-to-point noise: the rest is structure
FEWEST_INDEPENDENT = 8  # points that even a wholly smooth misfit is worth
STRONG_EVIDENCE = 6  # in Schwarz's criterion: odds of 20 to 1
LEAST_GAIN = 1.1  # in the error: less is not worth another model
LEAST_GAIN_IF_CORRELATED = 2  # while no model is right, any flexible one gains a little
CLEARLY_WORSE = 1.5  # times the error, beyond which no circuit is a rival


def _is_correlated(sizes: MisfitSizes, points: np.ndarray, sigmas: float = CORRELATED) -> Mask:
    return sizes.memory > sigmas / np.sqrt(np.maximum(points, 1))


def leaves_structure(sizes: MisfitSizes, points: np.ndarray) -> Mask:
    """Whether a fit is short of the noise, so that another model could do better."""
    correlated = _is_correlated(sizes, points, WORTH_COMPILING) & (sizes.memory > LEAST_MEMORY)
    structured = correlated | (sizes.size > ABOVE_NOISE * sizes.noise)
    return structured & (sizes.size > ROUNDING * sizes.reference)


@np.errstate(invalid="ignore", divide="ignore")
def gain_needed(rich: MisfitSizes, points: np.ndarray, extra: np.ndarray) -> PerCurve:
    """The factor by which a model with `extra` more parameters must lower the error.

    Schwarz's criterion, on the number of independent points that its residuals are worth.
    """
    memory, correlated = np.clip(np.nan_to_num(rich.memory), 0, 1), _is_correlated(rich, points)
    independent = np.where(correlated, (1 - memory) / (1 + memory), 1) * points
    independent = np.maximum(independent, FEWEST_INDEPENDENT)
    by_evidence = np.exp((extra * np.log(independent) + STRONG_EVIDENCE) / (2 * independent))
    return np.maximum(by_evidence, np.where(correlated, LEAST_GAIN_IF_CORRELATED, LEAST_GAIN))


@np.errstate(invalid="ignore")
def fits_as_well(
    other: MisfitSizes, chosen: MisfitSizes, points: np.ndarray, extra: np.ndarray
) -> Mask:
    """Whether another sweep of the same device could well have favoured the `other` model."""
    margin = np.minimum(gain_needed(chosen, points, extra) ** 2, CLEARLY_WORSE)
    return other.size < margin * chosen.size
