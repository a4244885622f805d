"""A fit's residuals: their sizes from the program, and a second look at them point by point."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from pvjax.curves.curves import assumed_conditions
from pvjax.curves.rows import Marks, PerPoint
from pvjax.models import thermal_voltage
from pvjax.models.model import Model
from pvjax.objectives import current_sigma
from pvjax.solver.evaluation import Misfit, misfit_of
from pvjax.solver.record import Fit

MATTERS = 0.005  # of the current: a smaller misfit changes no decision, however clear it is
MATTERS_RELATIVE = 0.1  # the same for relative errors, over the decades of a dark curve
FORWARD_SHARE = 0.2  # of the forward current, which sets the scale where it dwarfs the photocurrent
FAR_BEYOND_NOISE = 2.5  # times the noise, which chance does not reach even on ten points
ROUNDING = 1e-6  # of a misfit that matters: below this the residuals are the solver's own
RIDGE = 1e-12  # of a column's square, so that parameters that trade off exactly do no harm
HUGE = 1e100  # stands in for more, so that its square is finite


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


def misfit_at_points(model: Model, fit: Fit) -> Misfit:
    """The fit's residuals and derivatives at the points of its curves."""
    thermal = thermal_voltage(*assumed_conditions(fit.curves.facts))
    return misfit_of(model, fit.curves.points, fit.summary.estimate.parameters, thermal)


def sigmas_at_points(fit: Fit, misfit: Misfit) -> PerPoint:
    """What each residual is divided by, to weigh it as the fit did."""
    points = fit.curves.points
    sigma = current_sigma(points, fit.floor[:, None])
    return np.hypot(sigma, misfit.slopes * points.get("sigma_voltage", 0))


@np.errstate(invalid="ignore", divide="ignore", over="ignore")
def whitened_columns(
    columns: Float[np.ndarray, "curves points parameters"], fitted: Marks
) -> Float[np.ndarray, "curves points parameters"]:
    """A Jacobian's columns, made orthonormal over the `fitted` points, and 0 for padding.

    The inner product of two points' rows is then their entry in the hat matrix.
    """
    columns = np.where(np.isfinite(columns), columns, 0)
    size = np.max(np.abs(columns) * fitted[..., None], axis=1, keepdims=True)
    columns = np.clip(columns / np.where(size > 0, size, 1), -HUGE, HUGE)
    own = columns * fitted[..., None]
    gram = own.mT @ own
    ridge = RIDGE * np.maximum(gram, 1) * np.eye(gram.shape[1])
    return columns @ np.linalg.inv(np.linalg.cholesky(gram + ridge)).mT
