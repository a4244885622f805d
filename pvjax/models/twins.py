"""Two diodes in parallel, which can swap places, and of which one may be enough."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from pvjax.models.parameters import Box, Coordinates
from pvjax.models.parts import Parts, Rung, SimplerCircuit, Simplification, Ties

RUNGS = 7
TRICKLE = 0.01  # of the diodes' current at the top voltage


class TwinDiodes(Parts):
    """`first` and `second` are the places of each diode's ln I0 and rate among the coordinates."""

    warning = "second_diode_not_needed"
    significance = 6.0  # that of two parameters, which chance passes once in twenty
    exact = 2e-13  # rounding

    def __init__(self, first: tuple[int, int], second: tuple[int, int]) -> None:
        self.log_i0, self.rate = np.array([first, second]).T

    def order(self, x: Coordinates, box: Box) -> Int[Array, " parameters"]:
        """The lower ideality factor first, if the box allows."""
        same = np.arange(len(x))
        swapped = same.copy()
        swapped[self.log_i0], swapped[self.rate] = self.log_i0[::-1], self.rate[::-1]
        allowed = jnp.all((x[swapped] >= box.lower) & (x[swapped] <= box.upper))
        return jnp.where(allowed & (x[self.rate[0]] < x[self.rate[1]]), swapped, same)

    def simplifications(self, by_least_squares: bool) -> tuple[Simplification, ...]:
        return (Simplification(self._with_one_diode, 1),) if by_least_squares else ()

    def _with_one_diode(
        self, x: Float[np.ndarray, "curves parameters"], box: Box, ties: Ties
    ) -> SimplerCircuit:
        """The stronger diode alone, with the current of both at the top voltage."""
        log_currents = x[:, self.log_i0] + x[:, self.rate]
        weak = np.argmin(log_currents, axis=1)
        each, start, held = np.arange(len(x)), x.copy(), np.zeros(x.shape, bool)
        start[each, self.log_i0[1 - weak]] += np.log1p(np.exp(-np.ptp(log_currents, axis=1)))
        start[each, self.log_i0[weak]] = np.log(np.finfo(float).tiny)
        held[each, self.log_i0[weak]] = held[each, self.rate[weak]] = True
        both_free = (box.lower < box.upper)[:, [*self.log_i0, *self.rate]].all(axis=1)
        return SimplerCircuit(both_free, start, held, ties, np.ones(len(x)))

    def rungs(self, x: Float[np.ndarray, "curves parameters"], box: Box) -> list[Rung]:
        """The weaker diode at ideality factors all over the box, with a little of the current.

        A weak diode can be sharper or softer than the other, and no valley need join the two.
        """
        each, log_currents = np.arange(len(x)), x[:, self.log_i0] + x[:, self.rate]
        weak, total = np.argmin(log_currents, axis=1), np.logaddexp(*log_currents.T)
        held, found = self.rate[weak], []
        for rate in np.geomspace(box.lower[each, held], box.upper[each, held], RUNGS):
            start = x.copy()
            start[each, held], start[each, self.log_i0[weak]] = rate, total + np.log(TRICKLE) - rate
            start[each, self.log_i0[1 - weak]] = total - x[each, self.rate[1 - weak]]
            found.append(Rung(start, held))
        return found

    def is_physical(
        self, in_range: Bool[np.ndarray, " curves"], on_bound: Bool[np.ndarray, " curves"]
    ) -> Bool[np.ndarray, " curves"]:
        """A diode that presses against its physical limit would rather be unphysical."""
        return in_range & ~on_bound
