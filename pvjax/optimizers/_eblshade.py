"""EBLSHADE. Mohamed, Hadi & Jambi, Swarm Evol. Comput. 50 (2019) 100455."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pvjax.errors import whole_number
from pvjax.optimizers import operators as op
from pvjax.optimizers.contract import Optimizer, Problem, State, named
from pvjax.optimizers.draws import Draws

ENDED = -1.0  # in the CR memory: this slot gives CR = 0 from now on
LAST = 2**30  # the sort key of an empty slot; those of the others are random and below it


class Extra(NamedTuple):
    memory: Array  # rows of (F, CR, chance of rule A)
    position: Array
    archive: Array
    archived: Array


def ordered_mutants(x: Array, f: Array, three: Array) -> Array:
    """Rule B, for a population sorted by cost and three indices for each member."""
    cheapest, dearest = jnp.min(three, axis=0), jnp.max(three, axis=0)
    middle = jnp.sum(three, axis=0) - cheapest - dearest
    return x + f * (op.pick(x, cheapest) - x) + f * (op.pick(x, middle) - op.pick(x, dearest))


def remember(
    extra: Extra, f: Array, cr: Array, rule_a: Array, gain: Array, retire: bool = True
) -> Extra:
    old_f, old_cr, old_share = extra.memory[extra.position]
    new_cr = op.lehmer_mean(cr, gain, ENDED if retire else 0)
    new_cr = jnp.where(old_cr == ENDED, ENDED, new_cr)
    share = jnp.clip(0.8 * old_share + 0.2 * op.weighted_mean(rule_a, gain, 0), 0.2, 0.8)
    row = jnp.stack([op.lehmer_mean(f, gain, old_f), new_cr, share])
    success = jnp.any(gain > 0)
    return extra._replace(
        memory=jnp.where(success, extra.memory.at[extra.position].set(row), extra.memory),
        position=(extra.position + success) % len(extra.memory),
    )


def _archive(rand: Draws, extra: Extra, parents: Array, beaten: Array, capacity: Array) -> Extra:
    valid = jnp.append(jnp.arange(len(extra.archive)) < extra.archived, beaten)
    keys = jnp.where(valid, rand.index(LAST, len(valid)), LAST)
    order = op.rising(keys)[: len(extra.archive)]
    return extra._replace(
        archive=op.pick(jnp.concatenate([extra.archive, parents]), order),
        archived=jnp.minimum(jnp.sum(valid, dtype=jnp.int32), capacity),
    )


@named(least=4)
def eblshade(
    population: int | None = None, generations: int = 3000, memory: int = 5, retire: bool = True
) -> Optimizer:
    """L-SHADE with an ordered mutation (Mohamed et al. 2019); 18·D members shrinking to 4.

    Synchronous as published, but the population shrinks with the generations, not with the
    evaluations spent. As published, a memory slot whose successes all had CR = 0 gives CR = 0
    for good, which stalls a run in an oblique valley; `retire=False` lets such a slot recover.
    """
    whole_number("eblshade: memory", memory)

    def init(key: Array, problem: Problem) -> State:
        x = op.scatter(op.draws(key, problem), problem, population or 18 * len(problem.lower))
        archive = jnp.zeros((round(1.4 * len(x)), x.shape[1]), x.dtype)
        extra = Extra(jnp.full((memory, 3), 0.5, x.dtype), jnp.int32(0), archive, jnp.int32(0))
        return op.start(problem, x, extra)

    def step(key: Array, state: State, problem: Problem) -> State:
        rand = op.draws(key, problem)
        size = len(state.costs)
        live, slot = op.live_count(size, 4, problem.progress), jnp.arange(size, dtype=jnp.int32)
        order = op.rising(state.costs)  # shrinking a sorted population is cutting its tail
        x, parents = op.pick(state.population, order), op.pick(state.costs, order)
        state = state._replace(population=x, costs=jnp.where(slot < live, parents, jnp.inf))
        capacity = jnp.round(1.4 * live).astype(jnp.int32)
        extra = state.extra._replace(archived=jnp.minimum(state.extra.archived, capacity))

        mean_f, mean_cr, share = jnp.hsplit(op.pick(extra.memory, rand.index(memory, size)), 3)
        f, cr = op.adaptive_draws(rand, size, mean_f, mean_cr)
        cr = jnp.where(mean_cr == ENDED, 0, cr)
        rule_a = rand.uniform(size, 1) < share
        pool = jnp.maximum(2, jnp.round(jnp.where(rule_a[:, 0], 0.11, 0.10) * live))
        elite, (a, b) = rand.index(pool, size), rand.partners(size, 2, live)
        k = rand.other_than(live + extra.archived, slot, a)
        y = jnp.where((k < live)[:, None], op.pick(x, k), op.pick(extra.archive, k - live))
        to_elite = x + f * (op.pick(x, elite) - x) + f * (op.pick(x, a) - y)
        mutants = jnp.where(rule_a, to_elite, ordered_mutants(x, f, jnp.stack([elite, a, b])))

        trials = op.cross(rand, op.midpoint(mutants, x, problem), x, cr)
        new = op.greedy(state, problem, trials, slot < live)
        extra = remember(extra, f, cr, rule_a, op.gains(state.costs, new.costs), retire)
        return new._replace(extra=_archive(rand, extra, x, new.costs < state.costs, capacity))

    return Optimizer(init, step, generations, pace=lambda d: ((population or 18 * d) + 4) / 2)
