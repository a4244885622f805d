"""How pvjax's own programs are compiled."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np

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
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,
    # Blocks of curves run on a thread each, which costs less than splitting every small kernel.
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
}
# Where the arithmetic is the whole cost, the newer code generator's loops are worth their time.
FAST_TO_RUN = {"xla_cpu_use_fusion_emitters": True, "xla_backend_optimization_level": 3}
# Elsewhere the older one, while XLA has it, compiles in under half the time.
FAST_TO_BUILD = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 1,
}


def _accepted(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda x: x, compiler_options=options).lower(np.float32(0)).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


@cache
def compiler_options(hot: bool) -> dict[str, Any]:
    """The options for this backend. XLA renames them at times, so unknown ones are dropped."""
    if jax.default_backend() != "cpu":
        return {}
    wanted = CPU_OPTIONS | (FAST_TO_RUN if hot else FAST_TO_BUILD)
    if _accepted(wanted):
        return wanted
    known = {name: value for name, value in wanted.items() if _accepted({name: value})}
    if any("_honor_" in name for name in wanted.keys() - known.keys()):
        known.pop("xla_cpu_enable_fast_math", None)  # never without its restraints
    return known


def tuned_jit(function: Callable[..., Any], hot: bool) -> Any:
    return jax.jit(function, compiler_options=compiler_options(hot))
