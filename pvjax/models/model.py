"""What every circuit provides, and what follows from that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike
from pvjax_kernels.roots import find_root, value_and_slope

from pvjax.errors import InputError
from pvjax.models.parameters import Kind, Range, Scales, Traits

Circuit = tuple[Array, ...]  # one coordinate for each parameter, in the model's order
Values = Mapping[str, ArrayLike]


class KeyPoints(NamedTuple):
    i_sc: Array
    v_oc: Array
    i_mp: Array
    v_mp: Array
    p_mp: Array
    fill_factor: Array


class Equations(NamedTuple):
    """A circuit's equations: elementwise functions whose last argument is a `Circuit`."""

    current: Callable[[Array, Circuit], Array]
    voltage: Callable[[Array, Circuit], Array]
    residual: Callable[[Array, Array, Circuit], Array]
    # Something of (V, I) that vanishes on the curve and is cheaper than `current`.
    mismatch: Callable[[Array, Array, Circuit], Array] | None = None
    lber: Callable[[Array, Array, Circuit], Array] | None = None

    def key_points(self, circuit: Circuit) -> KeyPoints:
        zero = jnp.zeros(jnp.broadcast_shapes(*map(jnp.shape, circuit)), jnp.result_type(*circuit))
        v_oc = jnp.maximum(self.voltage(zero, circuit), 0)

        def power_loss(v: Array, circuit: Circuit) -> Array:
            return -value_and_slope(lambda v: v * self.current(v, circuit), v)[1]

        # An S-shaped curve can have two maxima, so a grid picks the one to refine.
        cells = 12
        spacing = lax.stop_gradient(v_oc) / cells
        grid = jnp.arange(cells, dtype=zero.dtype).reshape((cells,) + (1,) * zero.ndim)
        on_grid = self.current(grid * spacing[None], tuple(x[None] for x in circuit))
        best = jnp.maximum(jnp.argmax(grid * on_grid, axis=0), 1).astype(zero.dtype)
        v_mp = find_root(power_loss, (best - 1) * spacing, (best + 1) * spacing, circuit, steps=10)
        i_sc, i_mp = on_grid[0], self.current(v_mp, circuit)
        rectangle = i_sc * v_oc
        fill_factor = v_mp * i_mp / jnp.where(rectangle > 0, rectangle, 1)
        return KeyPoints(i_sc, v_oc, i_mp, v_mp, v_mp * i_mp, fill_factor)


class Recipe(NamedTuple):
    """How the default solver searches a model."""

    linear: tuple[str, ...] = ()  # parameters in which the residual is linear
    population: int = 8
    generations: int = 1
    # The local searches, as rounds of (how many go on, Levenberg–Marquardt steps).
    rounds: tuple[tuple[int, int], ...] = ((1, 4),)
    points: int = 128  # a longer curve is thinned to this many for the search
    # Improves a random start, given the uniform numbers that it was drawn from.
    adjust: Callable[[Circuit, Array, Traits], Circuit] | None = None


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
    # Two diodes that can swap places, each as (saturation current, ideality factor).
    twins: tuple[tuple[str, str], tuple[str, str]] | None = None

    def __repr__(self) -> str:
        return f"pvjax.models.{self.name}"

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self.kinds)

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
        if missing := [name for name in self.kinds if name not in parameters]:
            raise InputError(f"{self.name} also needs a value for: {', '.join(missing)}.")
        given = [jnp.asarray(x) for x in (thermal, *data, *(parameters[n] for n in self.kinds))]
        dtype = jnp.result_type(*given, float)
        thermal, *rest = jnp.broadcast_arrays(*(x.astype(dtype) for x in given))
        return tuple(rest[: len(data)]), encode(self, rest[len(data) :], Scales(1, 1, thermal))


def encode(model: Model, values: Any, scales: Scales) -> Circuit:
    """The circuit for physical parameter values, given in the model's order."""
    return tuple(kind.encode(x, scales) for kind, x in zip(model.kinds.values(), values))


def decode(model: Model, circuit: Any, scales: Scales) -> Array:
    """The physical parameter values of a circuit, stacked on a first axis."""
    return jnp.stack([kind.decode(x, scales) for kind, x in zip(model.kinds.values(), circuit)])
