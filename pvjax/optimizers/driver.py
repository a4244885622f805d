"""The one loop that runs every optimiser."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pvjax.errors import InputError
from pvjax.optimizers.contract import Optimizer, Problem

Cost = Callable[[Array], Array]
STRETCH = 16  # generations scanned between two looks at whether a run has stopped


class Limits(NamedTuple):
    """When a run ends. With none set, after the optimiser's own number of generations."""

    generations: int | None = None
    max_evaluations: int | None = None
    patience: int | None = None
    tolerance: float = 0.0


class Trace(NamedTuple):
    """A run's last state, and its best cost and evaluations after each generation."""

    state: Any
    history: Array
    spent: Array


def make_problem(cost: Cost, lower: Array, upper: Array) -> Problem:
    def checked(points: Array) -> Array:
        costs = jnp.asarray(cost(points))
        if costs.shape != points.shape[:1]:
            raise InputError(
                f"cost must map points of shape {points.shape} to shape {points.shape[:1]}, "
                f"not {costs.shape}. Wrap a function of one point in jax.vmap."
            )
        costs = costs.astype(lower.dtype)
        return jnp.where(jnp.isfinite(costs), costs, jnp.inf)

    return Problem(checked, lower, upper, jnp.int32(0), jnp.zeros((), lower.dtype))


def dry_run(call: Callable[[Problem], Any], lower: Array, upper: Array) -> list[int]:
    """The size of each batch that `call(problem)` evaluates, found without running it."""
    sizes: list[int] = []

    def counting(points: Array) -> Array:
        sizes.append(len(points))
        return points[:, 0]

    jax.eval_shape(lambda: call(make_problem(counting, lower, upper)))
    return sizes


def _affordable(optimizer: Optimizer, problem: Problem, key: Array, budget: int) -> int:
    """How many generations a budget of evaluations pays for."""
    box = problem.lower, problem.upper
    first = sum(dry_run(lambda probe: optimizer.init(key, probe), *box))
    if first > budget:
        raise InputError(
            f"max_evaluations={budget} does not cover the first population of {optimizer.name} "
            f"({first} points). Raise it, or use a smaller population."
        )
    if optimizer.pace:
        pace = optimizer.pace(len(problem.lower))
    else:
        sizes = dry_run(lambda probe: optimizer.step(key, optimizer.init(key, probe), probe), *box)
        pace = sum(sizes) - first
    return math.ceil((budget - first) / max(pace, 1))


def drive(problem: Problem, optimizer: Optimizer, key: Array, limits: Limits) -> Trace:
    """Scan `optimizer.step`. Under `vmap`, stopped runs stay frozen until all have stopped."""
    budget, patience = limits.max_evaluations, limits.patience
    total = optimizer.generations if limits.generations is None else limits.generations
    if budget is not None:
        affordable = _affordable(optimizer, problem, key, budget)
        chosen = limits.generations is not None or "generations" in optimizer.settings
        total = min(total, affordable) if chosen else affordable
    keys = jax.random.split(key, total + 1) if total else key[None]
    state = optimizer.init(keys[0], problem)
    if not all(hasattr(state, field) for field in ("x", "cost", "evaluations")):
        raise InputError("An optimiser's state needs the fields x, cost and evaluations.")
    if total == 0:
        return Trace(state, jnp.zeros(0, problem.lower.dtype), jnp.zeros(0, jnp.int32))

    opening = state.evaluations

    def advance(state: Any, t: Array) -> tuple[Any, tuple[Array, Array]]:
        progress = t.astype(problem.lower.dtype) / total
        if budget is not None and optimizer.least_pace:
            # Dearer generations end the run early, so its schedule must follow the budget.
            spent = (state.evaluations - opening) / jnp.maximum(budget - opening, 1)
            progress = jnp.maximum(progress, spent.astype(progress.dtype))
        now = problem._replace(generation=t, progress=progress)
        state = optimizer.step(keys[t + 1], state, now)
        return state, (state.cost, state.evaluations)

    if budget is None and patience is None:
        state, records = lax.scan(advance, state, jnp.arange(total, dtype=jnp.int32))
        return Trace(state, *records)

    def guarded(carry: Any, t: Array) -> tuple[Any, tuple[Array, Array]]:
        state, running, mark, idle = carry
        new, _ = advance(state, t)
        running &= t < total
        if budget is not None:
            running &= new.evaluations <= budget
        state = jax.tree.map(lambda a, b: jnp.where(running, a, b), new, state)
        improved = state.cost + limits.tolerance * jnp.abs(state.cost) < mark
        mark, idle = jnp.where(improved, state.cost, mark), jnp.where(improved, 0, idle + 1)
        if patience is not None:
            running &= idle < patience
        return (state, running, mark, idle), (state.cost, state.evaluations)

    def stretch(loop: Any) -> Any:
        t, carry, records = loop
        carry, new = lax.scan(guarded, carry, t + jnp.arange(STRETCH, dtype=jnp.int32))
        records = tuple(lax.dynamic_update_slice(a, b, (t,)) for a, b in zip(records, new))
        return t + STRETCH, carry, records

    blank = tuple(jnp.full(total + STRETCH, x) for x in (state.cost, state.evaluations))
    first = (jnp.int32(0), (state, jnp.array(True), state.cost, jnp.int32(0)), blank)
    end, (state, *_), (history, spent) = lax.while_loop(lambda loop: loop[1][1], stretch, first)
    ran = jnp.arange(total) < end
    history = jnp.where(ran, history[:total], state.cost)
    return Trace(state, history, jnp.where(ran, spent[:total], state.evaluations))
