"""Like groups of cells in series: their order, their shares, and merging those that look alike.

A merged group's coordinates are tied to those of its leader, and held so that they do not count.
"""

from collections.abc import Callable, Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from pvjax.errors import InputError
from pvjax.models.parameters import Box, Circuit, Coordinates
from pvjax.models.parts import Flags, Parts, SimplerCircuit, Ties

CLEAR = 0.02  # of the top current: two wide levels this far apart need no trial to be kept
WIDE = 0.4  # of an equal share; a narrower level is a sliver
LEAST_GAIN = 1.1  # in the error: less is not worth another level
LEAST_SLIVER_GAIN = 3  # the same for a sliver, which gains less than this by rounding off a kink


def _one_level_fewer(
    values: Float[np.ndarray, "3 groups"], label: Int[np.ndarray, " groups"]
) -> tuple[Float[np.ndarray, "3 groups"], Int[np.ndarray, " groups"]]:
    """Join the two most alike levels of one fit, and deal the groups out to levels by their shares.

    `values` has the photocurrents, falling, then the shares and the shunts. Groups on one level
    have one `label`. Returns the new values, and the first group of each group's level.
    """
    firsts = np.flatnonzero(np.diff(label, prepend=-1))
    sizes = np.diff(firsts, append=len(label))
    level, width, shunt = values[0, firsts], values[1, firsts] * sizes, values[2, firsts] / sizes
    gaps = np.abs(np.diff(level))
    if width.min() * len(label) < WIDE * width.sum():  # a sliver goes, however far off it is
        sliver = np.argmin(width)
        gaps[np.abs(np.arange(len(gaps)) + 0.5 - sliver) > 1] = np.inf
    pair = np.argmin(gaps) + np.arange(2)
    lost, kept = pair[np.argsort(width[pair])]
    shunt[kept] *= width[kept] / width[pair].sum()
    width[kept] = width[pair].sum()
    level, width, shunt = np.delete([level, width, shunt], lost, axis=1)
    counts = np.ones(len(level), int)
    for _ in range(len(label) - len(level)):
        counts[np.argmax(width / (counts + 0.5))] += 1
    joined = np.repeat([level, width / counts, shunt * counts], counts, axis=1)
    return joined, np.repeat(np.cumsum(counts) - counts, counts)


class SeriesGroups(Parts):
    """`names` are a model's parameters. They end with every group's photocurrent, share, shunt."""

    warning = "merged_groups"
    reports_simpler = True
    significance = 21.0  # 7 for each of its parameters: a free level may settle on a bump of noise
    exact = 1e-6  # about where the descent ends, with points on a kink
    figure_names = ("mismatch_loss",)

    def __init__(self, names: Sequence[str], count: int) -> None:
        self.count = count
        self.places = np.arange(len(names) - 3 * count, len(names)).reshape(3, count)
        self.level, self.share, self.shunt = self.places
        self.is_share = np.isin(np.arange(len(names)), self.share)
        self.levels = tuple(names[k] for k in self.level)
        self.share_names = tuple(names[k] for k in self.share)

    def check_limits(self, limits: Mapping[str, tuple[float, float]]) -> None:
        shares = [limits.get(name) for name in self.share_names]
        if any(shares) and not all(ends and 0 < ends[0] == ends[1] for ends in shares):
            raise InputError("The shares add up to 1, so fix all of them above 0, or limit none.")

    def tied(self, circuit: Circuit, ties: Ties) -> Circuit:
        taken = ties[:, None] == jnp.arange(len(circuit))[None]
        return tuple(jnp.where(taken, jnp.stack(circuit)[None], 0).sum(axis=1))

    def order(self, x: Coordinates, box: Box) -> Int[Array, " parameters"]:
        """By falling photocurrent, if the box allows."""
        same = jnp.arange(len(x))
        falling = self.places[:, :1] + jnp.argsort(-x[self.level], stable=True)[None]
        order = jnp.concatenate([same[: self.level[0]], falling.ravel()])
        inside = (x[order] >= box.lower) & (x[order] <= box.upper)
        # Free shares count only relative to each other, so their box does not matter.
        relative = self.is_share & jnp.any((box.lower < box.upper)[self.share])
        return jnp.where(jnp.all(inside | relative), order, same)

    def normalised(self, x: Coordinates) -> Coordinates:
        """With shares that add up to 1."""
        return jnp.where(self.is_share, x / jnp.sum(x[self.share]), x)

    def with_errors(self, free: Flags, singular: Flags, ties: Ties) -> tuple[Flags, Flags]:
        """Every share moves if any does, and of tied shares only the total shows."""
        is_tied = jnp.sum(ties[:, None] == ties[None], axis=1) > 1
        singular |= self.is_share & is_tied
        return jnp.where(self.is_share, jnp.any(free[self.share]), free) | singular, singular

    def figures(self, power: Callable[[Circuit], Array], x: Coordinates) -> dict[str, Array]:
        """The share of the power that is lost, against every group having the most light."""
        even = x.at[self.level].set(jnp.max(x[self.level]))
        shaded, unshaded = power(tuple(jnp.stack([x, even], axis=1)))
        return {"mismatch_loss": jnp.maximum(1 - shaded / unshaded, 0)}

    def simplifications(self, by_least_squares: bool) -> int:
        return self.count - 1

    def _are_alike(self, box: Box) -> Bool[np.ndarray, " curves"]:
        """Groups that the user has given different bounds or shares cannot be merged."""
        ends = np.array(box)[:, :, self.places]
        same = np.all(ends == ends[..., :1], axis=(0, 3))
        same[:, 1] |= (box.lower < box.upper)[:, self.share].any(axis=1)
        return same.all(axis=1)

    def simpler(
        self, x: Float[np.ndarray, "curves parameters"], box: Box, ties: Ties
    ) -> SimplerCircuit:
        """One level fewer, where two are close together or one is a sliver."""
        falling = np.argsort(-x[:, self.level], axis=1, stable=True)
        values = np.take_along_axis(x[:, self.places], falling[:, None], axis=2)
        label = np.take_along_axis(ties[:, self.level], falling, axis=1)
        level, share = values[:, 0], values[:, 1]
        merged = np.diff(label) == 0
        close = np.any((-np.diff(level) <= CLEAR) & ~merged, axis=1)
        sliver = np.any(share * self.count <= WIDE * share.sum(axis=1, keepdims=True), axis=1)
        worth_trying = (close | sliver) & ~merged.all(axis=1) & self._are_alike(box)

        start, ties = x.copy(), ties.copy()
        for k in np.flatnonzero(worth_trying):
            joined, leader = _one_level_fewer(values[k], label[k])
            joined[1] *= x[k, self.share[0]] / joined[1, 0]  # the box holds the first share
            start[k, self.places], ties[k, self.places] = joined, self.places[:, leader]
        held = ties != np.arange(x.shape[1])
        least_gain = np.where(sliver, LEAST_SLIVER_GAIN, LEAST_GAIN)
        return SimplerCircuit(worth_trying, np.clip(start, *box), held, ties, least_gain)

    def is_physical(
        self, in_range: Bool[np.ndarray, " curves"], on_bound: Bool[np.ndarray, " curves"]
    ) -> Bool[np.ndarray, " curves"]:
        """Always: one shaded cell makes a knee sharper than any whole group's diode."""
        return np.ones_like(in_range)
