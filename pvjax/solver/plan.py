"""The options of a fit that shape its compiled programs."""

from typing import Any, NamedTuple

from pvjax.models import MODELS
from pvjax.models.model import Model
from pvjax.objectives import Objective
from pvjax.optimizers import OPTIMIZERS
from pvjax.optimizers.contract import Optimizer
from pvjax.optimizers.driver import Limits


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

    @property
    def free(self) -> int:
        return len(self.model.kinds) - len(self.fixed)

    @property
    def is_hot(self) -> bool:
        """Whether its speed matters more than its compilation: a metaheuristic, or a bulk fit.

        This depends on the plan alone, so a curve's digits never depend on the size of its batch.
        """
        plain = self.objective == Objective() and self.refine is True and not self.search_dtype
        return self.optimizer is not None or (plain and self.model.recipe.starts == 1)

    @property
    def is_built_in(self) -> bool:
        """Whether pvjax's own source, with this plan's `repr`, decides the whole program."""
        own_optimizer = self.optimizer is None or self.optimizer.factory in OPTIMIZERS.values()
        # Whitening for optax calls LAPACK, which is set up by tracing and not by loading.
        no_optax = self.refine is False or (
            self.refine is True and self.objective.is_sum_of_squares
        )
        return MODELS.get(self.model.name) is self.model and own_optimizer and no_optax

    @property
    def uses_recipe(self) -> bool:
        """Whether the model's own search runs, and not a named optimiser."""
        return self.optimizer is None or (
            self.optimizer.name == "auto" and bool(self.model.recipe.linear)
        )
