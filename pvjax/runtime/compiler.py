"""How pvjax's own programs are compiled."""

import contextlib
from functools import cache
from typing import Any

import jax
import numpy as np

_HARMFUL_PASSES = (
    "tree_reduction_rewriter",
    "cpu-parallel-task-assigner",  # blocks run on a thread each, which costs less
    "cse_barrier_expander",  # so that an optimisation barrier also ends a fusion
    "small-while-loop-hoisting",  # its kernels cannot hold such a barrier
)
# XLA simplifies the whole program again each time that these move something out of a loop.
_SLOW_PASSES = ("while-loop-invariant-code-motion", "while-loop-constant-sinking", "reshape-mover")
# With XLA's CPU defaults a fused many-output sum stays scalar, because its terms may not be
# reordered. These allow reordering and no other fast maths: NaN, infinity, division and
# functions stay exact. They apply to pvjax's programs only, and change no JAX setting.
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_enable_fast_math": True,
    **{
        f"xla_cpu_fast_math_honor_{what}": True
        for what in ("nans", "infs", "division", "functions")
    },
    "xla_cpu_enable_fast_min_max": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": ",".join(_HARMFUL_PASSES),
}
# JAX 0.10 still has XLA's older code generator, which compiles in half the time.
_OLDER_GENERATOR = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
# From quickest to compile to quickest to run. The second takes about three times as long to compile
# as the first, and runs ten times as fast. The third helps only some of the metaheuristics.
TUNINGS: dict[str, dict[str, Any]] = {
    "none": {
        **_OLDER_GENERATOR,
        "xla_backend_optimization_level": 0,
        "xla_cpu_parallel_codegen_split_count": 1,  # splitting costs more than it saves
        "xla_disable_hlo_passes": ",".join(_HARMFUL_PASSES + _SLOW_PASSES),
    },
    "light": {**_OLDER_GENERATOR, "xla_backend_optimization_level": 1},
    "full": {"xla_backend_optimization_level": 3},
}


def _accepted(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda x: x, compiler_options=options).lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@cache
def _known_options(tuning: str) -> dict[str, Any]:
    """XLA renames its options at times, so the unknown ones are dropped."""
    wanted = CPU_OPTIONS | TUNINGS[tuning]
    known = {name: value for name, value in wanted.items() if _accepted({name: value})}
    if any("_honor_" in name for name in wanted.keys() - known.keys()):
        known.pop("xla_cpu_enable_fast_math", None)  # never without its restraints
    return known


def compile_lowered(lowered: jax.stages.Lowered, tuning: str) -> jax.stages.Compiled:
    """`tuning` is one of TUNINGS; or "exact", for a program that allows for its own rounding."""
    if jax.default_backend() != "cpu":
        return lowered.compile()
    if tuning == "exact":
        return lowered.compile({"xla_cpu_enable_fast_math": False, **_OLDER_GENERATOR})
    # In 512-bit vectors, the arctangent of XLA's newer generator gave arbitrary numbers until 0.12.
    newer = not (_OLDER_GENERATOR.keys() & TUNINGS[tuning].keys())
    unsafe = newer and jax.__version_info__ < (0, 12) and "atan" in lowered.as_text()
    narrow: dict[str, Any] = {"xla_cpu_prefer_vector_width": 256} if unsafe else {}
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        return lowered.compile(CPU_OPTIONS | TUNINGS[tuning] | narrow)
    known = {name: narrow.get(name, x) for name, x in _known_options(tuning).items()}
    return lowered.compile(known)
