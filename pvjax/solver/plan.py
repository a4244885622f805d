"""The options of a fit that shape its compiled programs."""

from typing import Any, NamedTuple

from pvjax.models import is_built_in
from pvjax.models.model import Model
from pvjax.objectives import Objective
from pvjax.optimizers import OPTIMIZERS
from pvjax.optimizers.contract import Optimizer
from pvjax.optimizers.driver import Limits


class Lanes(NamedTuple):
    """How many fits are vmapped, and how many of them take each costly step together."""

    block: int = 1
    searching: int | None = None  # None is all of them, whether they need it or not
    descending: int | None = None
    noisy: int | None = None


class Plan(NamedTuple):
    """The choices that shape a compiled program."""

    model: Model
    objective: Objective
    optimizer: Optimizer | None = None  # None is the model's own recipe
    limits: Limits = Limits()
    refine: Any = True  # True, False or an optax optimiser
    log_axes: bool = True
    fixed: tuple[str, ...] = ()
    search_dtype: str | None = None  # None is the data's
    lanes: Lanes = Lanes()

    @property
    def free(self) -> int:
        return len(self.model.kinds) - len(self.fixed)

    @property
    def is_least_squares(self) -> bool:
        """Whether Levenberg–Marquardt alone refines the fit."""
        return self.refine is True and self.objective.is_sum_of_squares

    @property
    def is_built_in(self) -> bool:
        """Whether pvjax's own source, with this plan's `repr`, decides the whole program."""
        own_optimizer = self.optimizer is None or self.optimizer.factory in OPTIMIZERS.values()
        # Whitening for optax calls LAPACK, which is set up by tracing and not by loading.
        no_optax = self.refine is False or self.is_least_squares
        return is_built_in(self.model) and own_optimizer and no_optax

    @property
    def uses_recipe(self) -> bool:
        """Whether the model's own search runs, and not a named optimiser."""
        return self.optimizer is None or (
            self.optimizer.name == "auto" and bool(self.model.recipe.linear)
        )
