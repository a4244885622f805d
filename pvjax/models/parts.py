"""What follows from a circuit having like parts, which can swap places or turn out to be one.

The solver and the fit ask these questions of every model. Most have no like parts, and get the
answers here; `twins.py` and `groups.py` give the others.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from pvjax.models.parameters import Box, Circuit, Coordinates

Ties = Int[Any, "*curves parameters"]  # for each coordinate, the one whose value it takes
Flags = Bool[Array, " parameters"]


class SimplerCircuit(NamedTuple):
    """For each of some fits, a special case of its circuit from which to descend again."""

    worth_trying: Bool[np.ndarray, " curves"]
    start: Float[np.ndarray, "curves parameters"]
    held: Bool[np.ndarray, "curves parameters"]  # at their start
    ties: Ties
    least_gain: Float[np.ndarray, " curves"]  # in the RMS error, for the full circuit to be needed


class Simplification(NamedTuple):
    """One way to simplify fits, from their coordinates, boxes and ties."""

    propose: Callable[[Float[np.ndarray, "curves parameters"], Box, Ties], SimplerCircuit]
    times: int  # in a row, for as long as the simpler circuit does as well
    is_remarkable: bool = True  # whether it earns the model's warning


class Rung(NamedTuple):
    """A start for each curve, with one coordinate held."""

    start: Float[np.ndarray, "curves parameters"]
    held: Int[np.ndarray, " curves"]


class Seen(NamedTuple):
    """What is known of some curves besides their fitted values."""

    top: Float[np.ndarray, " curves"]  # the highest current
    v_oc: Float[np.ndarray, " curves"]
    temp_cell: Float[np.ndarray, " curves"]  # as stated, or else as assumed
    cells: Float[np.ndarray, " curves"]  # in series; NaN if that is not stated
    is_explained: Bool[np.ndarray, " curves"]  # whether the fit leaves nothing but noise


class Parts:
    """The answers for a circuit with no like parts."""

    warning = ""  # the code for a fit that a simpler circuit matches
    reports_simpler = False  # whether that circuit then replaces the fit
    significance = 0.0  # the chi-squared by which the full circuit must beat the simpler one
    exact = 0.0  # an RMS error, on the curve's scales, that leaves the full circuit nothing to gain
    levels: tuple[str, ...] = ()  # the parameters at whose current the curve has a shelf
    figure_names: tuple[str, ...] = ()  # the keys of `figures`
    incidental: tuple[str, ...] = ()  # parameters that sound fits leave loose or on a bound

    def check_limits(self, limits: Mapping[str, tuple[float, float]]) -> None:
        """Raise `InputError` for bounds or fixed values that make no sense together."""

    def tied(self, circuit: Circuit, ties: Ties) -> Circuit:
        """The circuit with each tied coordinate at its leader's value."""
        return circuit

    def order(self, x: Coordinates, box: Box) -> Int[Array, " parameters"] | None:
        """The coordinates' places in the order in which like parts are reported, if any are."""
        return None

    def normalised(self, x: Coordinates) -> Coordinates:
        """The same circuit as it is reported."""
        return x

    def in_box(self, x: Float[np.ndarray, "curves parameters"], box: Box) -> np.ndarray:
        """Reported coordinates as the solver has them: the inverse of `normalised`."""
        return x

    def rungs(self, x: Float[np.ndarray, "curves parameters"], box: Box) -> list[Rung]:
        """Starts from which to look for other valleys that fit about as well as `x`."""
        return []

    def with_errors(self, free: Flags, singular: Flags, ties: Ties) -> tuple[Flags, Flags]:
        """Which reported coordinates have a standard error, and which an infinite one."""
        return free, singular

    def figures(self, power: Array, x: Coordinates) -> dict[str, Array]:
        """Further columns of the result. `power` is the circuit's greatest."""
        return {}

    def doubts(self, values: Mapping[str, np.ndarray], seen: Seen) -> dict[str, np.ndarray]:
        """By its warning code, each reason why a curve cannot fix the `figures`.

        `values` has those and the parameters, each with its `_stderr`.
        """
        return {}

    def simplifications(self, by_least_squares: bool) -> tuple[Simplification, ...]:
        """The ways in which to try a simpler circuit, one after the other."""
        return ()

    def is_physical(
        self, in_range: Bool[np.ndarray, " curves"], on_bound: Bool[np.ndarray, " curves"]
    ) -> Bool[np.ndarray, " curves"]:
        """Whether `auto` may choose a fit, given where its ideality factors are."""
        return in_range

    def arranged(self, x: Coordinates, box: Box, ties: Ties) -> Coordinates:
        """The coordinates as they are reported: tied, in order and normalised."""
        x = jnp.stack(self.tied(tuple(x), ties))
        order = self.order(x, box)
        return self.normalised(x if order is None else x[order])
