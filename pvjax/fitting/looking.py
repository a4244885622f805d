"""Look again at the points of the curves whose numbers call for it."""

import numpy as np

from pvjax.diagnosis import quadrant
from pvjax.diagnosis.disturbances import find_disturbances
from pvjax.diagnosis.findings import Findings, find_shapes
from pvjax.diagnosis.residuals import misfit_at_points
from pvjax.fitting import screen
from pvjax.models.model import Model
from pvjax.runtime.rows import take
from pvjax.solver.record import Fit


def findings_of(model: Model, fit: Fit) -> Findings:
    """A ripple or a transient is no fault of the fit, so its key points are judged without it."""
    shape = np.full(len(fit.floor), "", object)
    is_off, ripple, settling = np.zeros((3, len(shape)), bool)
    if len(rows := screen.for_shapes(fit)):
        shape[rows] = find_shapes(model, take(fit, rows))
    if len(rows := screen.for_residuals(fit)):
        some = take(fit, rows)
        misfit = misfit_at_points(model, some)
        is_concave = np.isin(shape[rows], ("", "reverse_breakdown"))
        ripple[rows], settling[rows], waveform = find_disturbances(some, misfit, is_concave)
        is_off[rows] = quadrant.is_off(some, misfit._replace(residuals=misfit.residuals - waveform))
    return Findings(shape, is_off, ripple, settling)
