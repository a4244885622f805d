"""One model's fits of some curves, as the host hands them from step to step."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from pvjax.curves.cleaning import Cleaned
from pvjax.solver.curve_fit import Summary


class Fit(NamedTuple):
    """Every array has a leading axis of curves. No step changes one: each returns a new record."""

    curves: Cleaned  # the points that were fitted
    floor: Float[np.ndarray, " curves"]  # if above 0, errors were relative to |I| plus this
    summary: Summary
    window: Float[np.ndarray, "curves 2"]  # the voltages that it was cropped to; else infinite
    outliers: Int[np.ndarray, " curves"]  # how many points were left out as such
    reweighted: Bool[np.ndarray, " curves"]  # whether the fit was moved to relative errors
    voltage_noise: Bool[np.ndarray, " curves"]  # whether it was moved to errors on both axes
    simplified: Bool[np.ndarray, " curves"]  # whether a simpler circuit does as well

    @classmethod
    def of(cls, curves: Cleaned, floor: Float[np.ndarray, " curves"], summary: Summary) -> "Fit":
        """A first fit, to which nothing has been done."""
        no = np.zeros(len(floor), bool)
        whole = np.tile([-np.inf, np.inf], (len(floor), 1))
        return cls(curves, floor, summary, whole, np.zeros(len(floor), int), no, no, no)

    @property
    def is_cropped(self) -> Bool[np.ndarray, " curves"]:
        return np.isfinite(self.window[:, 0]) | np.isfinite(self.window[:, 1])

    @property
    def evaluations(self) -> Int[np.ndarray, " curves"]:
        return self.summary.solution.evaluations

    def with_evaluations(self, evaluations: Int[np.ndarray, " curves"]) -> "Fit":
        solution = self.summary.solution._replace(evaluations=evaluations)
        return self._replace(summary=self.summary._replace(solution=solution))
