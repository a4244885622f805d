"""Equivalent-circuit parameters from measured solar-cell and module I–V curves.

The public interface is the names in `__all__` here, in `pvjax.models`, `pvjax.optimizers` and
`pvjax.study`. Each is imported on first use, so reading files does not wait for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pvjax._version import __version__
from pvjax.errors import InputError

if TYPE_CHECKING:
    from pvjax import models, optimizers, study
    from pvjax.certificate.api import certify
    from pvjax.curves.bundled import example
    from pvjax.curves.curves import Curves
    from pvjax.fitting.api import fit
    from pvjax.fitting.simulation import simulate
    from pvjax.fitting.streaming import fit_to_file
    from pvjax.fitting.traceable import fit_traceable
    from pvjax.modules.api import fit_module
    from pvjax.modules.datasheets import fit_datasheet
    from pvjax.modules.result import ModuleResult
    from pvjax.reading.api import read
    from pvjax.results.loading import load_results
    from pvjax.results.result import FitResult
    from pvjax.study.comparison import Comparison
    from pvjax.study.runs import compare

__all__ = [
    "Comparison",
    "Curves",
    "FitResult",
    "InputError",
    "ModuleResult",
    "__version__",
    "certify",
    "compare",
    "example",
    "fit",
    "fit_datasheet",
    "fit_module",
    "fit_to_file",
    "fit_traceable",
    "load_results",
    "models",
    "optimizers",
    "read",
    "simulate",
    "study",
]

_HOMES = {
    "Comparison": "study.comparison",
    "Curves": "curves.curves",
    "FitResult": "results.result",
    "ModuleResult": "modules.result",
    "certify": "certificate.api",
    "compare": "study.runs",
    "example": "curves.bundled",
    "fit": "fitting.api",
    "fit_datasheet": "modules.datasheets",
    "fit_module": "modules.api",
    "fit_to_file": "fitting.streaming",
    "fit_traceable": "fitting.traceable",
    "load_results": "results.loading",
    "read": "reading.api",
    "simulate": "fitting.simulation",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"pvjax.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"pvjax.{name}")
    raise AttributeError(f"module 'pvjax' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
