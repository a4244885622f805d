"""What every circuit provides, and what follows from that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike
from jaxtyping import Float
from pvjax_kernels.roots import implicit, value_and_slope

from pvjax.errors import InputError
from pvjax.models.parameters import Box, Circuit, Kind, Range, Scales, Traits
from pvjax.models.parts import Parts

Values = Mapping[str, ArrayLike]


class KeyPoints(NamedTuple):
    """Short circuit, open circuit and the maximum power point, in V, A and W."""

    i_sc: Float[Any, "..."]
    v_oc: Float[Any, "..."]
    i_mp: Float[Any, "..."]
    v_mp: Float[Any, "..."]
    p_mp: Float[Any, "..."]
    fill_factor: Float[Any, "..."]


class Equations(NamedTuple):
    """A circuit's equations: elementwise functions whose last argument is a `Circuit`."""

    current: Callable[[Array, Circuit], Array]
    voltage: Callable[[Array, Circuit], Array]
    residual: Callable[[Array, Array, Circuit], Array]
    # Something of (V, I) that vanishes on the curve and is cheaper than `current`.
    mismatch: Callable[[Array, Array, Circuit], Array] | None = None
    lber: Callable[[Array, Array, Circuit], Array] | None = None
    # The voltages, on a first axis, that part the maxima of the power, if it can have several.
    kinks: Callable[[Circuit], Array] | None = None
    # The voltage of most power, given Voc, if there is a quicker way to it than a grid.
    peak: Callable[[Circuit, Array], Array] | None = None

    def key_points(self, circuit: Circuit) -> KeyPoints:
        zero = jnp.zeros(jnp.broadcast_shapes(*map(jnp.shape, circuit)), jnp.result_type(*circuit))
        v_oc = jnp.maximum(self.voltage(zero, circuit), 0)

        def power_slope(v: Array, circuit: Circuit) -> Array:
            return value_and_slope(lambda v: v * self.current(v, circuit), v)[1]

        v_mp = implicit(
            power_slope, lambda c: self.peak_voltage(c, lax.stop_gradient(v_oc)), circuit
        )
        i_sc, i_mp = self.current(jnp.stack([zero, v_mp]), tuple(x[None] for x in circuit))
        rectangle = i_sc * v_oc
        fill_factor = v_mp * i_mp / jnp.where(rectangle > 0, rectangle, 1)
        return KeyPoints(i_sc, v_oc, i_mp, v_mp, v_mp * i_mp, fill_factor)

    def peak_voltage(self, circuit: Circuit, v_oc: Array) -> Array:
        """The voltage of most power."""
        if self.peak is not None:
            return self.peak(circuit, v_oc)
        if self.kinks is None:
            return self._peak_between(circuit, 0 * v_oc, v_oc)
        # Cells in breakdown can make two maxima between two kinks, so the thirds part them too.
        cuts = jnp.concatenate([self.kinks(circuit), jnp.stack([v_oc / 3, 2 * v_oc / 3])])
        inner = jnp.clip(jnp.sort(cuts, axis=0), 0, v_oc[None])
        edges, each = jnp.concatenate([inner, v_oc[None]]), tuple(x[None] for x in circuit)
        peaks = self._peak_between(each, edges[:-1], edges[1:])
        best = jnp.argmax(peaks * self.current(peaks, each), axis=0)
        return jnp.take_along_axis(peaks, best[None], axis=0)[0]

    def _peak_between(self, circuit: Circuit, start: Array, end: Array) -> Array:
        """By ever finer grids, since an S-shaped curve can have two maxima."""
        size = 16
        grid = jnp.arange(size, dtype=end.dtype).reshape((size,) + (1,) * end.ndim)

        def zoom(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            low, spacing, _ = state
            v = low[None] + grid * spacing[None]
            power = v * self.current(v, tuple(x[None] for x in circuit))
            best = jnp.clip(jnp.argmax(power, axis=0), 1, size - 2).astype(v.dtype)
            around = best[None] + grid[:3] - 1
            left, top, right = jnp.take_along_axis(power, around.astype(int), axis=0, mode="clip")
            bend = 2 * top - left - right
            vertex = best + jnp.clip(jnp.where(bend > 0, (right - left) / (2 * bend), 0), -1, 1)
            return low + (best - 1) * spacing, spacing * 2 / (size - 1), low + vertex * spacing

        # Past this many, rounding would hide the parabola's curvature.
        zooms = 6 if end.dtype == jnp.float64 else 3
        return lax.fori_loop(0, zooms, zoom, (start, (end - start) / (size - 1), end))[2]


class Clues(NamedTuple):
    """What a guess can go by: a sample of a curve that is scaled to 1 V and 1 A, and its box."""

    voltage: Float[Array, " points"]
    current: Float[Array, " points"]
    weight: Float[Array, " points"]  # 0 for padding
    traits: Traits
    box: Box
    exploring: Array  # whether a first guess has failed, so that this one should differ from it


class Recipe(NamedTuple):
    """How the default solver searches a model."""

    linear: tuple[str, ...] = ()  # parameters in which the residual is linear
    population: int = 8  # of the search over the other parameters, for each start, if no guess
    starts: int = 1  # local descents, which all take `steps` steps
    steps: int = 5
    final_steps: int = 0  # further steps for the best few
    points: int = 128  # each curve is thinned or padded to this many for the search
    held: tuple[str, ...] = ()  # parameters that keep their random start until the final steps
    # Improves a random start, given the uniform numbers that it was drawn from.
    guess: Callable[[Circuit, Array, Clues], Circuit] | None = None
    # Makes the last starts from the best point so far, a place in 0…1, and the likely box.
    vary: Callable[[Circuit, Array, Circuit, Circuit], Circuit] | None = None
    projects: bool = False  # whether the linear parameters are solved for again after each step
    tolerance: float = 1e-11  # of the cost: the refinement ends where a step would gain less
    effort: int = 1  # the cost of the exact current, roughly, over that of a few diodes
    is_rugged: bool = False  # whether wrong optima fit nearly as well, so any misfit is suspect


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """An equivalent circuit. Its methods are pure JAX functions that broadcast their arguments.

    `parameters` maps each of `parameter_names` to a value in A, V or Ω, and `thermal_voltage`
    is Ns·kT/q in V. Generated current is positive. Results follow the arguments' dtype.
    """

    name: str
    summary: str
    kinds: Mapping[str, Kind]
    equations: Equations
    box: Callable[[Traits], tuple[Range, ...]]
    recipe: Recipe
    parts: Parts = field(default_factory=Parts)
    explains: str = ""  # the shape that model="auto" tries it on; "" is a concave curve
    # A start for model="auto", from a single diode's fitted values and its Voc.
    from_one_diode: Callable[[Mapping[str, Any], Any], dict[str, Any]] | None = None
    is_usual: bool = False  # whether model="auto" tries it first, and may stop there
    in_volts: bool = False  # whether its equation names a volt, so that voltages are not scaled
    defaults: Mapping[str, float] = field(default_factory=dict)  # for values that are not given
    added: tuple[str, ...] = ()  # since the model's first release; each needs a default
    held: tuple[str, ...] = ()  # at their defaults in a fit, unless they are bounded or fixed
    # Further columns, from the fitted values, the cells in series and the absorber's thickness.
    derived: Callable[[Mapping[str, Any], Any, float | None], dict[str, Any]] | None = None
    groups: int = 0  # of cells in series, if the model has any
    with_groups: Callable[[int], "Model"] | None = None  # the model for another number of them

    def __repr__(self) -> str:
        return f"pvjax.models.{self.name}" + (f".with_groups({self.groups})" if self.groups else "")

    @property
    def circuit_names(self) -> tuple[str, ...]:
        """The parameters in the order of a circuit's values."""
        return tuple(self.kinds)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The same in their public order, which users pair with their own lists of values."""
        return (*(name for name in self.kinds if name not in self.added), *self.added)

    def current(self, voltage: ArrayLike, parameters: Values, thermal_voltage: ArrayLike) -> Array:
        """The exact current at each voltage."""
        (v,), circuit = self._prepare(parameters, thermal_voltage, voltage)
        return self.equations.current(v, circuit)

    def voltage(self, current: ArrayLike, parameters: Values, thermal_voltage: ArrayLike) -> Array:
        """The exact voltage at each current."""
        (i,), circuit = self._prepare(parameters, thermal_voltage, current)
        return self.equations.voltage(i, circuit)

    def residual(
        self, voltage: ArrayLike, current: ArrayLike, parameters: Values, thermal_voltage: ArrayLike
    ) -> Array:
        """The circuit equation's imbalance, in A, with both measurements put in."""
        (v, i), circuit = self._prepare(parameters, thermal_voltage, voltage, current)
        return self.equations.residual(v, i, circuit)

    def key_points(self, parameters: Values, thermal_voltage: ArrayLike) -> KeyPoints:
        """`i_sc`, `v_oc`, `i_mp`, `v_mp`, `p_mp` and `fill_factor`."""
        return self.equations.key_points(self._prepare(parameters, thermal_voltage)[1])

    def _prepare(self, parameters: Values, thermal: Any, *data: Any) -> tuple[Circuit, Circuit]:
        parameters = {**self.defaults, **{n: parameters[n] for n in self.kinds if n in parameters}}
        if missing := [name for name in self.kinds if name not in parameters]:
            raise InputError(f"{self.name} also needs a value for: {', '.join(missing)}.")
        given = [jnp.asarray(x) for x in (thermal, *data, *(parameters[n] for n in self.kinds))]
        dtype = jnp.result_type(*given, float)
        thermal, *rest = jnp.broadcast_arrays(*(x.astype(dtype) for x in given))
        return tuple(rest[: len(data)]), encode(self, rest[len(data) :], Scales(1, 1, thermal))


def of_kind(model: Model, *kinds: Kind) -> np.ndarray:
    """A mask of the model's parameters that are of one of these kinds."""
    return np.array([kind in kinds for kind in model.kinds.values()])


def encode(model: Model, values: Any, scales: Scales) -> Circuit:
    """The circuit for physical parameter values, given in the model's order."""
    return tuple(kind.encode(x, scales) for kind, x in zip(model.kinds.values(), values))


def decode(model: Model, circuit: Any, scales: Scales) -> Array:
    """The physical parameter values of a circuit, stacked on a first axis."""
    return jnp.stack([kind.decode(x, scales) for kind, x in zip(model.kinds.values(), circuit)])
