"""The rules by which model="auto" finds the simplest model that a curve supports."""

import numpy as np

from pvjax.diagnosis.residuals import ROUNDING, Residuals

CORRELATED = 2  # standard errors of a lag-one correlation; a needless try costs only time
LEAST_MEMORY = 0.12  # taking a smaller correlated part away would not give the least gain
ABOVE_NOISE = 1.5  # times the point-to-point noise: the rest is structure
FEWEST_INDEPENDENT = 8  # points that even a wholly smooth misfit is worth
STRONG_EVIDENCE = 6  # in Schwarz's criterion: odds of 20 to 1
SPARE_DIODE = 6  # the chi-squared of two parameters, which chance passes once in twenty
SPARE_LEVEL = 7  # in chi-squared for each parameter: a free level may settle on any bump of noise
LEAST_SLIVER_GAIN = 3  # in the error: a sliver of a level gains less by rounding off a kink
LEAST_GAIN = 1.1  # in the error: less is not worth another model
LEAST_GAIN_IF_CORRELATED = 2  # while no model is right, any flexible one gains a little


def _is_correlated(stats: Residuals, points: np.ndarray) -> np.ndarray:
    return stats.memory > CORRELATED / np.sqrt(np.maximum(points, 1))


def worth_a_try(simple: Residuals, points: np.ndarray) -> np.ndarray:
    """Whether the simplest model leaves structure that another could explain."""
    correlated = _is_correlated(simple, points) & (simple.memory > LEAST_MEMORY)
    structured = correlated | (simple.size > ABOVE_NOISE * simple.noise)
    return structured & (simple.size > ROUNDING * simple.reference)


@np.errstate(invalid="ignore", divide="ignore")
def supported(
    simple: Residuals, rich: Residuals, points: np.ndarray, extra: np.ndarray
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


def is_spare(cost_without: np.ndarray, cost: np.ndarray, spare: np.ndarray) -> np.ndarray:
    """Whether a second diode gains no more than chance would, with `spare` degrees of freedom."""
    return ~((cost_without - cost) * spare > SPARE_DIODE * cost)


def is_spare_level(
    cost_without: np.ndarray, cost: np.ndarray, spare: np.ndarray, extra: int, sliver: np.ndarray
) -> np.ndarray:
    """The same for the `extra` parameters of one more level, which may be a `sliver`."""
    slight = cost_without < np.where(sliver, LEAST_SLIVER_GAIN, LEAST_GAIN) ** 2 * cost
    exact = cost_without < ROUNDING**2 * spare
    return exact | slight | ((cost_without - cost) * spare < SPARE_LEVEL * extra * cost)
