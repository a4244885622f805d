"""Error bars for sweeps whose noise is mostly the steps of a coarse converter.

Rounding errors are not random: along a smooth curve they are a sawtooth, which largely cancels.
So the fitted curve is rounded again, with the converter's zero in several places, and refitted.
"""

import numpy as np

from pvjax.curves.rows import lowest, steps_of
from pvjax.fitting.trials import Trial
from pvjax.runtime.rows import take
from pvjax.runtime.tiling import TILE, capacity
from pvjax.solver.batch import Batch
from pvjax.solver.plan import Plan
from pvjax.solver.programs import Programs

REPLICAS = 24  # they fix a standard error to about a seventh of itself
MOSTLY_ROUNDING = 1.25  # times the rounding's own error; with more noise the sawtooth is gone
ON_LATTICE = 0.1  # of a step, by which readings that were saved as text may miss it
SHORT_STEP = 4.5  # steps; over more, the rounding of the text would add up


@np.errstate(invalid="ignore", divide="ignore")
def coarse_steps(trial: Trial) -> np.ndarray:
    """The converter's step in A where it explains the residuals, and else 0."""
    steps = np.zeros(len(trial.outliers))
    changes = steps_of(trial.cleaned.points["current"])
    rows = np.flatnonzero((changes == 0).any(axis=1) & (trial.frame.floor == 0))
    changes = np.abs(changes[rows])
    step = lowest(np.where(changes > 0, changes, np.nan))
    multiples = changes / step[:, None]
    stray = (np.abs(multiples - multiples.round()) > ON_LATTICE) & (multiples < SHORT_STEP)
    explained = np.abs(np.log(trial.stats.size[rows] * np.sqrt(12) / step)) < np.log(
        MOSTLY_ROUNDING
    )
    steps[rows] = np.where(explained & ~stray.any(axis=1), step, 0)
    return steps


def _replicated(plan: Plan, programs: Programs, trial: Trial, step: np.ndarray) -> np.ndarray:
    points, r, count = trial.cleaned.points, trial.misfit.residuals, trial.cleaned.lengths
    # Only noise before the converter takes a reading more than half a step from the curve.
    beyond = np.maximum(np.abs(r) / step[:, None] - 1 / 2, 0).sum(axis=1) / count
    beyond = np.maximum(beyond - plan.free / count / 48, 0)  # less what the fit's own error adds
    noise = np.random.default_rng(0).normal(size=(r.shape[1], REPLICAS)).T
    zeros = (np.arange(REPLICAS)[:, None] + 1 / 2) / REPLICAS
    exact = ((points["current"] + r) / step[:, None])[:, None]
    rounded = np.round(exact + np.sqrt(2 * beyond)[:, None, None] * noise + zeros) - zeros
    rows = np.repeat(np.arange(len(r)), REPLICAS)
    replicas = take(points, rows) | {
        "current": (rounded * step[:, None, None]).reshape(len(rows), -1)
    }
    batch = Batch.of(plan, programs, replicas, take(trial.frame, rows))
    x = batch.refine(np.arange(len(rows)), trial.refined.x[rows]).x
    moves = x.reshape(len(r), REPLICAS, -1) - trial.refined.x[:, None]
    return moves.transpose(0, 2, 1) @ moves / REPLICAS


def covariance_of(plan: Plan, programs: Programs, trial: Trial, step: np.ndarray) -> np.ndarray:
    """The coordinates' covariance for each curve."""
    size = max(1, capacity() // (REPLICAS * (trial.misfit.residuals.shape[1] + TILE)))
    parts = (np.s_[first : first + size] for first in range(0, len(step), size))
    return np.concatenate([_replicated(plan, programs, take(trial, x), step[x]) for x in parts])
