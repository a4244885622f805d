"""For model="auto": choose, for each curve, the simplest physical model that its data supports."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from pvjax.diagnosis import plausibility
from pvjax.diagnosis.residuals import misfit_sizes
from pvjax.diagnosis.selection import supported
from pvjax.fitting.job import Job
from pvjax.models.model import Model, of_kind
from pvjax.models.parameters import IDEALITY
from pvjax.runtime.rows import replaced, take
from pvjax.solver.record import Fit


class Candidate(NamedTuple):
    """One model's fits of some of a chunk's usable curves."""

    job: Job
    rows: Int[np.ndarray, " some"]  # among those curves
    fit: Fit


def _is_physical(
    model: Model, fit: Fit, simplest: Float[np.ndarray, " curves"]
) -> Bool[np.ndarray, " curves"]:
    """Whether every diode could be real. `simplest` is the first model's ideality factor."""
    fitted = fit.summary.estimate
    # A single diode that misses a kink or steps is no guide to the ideality factors.
    guide = np.zeros_like(simplest) if model.explains else simplest
    in_range = plausibility.is_physical(model, fitted.parameters, fit.curves.facts, guide)
    return model.parts.is_physical(
        in_range, fitted.on_bound[:, of_kind(model, IDEALITY)].any(axis=1)
    )


@np.errstate(invalid="ignore", divide="ignore")
def winners(candidates: list[Candidate]) -> Int[np.ndarray, " curves"]:
    """Each curve's choice, as a place among the candidates. The first has fitted every curve."""
    first, winner = candidates[0], np.zeros(len(candidates[0].rows), int)
    if len(candidates) == 1:
        return winner
    ideality = first.fit.summary.estimate.parameters[:, of_kind(first.job.plan.model, IDEALITY)]
    best, free = misfit_sizes(first.fit), np.full(len(winner), first.job.plan.free)
    for place, (job, rows, fit) in enumerate(candidates[1:], 1):
        simple, rich = take(best, rows), misfit_sizes(fit)
        # A curve that one model fitted on relative errors is compared on what matters to each.
        simple = simple._replace(size=simple.size * rich.reference / simple.reference)
        wins = supported(simple, rich, fit.curves.lengths, job.plan.free - free[rows])
        wins &= _is_physical(job.plan.model, fit, ideality[rows].min(axis=1))
        best = replaced(best, rows[wins], take(rich, wins))
        winner[rows[wins]], free[rows[wins]] = place, job.plan.free
    return winner
