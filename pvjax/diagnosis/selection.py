"""The rules by which model="auto" finds the simplest model that a curve supports."""

import numpy as np

from pvjax.diagnosis.residuals import ROUNDING, MisfitSizes

CORRELATED = 2  # standard errors of a lag-one correlation; a needless try costs only time
LEAST_MEMORY = 0.12  # taking a smaller correlated part away would not give the least gain
ABOVE_NOISE = 1.5  # times the point-to-point noise: the rest is structure
FEWEST_INDEPENDENT = 8  # points that even a wholly smooth misfit is worth
STRONG_EVIDENCE = 6  # in Schwarz's criterion: odds of 20 to 1
LEAST_GAIN = 1.1  # in the error: less is not worth another model
LEAST_GAIN_IF_CORRELATED = 2  # while no model is right, any flexible one gains a little


def _is_correlated(stats: MisfitSizes, points: np.ndarray) -> np.ndarray:
    return stats.memory > CORRELATED / np.sqrt(np.maximum(points, 1))


def worth_a_try(simple: MisfitSizes, points: np.ndarray) -> np.ndarray:
    """Whether the simplest model leaves structure that another could explain."""
    correlated = _is_correlated(simple, points) & (simple.memory > LEAST_MEMORY)
    structured = correlated | (simple.size > ABOVE_NOISE * simple.noise)
    return structured & (simple.size > ROUNDING * simple.reference)


@np.errstate(invalid="ignore", divide="ignore")
def supported(
    simple: MisfitSizes, rich: MisfitSizes, points: np.ndarray, extra: np.ndarray
) -> np.ndarray:
    """Whether `extra` more parameters earn their place.

    Schwarz's criterion, on the number of independent points that the richer model's correlated
    residuals are worth.
    """
    memory, correlated = np.clip(np.nan_to_num(rich.memory), 0, 1), _is_correlated(rich, points)
    independent = np.where(correlated, (1 - memory) / (1 + memory), 1) * points
    independent = np.maximum(independent, FEWEST_INDEPENDENT)
    gain = simple.size / rich.size
    evidence = 2 * independent * np.log(gain) > extra * np.log(independent) + STRONG_EVIDENCE
    needed = np.where(correlated, LEAST_GAIN_IF_CORRELATED, LEAST_GAIN)
    return np.where(extra > 0, evidence & (gain > needed), gain > LEAST_GAIN)
