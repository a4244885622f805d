"""Each method's defining moves, worked out from its paper with every random number set to u."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import cauchy, norm

from pvjax import optimizers as opt
from pvjax.optimizers import _wwo
from pvjax.optimizers import operators as op
from pvjax.optimizers.draws import Draws
from tests.optimizers.watching import CLOUD, KEY, box, constant, rand, sphere, watch

pytestmark = pytest.mark.usefixtures("x64")
N, X = 8, CLOUD
F = np.sum((X - 0.3) ** 2, axis=1)
BEST, WORST, LOW, HIGH = X[F.argmin()], X[F.argmax()], -40.0, 60.0


@pytest.fixture(params=[0.3, 0.65, 0.9])
def u(request, monkeypatch):
    monkeypatch.setattr(Draws, "uniform", lambda _, *shape: jnp.full(shape, request.param))
    return request.param


def run(optimizer, points=X, progress=0.0, cost=sphere, **changes):
    return watch(optimizer, box(cost, LOW, HIGH), 1, points, progress, **changes)


def partners(count):
    return [np.asarray(k) for k in rand().partners(N, count)]


def fitter(old, new):
    return np.where((sphere(new) < sphere(old))[:, None], new, old)


def downhill(x, a, b):
    return np.sign(sphere(x[b]) - sphere(x[a]))[:, None] * (x[a] - x[b])


def adaptive_f(u):
    law = cauchy(0.5, 0.1)
    return law.ppf(law.cdf(0) + u * law.sf(0))


def crossed(u, mutants, parents, rate):
    return np.where((u < rate) | (np.arange(3) == int(3 * u)), mutants, parents)


def test_de(u):
    (a, b, c), seen = partners(3), run(opt.de(N, crossover=0.5))
    trials = crossed(u, X[a] + 0.8 * (X[b] - X[c]), X, 0.5)
    assert_allclose(seen.batches[0], trials)
    assert_allclose(seen.last.population, fitter(X, trials))


def test_adeli(u, monkeypatch):
    extra = opt.adeli(N).init(KEY, box()).extra._replace(chance=jnp.array(0.0))
    a, b, c = partners(3)
    trials = crossed(u, X[a] + 0.5 * (X[b] - X[c]), X, 0.9)
    assert_allclose(run(opt.adeli(N), extra=extra).last.population, fitter(X, trials))
    monkeypatch.setattr(Draws, "uniform", lambda _, *shape: jnp.full(shape, u / 10))
    renewed = run(opt.adeli(N), extra=extra).last.extra
    assert_allclose([renewed.f[0, 0], renewed.cr[0, 0]], [0.1 + 0.09 * u, u / 10])


def test_rcr_ijade(u):
    weights, f = (N - 1 - F.argsort().argsort()) ** 2.0, adaptive_f(u)

    def ranked(*taken):
        totals = np.cumsum(np.where(np.isin(np.arange(N), taken), 0, weights))
        return np.searchsorted(totals, u * totals[-1])

    for k, trial in enumerate(run(opt.rcr_ijade(N)).batches[0]):
        d = ranked(k, a := ranked(k))
        e = np.delete(np.arange(N), [k, a, d])[int(u * (N - 3))]
        mutant = X[a] + f * (BEST - X[a]) + f * (X[d] - X[e])
        assert_allclose(trial, crossed(u, mutant, X[k], 0.5 + 0.1 * norm.ppf(u)))


def test_eblshade(u):
    x, f, (a, b), elite = X[F.argsort()], adaptive_f(u), partners(2), int(2 * u)
    first, second, third = (elite, a, b) if u < 0.5 else np.sort([0 * a + elite, a, b], axis=0)
    mutants = x + f * (x[first] - x) + f * (x[second] - x[third])
    assert_allclose(
        run(opt.eblshade(N)).batches[0], crossed(u, mutants, x, 0.5 + 0.1 * norm.ppf(u))
    )


def test_nde(u):
    f, (d, e) = adaptive_f(u), partners(2)
    for k, trial in enumerate(run(opt.nde(N)).batches[0]):
        ring = np.arange(k - 1, k + 2) % N
        p, q = X[ring[[0, 2] if u < 0.5 else [2, 0]]]
        explores = u < 1 / (1 + np.exp(20 * (F[ring].mean() - F[k]) / np.ptp(F[ring])))
        base = p if explores else X[k] + f * (X[ring[F[ring].argmin()]] - X[k]) + f * (p - q)
        assert_allclose(
            trial, crossed(u, base + f * (X[d[k]] - X[e[k]]), X[k], 0.5 + 0.1 * norm.ppf(u))
        )


def test_rao(u):
    (k,) = partners(1)
    better, worse = (np.where((F[k] > F)[:, None], *pair) for pair in ((X, X[k]), (X[k], X)))
    moves = {
        opt.rao1: BEST - WORST,
        opt.rao2: BEST - WORST + abs(better) - abs(worse),
        opt.rao3: BEST - abs(WORST) + abs(better) - worse,
    }
    for factory, move in moves.items():
        assert_allclose(run(factory(N)).last.population, fitter(X, X + u * move))
        assert_allclose(run(factory(N)).batches[0], X + u * move)


def test_rao_with_one_draw_moves_along_a_line():
    shares = (run(opt.rao1(N, one_draw=True)).batches[0] - X) / (BEST - WORST)
    assert_allclose(shares, shares[:, [0, 0, 0]])
    assert np.ptp((run(opt.rao1(N)).batches[0] - X) / (BEST - WORST), axis=1).min() > 1e-3


def test_ijaya(u):
    weight = (F.min() / F.max()) ** 2
    move = u * (BEST - X - weight * (WORST - X)) if u < 0.5 else u * downhill(X, *partners(2))
    move = np.where((F.min() == F)[:, None], (2 * 0.64 - 1) * u * (HIGH - LOW), move)
    assert_allclose(run(opt.ijaya(N), extra=jnp.array(0.2)).batches[0], X + move)


def test_mabc(u):
    (k,), seen = partners(1), run(opt.mabc(N))
    assert_allclose(seen.batches[0], X + (2 * u - 1) * (X - X[k]))
    x = fitter(X, seen.batches[0])
    totals = np.cumsum(1 / (1 + sphere(x)))
    source = np.searchsorted(totals, u * totals[-1])
    assert_allclose(seen.batches[1][0], x[source] + (2 * u - 1) * (x[source] - x[k[source]]))


@pytest.mark.parametrize("rational", [False, True])
def test_firefly(u, rational):
    bright, dim = pair = 9 * X[F.argsort()[[0, -1]]]
    squared = np.sum(((bright - dim) / (HIGH - LOW)) ** 2)
    pull = 1 / (1 + squared) if rational else np.exp(-squared)
    shake = 0.25 * (1e-4 / 0.9) ** 0.25 * (u - 0.5) * (HIGH - LOW)
    moved = run(opt.firefly(2, decay=True, rational=rational), pair, 0.25).batches[0]
    assert_allclose(moved, [bright + shake, dim + pull * (bright - dim) + shake])


def test_cwoa(u):
    a, turn = 1.5 * (2 * u - 1), 2 * u - 1
    prey = BEST if abs(a) < 1 else X[int(N * u)]
    encircling, spiral = (run(opt.cwoa(N), X, 0.25, extra=jnp.array(z)) for z in (0.05, 0.7))
    assert_allclose(encircling.last.population, prey - a * abs(2 * u * prey - X))
    assert_allclose(
        spiral.last.population, BEST + abs(BEST - X) * np.exp(turn) * np.cos(2 * np.pi * turn)
    )


def test_tlbo(u):
    lesson = u * (BEST - (1 + int(2 * u)) * X.mean(axis=0)) * (F.min() < F)[:, None]
    taught, seen = fitter(X, X + lesson), run(opt.tlbo(N))
    assert_allclose(seen.batches[0], X + lesson)
    assert_allclose(seen.batches[1], taught + u * downhill(taught, np.arange(N), *partners(1)))


def test_gotlbo(u):
    learnt = run(opt.tlbo(N)).last.population
    assert_allclose(run(opt.gotlbo(N)).batches[2], u * (LOW + HIGH) - learnt)


def test_stlbo(u):
    seen, taught = run(opt.stlbo(N), X, 0.25, extra=jnp.array(0.2)), X.copy()
    taught[F.argmax()] = 2 * 0.64 * BEST if u < 0.75 else BEST
    assert_allclose(seen.batches[0][0], taught[F.argmax()])
    assert_allclose(seen.batches[1], taught + u * downhill(taught, *partners(2)))


def test_pso(u):
    extra = opt.pso(N).init(KEY, box()).extra._replace(velocity=X[::-1], personal=X / 2)
    velocity = 0.775 * X[::-1] + 2 * u * (X / 2 - X) + 2 * u * (BEST - X)
    seen = run(opt.pso(N), X, 0.25, extra=extra).last
    assert_allclose([seen.population, seen.extra.velocity], [X + velocity, velocity])


def test_isca(u):
    wave = (np.sin if u < 0.5 else np.cos)(2 * np.pi * u)
    moved = 0.75 * X + 2 * np.exp(-((0.25 / 15) ** 2)) * wave * abs(2 * u * BEST - X)
    assert_allclose(run(opt.isca(N), X, 0.25).batches[0], moved)
    assert_allclose(run(opt.isca(N, jumping_rate=1)).batches[0], LOW + HIGH - X)


def test_nna(u):
    extra = opt.nna(N).init(KEY, box()).extra._replace(bias=jnp.array(0.5))
    mixed = X + extra.weights @ X
    biased = np.where(np.arange(3) < 2, LOW + u * (HIGH - LOW), mixed)  # half of three axes
    seen = run(opt.nna(N), extra=extra)
    assert_allclose(seen.batches[0], biased if u < 0.5 else mixed + 2 * u * (BEST - mixed))
    if u > 0.5 and seen.last.cost < F.min():
        learnt = abs(extra.weights + 2 * u * (extra.target[:, None] - extra.weights))
        assert_allclose(seen.last.extra.weights, learnt / learnt.sum(axis=0))


def test_wwo(u):
    extra = _wwo.Extra(jnp.ones(N, jnp.int32), jnp.full(N, 0.01))
    moved, solitary, bent = run(opt.wwo(N), X, 0.5, constant, extra=extra).batches
    assert_allclose(moved, X + (2 * u - 1) * 0.01 * (HIGH - LOW))
    assert_allclose(solitary[0], X[0] + [norm.ppf(u) * 0.1255 * (HIGH - LOW), 0, 0])
    assert_allclose(bent, (X[0] + X) / 2 + norm.ppf(u) * abs(X[0] - X) / 2)


def test_wwo_ends_its_schedule_with_its_budget():
    plain = opt.wwo()

    def step(key, state, problem):
        return plain.step(key, state, problem)._replace(cost=-problem.progress)

    spy = opt.Optimizer(plain.init, step, pace=plain.pace)
    spy.least_pace = plain.least_pace
    found = jax.jit(
        lambda: opt.minimize(sphere, X[0] - 5, X[0] + 5, spy, KEY, max_evaluations=9000)
    )
    assert -1 <= found().cost < -0.99 and 8970 < found().evaluations <= 9000


def test_psda_cuts_each_interval_into_equal_parts():
    first = watch(opt.psda(1, nodes=4), box(lambda x: (x[:, 0] - 0.67) ** 2, 0.0, 1.0, 1))
    assert_allclose([first.first.x[0], first.last.x[0]], [0.6, 0.64])
    assert op.best_member(first.last)[0] == first.last.x[0]
