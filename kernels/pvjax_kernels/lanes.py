"""Loops and branches for a function of one row that will run under `vmap`, a row in each lane.

Under plain `vmap` every lane pays for a branch that one lane takes, and waits for the slowest
loop. Here the lanes that have work left are gathered, a few at a time, and the others rest.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Bool, Float, Int, Shaped

State = TypeVar("State")
FEW_LANES = 512  # up to this many, comparing with every lane is quicker than a binary search


class Layout(NamedTuple):
    """How a tree of arrays lies along one row of a float64 matrix. Any int32 fits exactly."""

    structure: Any
    shapes: tuple[tuple[tuple[int, ...], np.dtype], ...]

    @classmethod
    def of(cls, rows: Any) -> "Layout":
        leaves, structure = jax.tree.flatten(rows)
        return cls(structure, tuple((x.shape[1:], x.dtype) for x in leaves))

    @property
    def width(self) -> int:
        return sum(math.prod(shape) for shape, _ in self.shapes)

    def split(self, matrix: Float[Any, "rows width"]) -> Any:
        """The tree that a NumPy or JAX matrix holds."""
        leaves, first = [], 0
        for shape, dtype in self.shapes:
            last = first + math.prod(shape)
            columns = matrix[:, first:last].reshape(len(matrix), *shape)
            leaves.append(columns.astype(dtype, copy=False))
            first = last
        return self.structure.unflatten(leaves)


def as_matrix(rows: Any) -> Float[Array, "rows width"]:
    """The inverse of `Layout.split`."""
    # The barrier keeps the packing out of the loops that do the work.
    leaves = lax.optimization_barrier(jax.tree.leaves(rows))
    return lax.concatenate([x.reshape(len(x), -1).astype(float) for x in leaves], 1)


def lanes_last(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make `vmap` put its axis last, so that a CPU's vectors run across the lanes.

    `function` must take any axes after its arguments' own, and close over no traced value.
    """
    wrapped = custom_vmap(function)

    @wrapped.def_vmap
    def rule(size: int, batched: list[bool], *arguments: Array) -> tuple[Any, Any]:
        last = (
            jnp.moveaxis(x, 0, -1) if moved else jnp.broadcast_to(x[..., None], (*x.shape, size))
            for x, moved in zip(arguments, batched)
        )
        result = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), wrapped(*last))
        return result, jax.tree.map(lambda _: True, result)

    return wrapped


@custom_vmap
def largest_of_lanes(x: Shaped[Array, ""]) -> Shaped[Array, ""]:
    """The largest x of any lane, as one value that they all share."""
    return x


@largest_of_lanes.def_vmap
def _largest_of_lanes_rule(size: int, batched: list[bool], x: Array) -> tuple[Array, bool]:
    return largest_of_lanes(jnp.max(x, axis=0)), False


def _with_explicit_closure(
    function: Callable[[State], State], state: State
) -> tuple[Callable[[list[Array], State], State], list[Array]]:
    """`function` with the traced values that it closes over as a first argument, and those."""
    traced = jax.make_jaxpr(function)(state)
    is_traced = [isinstance(x, jax.core.Tracer) for x in traced.consts]
    constants = [None if moving else x for x, moving in zip(traced.consts, is_traced)]
    jaxpr, structure = traced.jaxpr, jax.tree.structure(state)

    @jax.jit
    def explicit(closure: list[Array], state: State) -> State:
        given = iter(closure)
        values = [next(given) if moving else x for x, moving in zip(constants, is_traced)]
        run = jaxpr_as_fun(ClosedJaxpr(jaxpr, values))
        return jax.tree.unflatten(structure, run(*jax.tree.leaves(state)))

    return explicit, [x for x, moving in zip(traced.consts, is_traced) if moving]


def _first_running(
    running: Bool[Array, " lanes"], together: int
) -> tuple[Int[Array, " together"], Int[Array, " lanes"]]:
    """The first lanes that run, with the last of them repeated if there are too few.

    Also gives each lane's place among those that run, and `together` or more for the others.
    """
    so_far = jnp.cumsum(running, dtype=jnp.int32)
    wanted = jnp.minimum(lax.iota(jnp.int32, together) + 1, so_far[-1])
    method = "compare_all" if len(running) <= FEW_LANES else "scan_unrolled"
    lane = jnp.searchsorted(so_far, wanted, method=method).astype(jnp.int32)
    # Without the barrier, these would be worked out again for each number that is gathered.
    return lax.optimization_barrier((lane, jnp.where(running, so_far - 1, together)))


def _in_turns(
    step: Callable[[list[Array], Any], Any],
    closure: list[Array],
    axes: list[int | None],
    loop: tuple[Array, State],
    together: int,
) -> State:
    """Step some of the running lanes at a time until none runs. `loop` starts with which do."""
    own = [loop[0], *(x for x, axis in zip(closure, axes) if axis == 0)]
    inputs, each = as_matrix(own), jax.vmap(step, (axes, 0))

    def advance_some(states: Float[Array, "lanes width"]) -> Float[Array, "lanes width"]:
        lane, place = _first_running(states[:, 0] > 0, together)
        some_inputs, some_states = lax.optimization_barrier(
            [rows_of(inputs, lane), rows_of(states, lane)]
        )
        gathered = iter(Layout.of(own).split(some_inputs)[1:])
        values = [next(gathered) if axis == 0 else x for x, axis in zip(closure, axes)]
        advanced = as_matrix(each(values, Layout.of(loop).split(some_states)))
        # On a CPU, a gather and a choice are far quicker than a scatter.
        back = rows_of(lax.optimization_barrier(advanced), jnp.minimum(place, together - 1))
        return jnp.where((place < together)[:, None], lax.optimization_barrier(back), states)

    states = lax.while_loop(lambda states: jnp.any(states[:, 0] > 0), advance_some, as_matrix(loop))
    return Layout.of(loop).split(states)[1]


def repeat_while(
    running: Callable[[State], Bool[Array, ""]],
    advance: Callable[[State], State],
    state: State,
    together: int | None,
) -> State:
    """`lax.while_loop`. Under `vmap`, each turn advances `together` of the lanes that still run.

    With `together=None` all the lanes advance, as usual. Otherwise float64 must be enabled.
    """
    if together is None:
        return lax.while_loop(running, jax.jit(advance), state)

    def turn(loop: tuple[Array, State]) -> tuple[Array, State]:
        state = advance(loop[1])
        return running(state), state

    first = running(state), state
    step, closure = _with_explicit_closure(turn, first)

    def alone(closure: list[Array], loop: tuple[Array, State]) -> State:
        return lax.while_loop(lambda loop: loop[0], partial(step, closure), loop)[1]

    run = custom_vmap(alone)

    @run.def_vmap
    def rule(size: int, batched: list[Any], closure: list[Array], loop: Any) -> tuple[State, Any]:
        axes = [0 if moved else None for moved in batched[0]]
        loop = jax.tree.map(
            lambda x, moved: x if moved else lax.broadcast(x, [size]), loop, batched[1]
        )
        if together >= size:
            end = jax.vmap(alone, (axes, 0))(closure, loop)
        else:
            end = _in_turns(step, closure, axes, loop, together)
        return end, jax.tree.map(lambda _: True, end)

    return run(closure, first)


def rows_of(array: Array, index: Array) -> Array:
    """`array[index]`, for indices that are known to be within it."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def only_if(
    needed: Bool[Array, ""], function: Callable[[], State], otherwise: State, together: int | None
) -> State:
    """`function()` if it is needed. Under `vmap`, `together` of the lanes that need it at a time.

    With `together=None` every lane works it out, which suits a cheap function.
    """
    if together is None:
        return jax.tree.map(lambda a, b: jnp.where(needed, a, b), function(), otherwise)
    done = jnp.zeros((), bool)
    return repeat_while(
        lambda loop: loop[0], lambda _: (done, function()), (needed, otherwise), together
    )[1]
