"""Like groups of cells in series: their order, their shares, and merging those that look alike.

A merged group's coordinates are tied to those of its leader, and held so that they do not count.
"""

from collections.abc import Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from pvjax.errors import InputError
from pvjax.models import _single_diode as single_diode
from pvjax.models.parameters import Box, Circuit, Coordinates
from pvjax.models.parts import Flags, Parts, Seen, SimplerCircuit, Simplification, Ties

CLEAR = 0.02  # of the top current: two wide levels this far apart need no trial to be kept
WIDE = 0.4  # of an equal share; a narrower level is a sliver
LEAST_GAIN = 1.1  # in the error: less is not worth another level
LEAST_SLIVER_GAIN = 3  # the same for a sliver, which gains less than this by rounding off a kink
LEAST_LIGHT_GAIN = 1.5  # for unseen light: a module's own slight mismatch gains less
FAR_ABOVE = 1.05  # times the top current: more than a shunt takes before the sweep's first point
LEAST_IDEALITY = 0.9  # of whole silicon cells, which is 1, less a margin for the fit
LEAST_CELL_VOLTAGE = 0.52  # V at 25 °C: a working cell's Voc is higher, and 2/3 of any is lower
MOST_CELL_VOLTAGE = 0.78  # V: that of the best silicon cells, on a cool day
LOOSE_LOSS = 0.01  # a standard error: two of them are the two points that matter to a user
COOLING = 0.0022  # V/K, that a silicon cell's Voc falls by as it warms


def _one_level_fewer(
    values: Float[np.ndarray, "4 groups"], label: Int[np.ndarray, " groups"]
) -> tuple[Float[np.ndarray, "4 groups"], Int[np.ndarray, " groups"]]:
    """Join the two most alike levels of one fit, and deal the groups out to levels by their shares.

    `values` has the photocurrents, falling, then the shares, shunts and shaded fractions. Groups on
    one level have one `label`. Returns the new values, and the first group of each group's level.
    """
    firsts = np.flatnonzero(np.diff(label, prepend=-1))
    sizes = np.diff(firsts, append=len(label))
    level, width, shunt = values[0, firsts], values[1, firsts] * sizes, values[2, firsts] / sizes
    shaded, gaps = values[3, firsts], np.abs(np.diff(level))
    if width.min() * len(label) < WIDE * width.sum():  # a sliver goes, however far off it is
        sliver = np.argmin(width)
        gaps[np.abs(np.arange(len(gaps)) + 0.5 - sliver) > 1] = np.inf
    pair = np.argmin(gaps) + np.arange(2)
    lost, kept = pair[np.argsort(width[pair])]
    shunt[kept] *= width[kept] / width[pair].sum()
    width[kept] = width[pair].sum()
    level, width, shunt, shaded = np.delete([level, width, shunt, shaded], lost, axis=1)
    counts = np.ones(len(level), int)
    for _ in range(len(label) - len(level)):
        counts[np.argmax(width / (counts + 0.5))] += 1
    joined = np.repeat([level, width / counts, shunt * counts, shaded], counts, axis=1)
    return joined, np.repeat(np.cumsum(counts) - counts, counts)


class SeriesGroups(Parts):
    """`names` are a model's parameters. They end with those of the groups, kind by kind."""

    warning = "merged_groups"
    reports_simpler = True
    significance = 28.0  # 7 for each of its parameters: a free level may settle on a bump of noise
    exact = 1e-6  # about where the descent ends, with points on a kink
    figure_names = ("mismatch_loss",)

    def __init__(self, names: Sequence[str], count: int) -> None:
        self.count = count
        self.places = np.arange(len(names) - 4 * count, len(names)).reshape(4, count)
        self.level, self.share, self.shunt, self.shaded = self.places
        self.is_share = np.isin(np.arange(len(names)), self.share)
        self.levels = tuple(names[k] for k in self.level)
        self.share_names = tuple(names[k] for k in self.share)
        self.light = names.index("photocurrent_unshaded")
        self.diode = np.array([names.index("saturation_current"), names.index("ideality_factor")])
        self.series = np.array([names.index(f"resistance_{x}") for x in ("series", "external")])
        self.incidental = ("breakdown_voltage", *(names[k] for k in self.shaded))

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
        """With shares that add up to 1. All the cells of an unshaded group are on its level."""
        light = jnp.maximum(x[self.light], jnp.max(x[self.level]))
        shaded = jnp.where(x[self.level] == light, 1, x[self.shaded])
        x = x.at[self.light].set(light).at[self.shaded].set(shaded)
        return jnp.where(self.is_share, x / jnp.sum(x[self.share]), x)

    def in_box(self, x: Float[np.ndarray, "curves parameters"], box: Box) -> np.ndarray:
        """With the first share where the box holds it."""
        first = self.share[:1]
        return np.where(self.is_share, x * box.lower[:, first] / x[:, first], x)

    def with_errors(self, free: Flags, singular: Flags, ties: Ties) -> tuple[Flags, Flags]:
        """Every share moves if any does, and of tied shares only the total shows."""
        is_tied = jnp.sum(ties[:, None] == ties[None], axis=1) > 1
        singular |= self.is_share & is_tied
        return jnp.where(self.is_share, jnp.any(free[self.share]), free) | singular, singular

    def figures(self, power: Array, x: Coordinates) -> dict[str, Array]:
        """The share of the power that is lost, against one diode with the most light."""
        level, share, shunt, shaded = x[self.places]
        ohms = 1 / (shunt + jnp.finfo(x.dtype).eps)
        each = (ohms / (share * shaded))[jnp.argmax(level)]  # as if all cells were unshaded ones
        leak = 1 / jnp.sum(ohms + share * (1 - shaded) * each)
        (log_i0, rate), series = x[self.diode], x[self.series].sum()
        even = x[self.light], log_i0, series, leak, rate
        still = lax.stop_gradient(even)  # the power is level at its peak
        v_mp = single_diode.peak(still, single_diode.voltage(0 * rate, still))
        unshaded = v_mp * single_diode.current(v_mp, even)
        return {"mismatch_loss": jnp.maximum(1 - power / unshaded, 0)}

    def doubts(self, values: Mapping[str, np.ndarray], seen: Seen) -> dict[str, np.ndarray]:
        """A curve shows neither a dark substring nor light that no whole substring has.

        The first leaves too little voltage for the cells. The second calls for a level that the
        current never reaches, or leaves the top knee sharper than that of whole cells, or leaves
        a curve with no step that even light does not explain.
        """
        ideality = values["ideality_factor"] + 2 * np.fmax(values["ideality_factor_stderr"], 0)
        least = LEAST_CELL_VOLTAGE - COOLING * (seen.temp_cell - 25)
        is_dark = seen.v_oc < least * seen.cells
        is_counted = ~np.isnan(seen.cells)
        each = ideality / np.where(is_counted, 1, seen.v_oc / MOST_CELL_VOLTAGE)
        is_sharp = (each < LEAST_IDEALITY) & ~is_dark
        is_above = values["photocurrent_unshaded"] > FAR_ABOVE * seen.top
        lowest = np.min([values[name] for name in self.levels], axis=0)
        is_misshapen = (lowest > (1 - CLEAR) * values["photocurrent_unshaded"]) & ~seen.is_explained
        is_unseen = is_sharp | is_above | (is_misshapen & ~is_dark)
        is_loose = ~(values["mismatch_loss_stderr"] <= LOOSE_LOSS)
        return {
            "dark_substring": is_dark,
            "unseen_light": is_unseen,
            "unidentified:mismatch_loss": is_loose & ~(is_dark | is_unseen),
        }

    def simplifications(self, by_least_squares: bool) -> tuple[Simplification, ...]:
        return (
            Simplification(self._in_seen_light, 1, is_remarkable=False),
            Simplification(self._with_fewer_levels, self.count - 1),
        )

    def _in_seen_light(
        self, x: Float[np.ndarray, "curves parameters"], box: Box, ties: Ties
    ) -> SimplerCircuit:
        """No cell has more light than the brightest group, which is then unshaded."""
        rows, brightest = np.arange(len(x)), self.level[np.argmax(x[:, self.level], axis=1)]
        is_free = box.lower[:, self.light] < box.upper[:, self.light]
        worth_trying = is_free & (ties[:, self.light] == self.light)
        start, ties = x.copy(), ties.copy()
        start[:, self.light], ties[:, self.light] = x[rows, brightest], brightest
        held, least_gain = ties != np.arange(x.shape[1]), np.full(len(x), LEAST_LIGHT_GAIN)
        return SimplerCircuit(worth_trying, np.clip(start, *box), held, ties, least_gain)

    def _are_alike(self, box: Box) -> Bool[np.ndarray, " curves"]:
        """Groups that the user has given different bounds or shares cannot be merged."""
        ends = np.array(box)[:, :, self.places]
        same = np.all(ends == ends[..., :1], axis=(0, 3))
        same[:, 1] |= (box.lower < box.upper)[:, self.share].any(axis=1)
        return same.all(axis=1)

    def _with_fewer_levels(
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
        ties[ties[:, self.light] != self.light, self.light] = self.level[0]  # now the brightest
        held = ties != np.arange(x.shape[1])
        least_gain = np.where(sliver, LEAST_SLIVER_GAIN, LEAST_GAIN)
        return SimplerCircuit(worth_trying, np.clip(start, *box), held, ties, least_gain)

    def is_physical(
        self, in_range: Bool[np.ndarray, " curves"], on_bound: Bool[np.ndarray, " curves"]
    ) -> Bool[np.ndarray, " curves"]:
        """Always: no other circuit has steps, whatever the stated cells make of the ideality."""
        return np.ones_like(in_range)
