"""How large a fit's residuals are, beside their noise and beside a misfit that would matter."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from pvjax.solver.record import Fit

MATTERS = 0.005  # of the current: a smaller misfit changes no decision, however clear it is
MATTERS_RELATIVE = 0.1  # the same for relative errors, over the decades of a dark curve
FORWARD_SHARE = 0.2  # of the forward current, which sets the scale where it dwarfs the photocurrent
FAR_BEYOND_NOISE = 2.5  # times the noise, which chance does not reach even on ten points
ROUNDING = 1e-6  # of a misfit that matters: below this the residuals are the solver's own


class MisfitSizes(NamedTuple):
    """Of the residuals of the current, in A; or of relative ones, for a relative fit."""

    size: Float[np.ndarray, " curves"]  # their root mean square
    noise: Float[np.ndarray, " curves"]  # the part of it that changes from point to point
    memory: Float[np.ndarray, " curves"]  # their lag-one autocorrelation
    reference: Float[np.ndarray, " curves"]  # the size of a misfit that matters
    worst: Float[np.ndarray, " curves"]  # their greatest magnitude


def misfit_sizes(fit: Fit) -> MisfitSizes:
    """The program's figures, with the size of a misfit that matters."""
    extent, found = fit.summary.outline.extent, fit.summary.residuals
    scale = np.maximum(extent.top_current, -FORWARD_SHARE * extent.bottom_current)
    reference = np.where(fit.floor > 0, MATTERS_RELATIVE, MATTERS * scale)
    return MisfitSizes(found.size, found.noise, found.memory, reference, found.worst)


def misses(sizes: MisfitSizes) -> Bool[np.ndarray, " curves"]:
    """Whether the misfit both matters and is far beyond the noise."""
    return ~(sizes.size <= np.maximum(sizes.reference, FAR_BEYOND_NOISE * sizes.noise))
