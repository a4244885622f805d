"""What tells each optimiser from the others."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize as scipy_minimize
from scipy.stats import cauchy, kstest

from pvjax import optimizers as opt
from pvjax.optimizers import (
    _adeli,
    _cwoa,
    _eblshade,
    _ijaya,
    _nde,
    _nna,
    _rbcnm,
    _rcr_ijade,
    _stlbo,
)
from pvjax.optimizers import operators as op
from pvjax.optimizers.draws import Draws
from tests.optimizers.watching import CLOUD, KEY, along, box, constant, rand, sphere, watch

pytestmark = pytest.mark.usefixtures("x64")


# At D = 8: members, generations, and the least and most evaluations needed in a generation.
@pytest.mark.parametrize(
    ("name", "size", "generations", "least", "most"),
    [
        ("de", 64, 8000, 64, 64),
        ("eblshade", 144, 3000, 74, 75),
        ("adeli", 64, 12000, 65, 88),
        ("nde", 80, 5000, 42.5, 44),
        ("mabc", 64, 8000, 128, 128),
        ("tlbo", 100, 5000, 200, 200),
        ("gotlbo", 20, 6000, 60, 60),
        ("stlbo", 20, 13000, 21, 21),
        ("pso", 120, 4000, 120, 120),
        ("ijaya", 32, 30000, 32, 32),
        ("isca", 30, 5000, 30, 30),
        ("nna", 50, 5000, 50, 50),
        ("cwoa", 100, 3000, 100, 100),
        ("wwo", 10, 3000, 11, 12.2),
    ],
)
def test_evaluation_counts(name, size, generations, least, most):
    optimizer, problem = opt.OPTIMIZERS[name](), box(size=8)
    assert optimizer.generations == generations
    assert jax.eval_shape(lambda: optimizer.init(KEY, problem)).population.shape == (size, 8)
    run = jax.jit(
        lambda: opt.minimize(sphere, problem.lower, problem.upper, name, KEY, generations=300)
    )
    assert least <= (run().evaluations - size * (1 + (name == "gotlbo"))) / 300 <= most


def test_bound_rules():
    unit, v = box(low=0.0, high=1.0, size=1), jnp.full((4000, 1), 1.3)
    assert kstest(op.penalty(rand(), v, unit)[:, 0], "uniform", (0.3, 0.7)).pvalue > 0.01
    assert kstest(op.penalty(rand(), 1 - v, unit)[:, 0], "uniform", (0, 0.7)).pvalue > 0.01
    assert kstest(op.penalty(rand(), v + 1, unit)[:, 0], "uniform").pvalue > 0.01
    assert np.allclose(op.reflect(v, unit), 0.7) and np.allclose(op.midpoint(v, 0.5, unit), 0.75)


def test_adaptive_f_is_a_cauchy_conditioned_on_being_positive():
    f, cr = op.adaptive_draws(rand(), 20000, jnp.array(0.1), jnp.array(0.5))
    law = cauchy(0.1, 0.1)
    assert np.mean(f < 0.3) == pytest.approx((law.cdf(0.3) - law.cdf(0)) / law.sf(0), abs=0.01)
    assert f.min() > 0 and f.max() == 1 and np.std(cr) == pytest.approx(0.1, rel=0.03)


def test_de_without_crossover_changes_one_coordinate():
    run = watch(opt.de(crossover=0), box())
    assert np.all(np.sum(run.batches[0] != run.first.population, axis=1) == 1)


def test_adeli_finds_a_parabolas_vertex_and_tires_of_a_flat_cost():
    problem = box()
    search = jax.jit(
        lambda: _adeli.lagrange_search(
            rand(), op.start(problem, jnp.array(CLOUD)), problem, jnp.array(True)
        )
    )
    np.testing.assert_allclose(search().x, 0.3, atol=1e-9)
    run = watch(opt.adeli(), box(constant), 8)
    searched = np.diff(run.states.evaluations, prepend=24) == 24 + 9
    assert run.states.extra.chance[np.argmax(searched)] == pytest.approx(0.1)


def test_nde_explores_from_worse_members_and_waits_ten_generations():
    costs = jnp.array([1.0, 2, 3, 9, 4])
    chance = _nde.exploration_chance(costs, _nde.neighbourhoods(costs, jnp.ones(5, int), 5))
    assert chance[1] == pytest.approx(0.5) and chance[3] > 0.5 > chance[0]
    states = watch(opt.nde(), box(constant), 10).states
    assert np.all(states.extra.radius[:9] == 1) and states.evaluations[8] == 10 * 30
    assert states.evaluations[9] > 11 * 30 and states.extra.radius[9].max() == 2


def test_eblshade_orders_its_second_difference_and_learns_its_rule():
    x, three = jnp.array(CLOUD), jnp.tile(jnp.array([[5], [1], [3]]), 8)
    np.testing.assert_allclose(
        _eblshade.ordered_mutants(x, 0.5, three), x + (x[1] - x + x[3] - x[5]) / 2
    )
    extra, f = opt.eblshade().init(KEY, box()).extra, jnp.array([[0.2], [0.6], [0.9]])
    learnt = _eblshade.remember(extra, f, 0 * f, f < 0.7, jnp.array([[1.0], [1.0], [0.0]]))
    np.testing.assert_allclose(learnt.memory[0], [0.4 / 0.8, _eblshade.ENDED, 0.6])
    assert learnt.position == 1
    for retire, rate in ((True, _eblshade.ENDED), (False, 0.7)):
        first = _eblshade.remember(extra, f, 0 * f, f < 0.7, f, retire)._replace(position=0)
        again = _eblshade.remember(first, f, 0 * f + 0.7, f < 0.7, f, retire)
        assert again.memory[0, 1] == pytest.approx(rate)


def test_pso_best_particle_waits_and_personal_bests_never_worsen():
    run = watch(opt.pso(), box(), 20)
    best = np.argmin(run.first.costs)
    np.testing.assert_array_equal(run.batches[0][best], run.first.population[best])
    assert (
        np.diff(run.states.extra.personal_costs, axis=0).max()
        <= 0
        < np.diff(run.states.costs, axis=0).max()
    )


def test_mabc_moves_along_a_line_and_scouts_after_37_failures():
    run = watch(opt.mabc(8), box(constant), 40, CLOUD)
    for k, move in enumerate(run.batches[0] - CLOUD):
        assert any(along(move, CLOUD[k] - other) is not None for other in np.delete(CLOUD, k, 0))
    moved = np.any(run.states.population != CLOUD, axis=2)
    assert not moved[:37].any() and moved[37, 1:].all() and not moved[:, 0].any()


def test_cwoa_map_and_spiral():
    assert _cwoa.singer(0.7) == pytest.approx(0.7996, abs=1e-4)
    run = watch(opt.cwoa(8), box(), 1, CLOUD, extra=jnp.array(0.7))
    sides = np.sign(run.last.population - run.first.x)
    assert np.all(sides == sides[:, :1]) and list(np.flatnonzero(sides[:, 0] == 0)) == [
        np.argmin(run.first.costs)
    ]


def test_nna_keeps_its_weights_normalised():
    run = watch(opt.nna(8), box(), 30)
    weights = run.states.extra.weights
    assert weights.min() >= 0 and np.allclose(weights.sum(axis=1), 1)
    np.testing.assert_allclose(run.states.extra.bias, 0.99 ** np.arange(1, 31))
    np.testing.assert_allclose(
        _nna.propagate(CLOUD, weights[-1]).mean(axis=0), 2 * CLOUD.mean(axis=0)
    )


def downhill_pairs(x):
    costs = sphere(x)
    return [(a, b) for a in range(len(x)) for b in range(len(x)) if costs[a] < costs[b]]


def test_tlbo_phases():
    run = watch(opt.tlbo(8), box(), 1, CLOUD)
    taught = np.where((sphere(run.batches[0]) < sphere(CLOUD))[:, None], run.batches[0], CLOUD)
    for k, step in enumerate(run.batches[1] - taught):
        assert any(
            0 < (along(step, taught[a] - taught[b]) or 0) < 1
            for a, b in downhill_pairs(taught)
            if k in (a, b)
        )
    point = np.array([1.0, 2, 3])
    factors = [
        along(x, point) for x in watch(opt.tlbo(8), box(), 1, np.tile(point, (8, 1))).batches[0]
    ]
    assert all(0 < factor <= 1 for factor in factors) and min(factors) < 1 == max(factors)


def test_gotlbo_is_tlbo_and_a_pooled_jump():
    plain, still = (
        watch(o, box(), 1, CLOUD).last for o in (opt.tlbo(8), opt.gotlbo(8, jumping_rate=0))
    )
    np.testing.assert_allclose(still.population, plain.population)
    assert still.evaluations == plain.evaluations
    run = watch(opt.gotlbo(8), box(), 1, CLOUD)
    np.testing.assert_allclose(
        run.last.costs, np.sort(np.r_[plain.costs, sphere(run.batches[2])])[:8]
    )


def test_stlbo_replaces_only_the_worst_and_learns_from_two_others():
    run, costs = watch(opt.stlbo(8), box(), 1, CLOUD, progress=1.0), sphere(CLOUD)
    taught = CLOUD.copy()
    taught[np.argmax(costs)] = CLOUD[np.argmin(costs)]
    np.testing.assert_array_equal(
        _stlbo.teach(
            rand(), op.start(box(), jnp.array(CLOUD)), box()._replace(progress=1.0), 0.3
        ).population,
        taught,
    )
    for k, step in enumerate(run.batches[1] - taught):
        pairs = [pair for pair in downhill_pairs(taught) if k not in pair]
        assert not step.any() or any(
            (along(step, taught[a] - taught[b]) or 0) > 0 for a, b in pairs
        )


def test_wwo_shortens_good_waves_and_refracts_flat_ones():
    last = watch(opt.wwo(), box()).last
    np.testing.assert_allclose(
        last.extra.wavelength[[last.costs.argmin(), last.costs.argmax()]], [0.5 / 1.026, 0.5]
    )
    assert (
        list(np.diff(watch(opt.wwo(), box(constant), 12).states.evaluations, prepend=10))
        == ([10] * 5 + [20]) * 2
    )


def test_ijaya_weight_and_chaotic_elite():
    assert _ijaya.avoidance(jnp.array([2.0, 1, 4])) == 1 / 16
    run = watch(opt.ijaya(8), box(low=0.0, high=1.0), 1, 0.5 + CLOUD / 20, extra=jnp.array(0.2))
    step = (run.batches[0] - run.first.population)[np.argmin(run.first.costs)]
    assert np.all((step > 0) & (step <= 2 * 0.64 - 1))


def test_isca_opposition_and_inertia():
    assert (
        watch(opt.isca(jumping_rate=1), box(lambda x: jnp.sum(x**3, axis=1))).last.costs.max() <= 0
    )
    calm = opt.isca(8, jumping_rate=0, amplitude_start=0)
    np.testing.assert_allclose(watch(calm, box(), 1, CLOUD, progress=0.25).batches[0], 0.75 * CLOUD)


def test_firefly_attraction():
    run = watch(opt.firefly(2, noise=0, absorption=0), box())
    np.testing.assert_allclose(run.last.population, [run.first.x] * 2)
    blind = watch(opt.firefly(noise=0, absorption=1e9), box())
    np.testing.assert_array_equal(blind.last.population, blind.first.population)


def test_rao_rules():
    def trials(factory, points):
        return watch(factory(8), box(low=-99.0, high=99.0), 1, points).batches[0]

    np.testing.assert_allclose(trials(opt.rao2, abs(CLOUD)), trials(opt.rao3, abs(CLOUD)))
    assert not np.allclose(trials(opt.rao2, CLOUD), trials(opt.rao3, CLOUD))
    costs = sphere(CLOUD)
    assert np.all(
        np.sign(trials(opt.rao1, CLOUD) - CLOUD)
        == np.sign(CLOUD[costs.argmin()] - CLOUD[costs.argmax()])
    )


def test_rcr_ijade_repairs_its_rate_and_shuns_the_worst():
    run = watch(opt.rcr_ijade(learning_rate=1), box(constant, size=4), extra=jnp.array([0.5, 0.0]))
    taken = np.mean(run.batches[0] != run.first.population, axis=1)
    assert taken.min() == 0.25 and run.last.extra[1] == pytest.approx(taken.mean())
    draw = jax.vmap(
        lambda key: jnp.stack(_rcr_ijade.ranked_partners(Draws(key, jnp.float64), jnp.arange(6)))
    )
    a, d, e = np.moveaxis(np.asarray(jax.jit(draw)(jax.random.split(KEY, 300))), 1, 0)
    assert 5 not in a and 5 not in d and 5 in e
    assert np.all(np.diff(np.sort([a, d, e, 0 * a + np.arange(6)], axis=0), axis=0) > 0)


def test_rbcnm_follows_scipys_simplex_and_reaches_a_bound():
    problem = box(low=1.0, high=4.0)
    run = watch(opt.rbcnm(), problem, 400)
    cost = jax.jit(lambda y: sphere(_rbcnm.to_box(y[None], problem))[0])
    simplex = run.first.extra.vertices[0]
    theirs = scipy_minimize(
        cost,
        simplex[0],
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "maxiter": 41, "xatol": 0, "fatol": 0},
    )
    np.testing.assert_allclose(
        run.states.extra.vertices[39, 0], theirs.final_simplex[0], rtol=1e-10
    )
    assert run.states.evaluations[39] == theirs.nfev
    np.testing.assert_allclose(run.last.x, 1, atol=1e-9)
    assert run.last.extra.finished and run.states.evaluations[-2] == run.last.evaluations


def test_psda_grids():
    problem = box(lambda x: (x[:, 0] - 0.51) ** 2, 0.0, 1.0, 1)
    run = watch(opt.psda(3, nodes=3), problem)
    assert sorted(run.first.population[:, 0]) == [0.25, 0.5, 0.75] and run.first.evaluations == 3
    assert sorted(run.last.population[:, 0]) == [0.375, 0.5, 0.625] and run.last.evaluations == 12
    assert opt.psda(3, nodes=3).init(jax.random.key(9), problem).x == run.first.x


@pytest.mark.parametrize("size", [1, 40, op.SORTED_BY_RANKS + 1])
def test_the_order_of_costs_is_numpys(size):
    costs = np.random.default_rng(0).choice([0.5, 1, 2, 3, np.inf], size)
    assert list(jax.jit(op.rising)(costs)) == list(np.argsort(costs, kind="stable"))


def test_nde_neighbourhoods_wrap_round_the_living():
    rng, live = np.random.default_rng(0), 9
    costs, radius = rng.integers(0, 6, 12).astype(float), rng.integers(1, 5, 12)
    near = jax.jit(_nde.neighbourhoods)(costs, radius, live)
    for k in range(live):
        ring = np.sort(np.arange(k - radius[k], k + radius[k] + 1) % live)
        own = costs[ring]
        expected = own.min(), own.max(), own.mean(), own.std(), ring[own.argmin()]
        assert [x[k] for x in near] == pytest.approx(expected)
