"""A dark curve's offset. It is fitted as a photocurrent of either sign, and reported apart."""

import numpy as np

from pvjax.models.model import Model
from pvjax.solver.record import Fit


def with_offset_apart(model: Model, fit: Fit) -> Fit:
    """Add that photocurrent to the first estimate of the offset, and report it as held at 0."""
    has_offset, fitted = ~np.isnan(fit.curves.offset), fit.summary.estimate
    if not has_offset.any():
        return fit
    k = model.circuit_names.index("photocurrent")
    own = has_offset[:, None] & (np.arange(len(model.kinds)) == k)
    first, second = np.triu_indices(len(model.kinds), 1)
    estimate = fitted._replace(
        parameters=np.where(own, 0, fitted.parameters),
        stderr=np.where(own, np.nan, fitted.stderr),
        correlation=np.where(own[:, first] | own[:, second], np.nan, fitted.correlation),
        on_bound=fitted.on_bound & ~own,
    )
    return fit._replace(
        curves=fit.curves._replace(offset=fit.curves.offset + fitted.parameters[:, k]),
        summary=fit.summary._replace(estimate=estimate),
    )
