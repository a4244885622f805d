"""Tell a model that is systematically off from noise that is merely correlated."""

import numpy as np
from jaxtyping import Bool, Int

from pvjax.solver.colour import SHORT, Persistence
from pvjax.solver.record import Fit

SYSTEMATIC = 3.5  # standard errors, which chance all but never gives
SMOOTH = 2.5  # the same for the steps, whose correlation noise makes negative
STRUCTURED = 3  # the same for a plain correlation, which white noise passes once in 700
LEAST_CORRELATION = 0.3  # below this, whatever is systematic is under the noise
FEWEST_INDEPENDENT = 5  # points; the fit itself takes up whatever is slower


def _lasts(found: Persistence, count: Int[np.ndarray, " curves"]) -> Bool[np.ndarray, " curves"]:
    """Whether the correlation at a far lag is above what is left of the first one by then."""
    memory, lag = found.memory, found.lag
    # Bartlett's variance of a correlation at that lag, less the part that the first one explains.
    faded = np.abs(memory) ** (2 * lag - 2)
    variance = (1 + memory**2) * (1 - faded * memory**2) / (1 - memory**2)
    variance -= lag * faded * (2 * memory**2 + lag * (1 - memory**2))
    return found.far_memory - memory**lag > SYSTEMATIC * np.sqrt(variance / count)


@np.errstate(invalid="ignore", divide="ignore")
def is_systematic(
    found: Persistence, count: Int[np.ndarray, " curves"]
) -> Bool[np.ndarray, " curves"]:
    """Whether the errors are smoother, or last longer, than any noise of the model's kind.

    The steps of an AR(1) process are never positively correlated, its correlation fades
    geometrically, and what a fit leaves of it is worth several independent points.
    """
    memory = found.memory
    smooth = found.smoothness > SMOOTH / np.sqrt(count)
    few = (1 - memory) / (1 + memory) * np.maximum(count, SHORT) < FEWEST_INDEPENDENT
    return (memory > LEAST_CORRELATION) & (smooth | few | _lasts(found, count))


@np.errstate(invalid="ignore")
def is_structured(fit: Fit, sigmas: float = STRUCTURED) -> Bool[np.ndarray, " curves"]:
    """Whether neighbouring residuals are more alike than white noise would leave them."""
    count, free = fit.curves.lengths, fit.summary.solution.x.shape[1]
    # Each fitted parameter takes up a smooth part of the noise, which lowers the correlation.
    return (fit.summary.residuals.memory + free / count) * np.sqrt(count) > sigmas
