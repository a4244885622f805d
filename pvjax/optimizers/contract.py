"""What an optimiser is: `init(key, problem)` and `step(key, state, problem)`, both pure."""

import functools
import inspect
import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec

from jax import Array

from pvjax.errors import InputError, whole_number


class Problem(NamedTuple):
    """What the driver tells an optimiser."""

    cost: Callable[[Array], Array]  # (N, D) -> (N,); never NaN: what is not finite is +inf
    lower: Array
    upper: Array
    generation: Array  # t, counted from 0
    progress: Array  # t/T


class State(NamedTuple):
    """The state of the built-in optimisers. The driver needs only the first three fields."""

    x: Array  # the best point ever evaluated
    cost: Array
    evaluations: Array  # those that the method needed, not the padding of static shapes
    population: Array
    costs: Array
    extra: Any = ()


class Optimizer(tuple):
    """An `(init, step)` pair that also knows its name, its settings and how long to run."""

    generations: int
    pace: Callable[[int], float] | None
    least_pace: bool = False  # whether `pace` is only the least that a generation can cost
    name: str
    settings: dict[str, Any]
    factory: Callable[..., "Optimizer"] | None = None

    def __new__(
        cls,
        init: Callable[..., Any],
        step: Callable[..., Any],
        generations: int = 1000,
        pace: Callable[[int], float] | None = None,
    ) -> "Optimizer":
        """`pace(D)` is the mean evaluations a generation, where some are masked or in a loop."""
        self = super().__new__(cls, (init, step))
        self.generations, self.pace = generations, pace
        self.name, self.settings = getattr(step, "__name__", "custom"), {}
        return self

    @property
    def init(self) -> Callable[..., Any]:
        return self[0]

    @property
    def step(self) -> Callable[..., Any]:
        return self[1]

    def lasting(self, generations: int) -> "Optimizer":
        """The same optimiser, set to run for `generations`."""
        if self.factory:
            return self.factory(**(self.settings | {"generations": generations}))
        return Optimizer(self.init, self.step, generations, self.pace)

    # Equal settings make equal optimisers, so that they share one compiled program.
    def _identity(self) -> tuple[Any, ...]:
        return (self.factory, *self.settings.items()) if self.factory else (*self, self.generations)

    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Optimizer) and self._identity() == other._identity()

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __reduce__(self) -> tuple[Any, ...]:
        if self.factory:
            return functools.partial(self.factory, **self.settings), ()
        return Optimizer, (*self, self.generations, self.pace)

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(f'{k}={v!r}' for k, v in self.settings.items())})"


P = ParamSpec("P")


def named(least: int) -> Callable[[Callable[P, Optimizer]], Callable[P, Optimizer]]:
    """Make a factory check and record its settings. `least` is the smallest usable population."""

    def decorate(factory: Callable[P, Optimizer]) -> Callable[P, Optimizer]:
        signature = inspect.signature(factory)

        @functools.wraps(factory)
        def build(*args: P.args, **kwargs: P.kwargs) -> Optimizer:
            given = signature.bind(*args, **kwargs).arguments
            for setting, value in given.items():
                label, default = (
                    f"{factory.__name__}: {setting}",
                    signature.parameters[setting].default,
                )
                if value is None and default is None:
                    continue
                if setting in ("population", "generations"):
                    whole_number(label, value, least if setting == "population" else 0)
                elif not (isinstance(value, numbers.Real) and 0 <= float(value) < math.inf):
                    raise InputError(f"{label} must be a number of at least 0, not {value!r}.")
            optimizer = factory(*args, **kwargs)
            optimizer.name, optimizer.factory = factory.__name__, build
            optimizer.settings = {
                k: v for k, v in given.items() if v != signature.parameters[k].default
            }
            return optimizer

        return build

    return decorate
