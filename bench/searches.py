"""The g-function and the metaheuristics."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pvjax_kernels
from scipy.optimize import differential_evolution
from scipy.special import wrightomega

import pvjax
from bench.common import Rows, timed, warm
from pvjax import optimizers
from pvjax.study.papers.common import cell_box

CELL, BOX = pvjax.example("rtc_france"), cell_box("single_diode")
SETTINGS: dict[str, Any] = {
    "objective": "residual",
    "bounds": BOX,
    "axes": "linear",
    "progress": False,
}
LOW, HIGH = np.array(list(BOX.values())).T
V, I_MEASURED = CELL.voltage.T, CELL.current.T
THERMAL = pvjax.models.thermal_voltage(33)


def kernel(quick: bool) -> Rows:
    """g(x) in float64, for x in −50…50."""
    x = np.random.default_rng(0).uniform(-50, 50, 200_000 if quick else 2_000_000)
    with jax.enable_x64(True):
        g, on_device = jax.jit(pvjax_kernels.g), jnp.asarray(x)
        ours, _ = warm(lambda: g(on_device).block_until_ready(), 21)
    theirs = timed(lambda: wrightomega(x), 5)
    error = np.max(
        np.abs(np.asarray(ours.value) - np.log(theirs.value))
        / np.maximum(1, np.abs(np.log(theirs.value)))
    )
    return [
        {
            "method": name,
            "ns a value": 1e9 * t.seconds / len(x),
            "cores": t.cores,
            "pvjax is faster by": t.seconds / ours.seconds,
            "largest difference": error,
        }
        for name, t in (("pvjax_kernels.g", ours), ("scipy.special.wrightomega", theirs))
    ]


def _residual_rmse(x: Any, xp: Any) -> Any:
    """For parameters along the first axis."""
    u = V + I_MEASURED * x[2]
    errors = x[0] - x[1] * (xp.exp(u / (x[4] * THERMAL)) - 1) - u / x[3] - I_MEASURED
    return xp.sqrt(xp.mean(errors**2, axis=0))


def _scipy_de(generations: int, seed: int) -> float:
    rng = np.random.default_rng(seed)
    return differential_evolution(
        _residual_rmse, list(zip(LOW, HIGH)), (np,), "rand1bin", generations, tol=0, mutation=0.8,
        recombination=0.3, rng=rng, polish=False, init=rng.uniform(LOW, HIGH, (64, 5)),
        updating="deferred", vectorized=True,
    ).fun  # fmt: skip


def _evosax_de(generations: int) -> Any:
    from evosax.algorithms import DifferentialEvolution

    method = DifferentialEvolution(population_size=64, solution=jnp.zeros(5))
    settings = method.default_params.replace(
        elitism=False, crossover_rate=0.3, differential_weight=0.8
    )

    def cost(unit: Any) -> Any:  # evosax has no bounds
        return jnp.nan_to_num(
            _residual_rmse((LOW + jnp.clip(unit, 0, 1) * (HIGH - LOW)).T, jnp), nan=jnp.inf
        )

    def step(state: Any, key: Any) -> Any:
        trials, state = method.ask(key, state, settings)
        return method.tell(key, trials, cost(trials), state, settings)[0], None

    def run(key: Any) -> Any:
        first = jax.random.uniform(key, (64, 5))
        state = method.init(key, first, cost(first), settings)
        return jax.lax.scan(step, state, jax.random.split(key, generations))[0].best_fitness

    return jax.jit(jax.vmap(run))


def de(quick: bool) -> Rows:
    """DE/rand/1/bin, 51 runs of 64 members for 300 generations, on R.T.C. France."""
    generations = 50 if quick else 300
    method = optimizers.de(64, generations)
    ours, compiling = warm(
        lambda: pvjax.fit(CELL, optimizer=method, runs=51, refine=False, **SETTINGS).to_frame()[
            "objective_value"
        ]
    )
    timings = {
        "pvjax": ours,
        "SciPy, vectorised": timed(lambda: [_scipy_de(generations, seed) for seed in range(51)]),
    }
    with jax.enable_x64(True):
        run, keys = _evosax_de(generations), jax.random.split(jax.random.key(0), 51)
        compiled = run.lower(keys).compile()
        timings["evosax"] = timed(lambda: np.asarray(compiled(keys)))
    rows = [
        {
            "method": name,
            "million evaluations/s": 51 * 64 * (generations + 1) / t.seconds / 1e6,
            "cores": t.cores,
            "pvjax is faster by": t.seconds / ours.seconds,
            "best RMSE": np.min(t.value),
        }
        for name, t in timings.items()
    ]
    return [rows[0] | {"compiling, s": compiling}, *rows[1:]]


def adaptive(quick: bool) -> Rows:
    """The adaptive kinds of DE beside `de`, with 51 runs. Only needed evaluations count."""
    generations, rates = 50 if quick else 1000, {}
    for name in ("de", "rcr_ijade", "eblshade", "nde"):
        method = optimizers.OPTIMIZERS[name](generations=generations)
        run = partial(pvjax.fit, CELL, optimizer=method, runs=51, refine=False, **SETTINGS)
        timing, _ = warm(run, 3)
        rates[name] = timing.value.to_frame()["evaluations"][0] / timing.seconds
    return [
        {
            "optimizer": name,
            "million evaluations/s": rate / 1e6,
            "share of de's": rate / rates["de"],
        }
        for name, rate in rates.items()
    ]


COMMON_POPULATION = 20


def all_optimizers(quick: bool) -> Rows:
    """Each optimiser on R.T.C. France: 51 runs of 50,000 evaluations, with no refinement."""
    budgeted = [name for name in optimizers.OPTIMIZERS if name != "psda"][: 3 if quick else None]
    summaries = [
        pvjax.compare(CELL, budgeted, runs=51, max_evaluations=50_000, **SETTINGS).summary()
    ]
    common = {
        name: optimizers.OPTIMIZERS[name](COMMON_POPULATION)
        for name in budgeted
        if name not in ("auto", "rbcnm")
    }
    alike = pvjax.compare(CELL, common, runs=51, max_evaluations=50_000, **SETTINGS).summary()
    if not quick:  # deterministic, and its first grid alone is over the budget
        summaries += [
            pvjax.compare(
                CELL, {"psda": optimizers.psda(generations=19)}, runs=1, **SETTINGS
            ).summary()
        ]
    rows = [
        {
            "optimizer": name,
            "million evaluations/s": row["evaluations"] / row["seconds"] / 1e6,
            "evaluations": round(row["evaluations"]),
            "best RMSE": row["best"],
            "median RMSE": row["median"],
            "worst RMSE": row["worst"],
            f"median with {COMMON_POPULATION} members": alike["median"].get(name),
        }
        for summary in summaries
        for name, row in summary.iterrows()
    ]
    return sorted(rows, key=lambda row: (round(row["median RMSE"], 8), row["worst RMSE"]))
