"""The options of a fit, checked once."""

import dataclasses
import hashlib
import numbers
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np

from pvjax.curves.cleaning import VoltageRange
from pvjax.errors import InputError, look_up, whole_number
from pvjax.models import MODELS, find_model
from pvjax.models.breakdown import BREAKDOWN
from pvjax.models.model import Model
from pvjax.models.parameters import IDEALITY, SHUNT, Kind
from pvjax.objectives import find_objective
from pvjax.optimizers import auto, find_limits, find_optimizer
from pvjax.solver.plan import Plan

PER_DEVICE = "nNsVth"  # may be bounded or fixed in place of a lone ideality factor


def _number(what: str, value: Any) -> float:
    if not isinstance(value, numbers.Real | np.ndarray | jax.Array) or getattr(
        value, "shape", None
    ):
        raise InputError(f"{what} must be one number, not {value!r}.")
    if not float(value) >= 0:
        raise InputError(f"{what} must be 0 or more, not {value}. No parameter can be negative.")
    return float(value)


def _limitable(model: Model) -> dict[str, Kind]:
    """The names that can be bounded or fixed."""
    per_device = {PER_DEVICE: IDEALITY} if "ideality_factor" in model.kinds else {}
    return {**model.kinds, **per_device}


def limits_by_name(model: Model, bounds: Any, fixed: Any) -> dict[str, tuple[float, float]]:
    """Checked bounds for the parameters that have any. A fixed value is both of its bounds."""
    kinds, box = _limitable(model), {}
    for name, pair in (bounds or {}).items():
        look_up(f"parameter of {model.name}", name, kinds)
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise InputError(f"bounds[{name!r}] must be a pair (low, high), not {pair!r}.")
        low, high = (_number(f"Each bound of {name}", end) for end in pair)
        if low > high:
            raise InputError(f"The bounds of {name} are inverted. Write ({high:g}, {low:g}).")
        box[name] = low, high
    for name, given in (fixed or {}).items():
        look_up(f"parameter of {model.name}", name, kinds)
        value = _number(f"The fixed value of {name}", given)
        if name in box and not box[name][0] <= value <= box[name][1]:
            raise InputError(f"{name} is fixed at {value:g}, outside its bounds. Drop one of them.")
        box[name] = value, value
    for name, (low, high) in box.items():
        if high == 0 and kinds[name] in (SHUNT, IDEALITY, BREAKDOWN):
            raise InputError(f"{name} cannot be held at 0. Give a value above 0.")
        if low == np.inf and kinds[name] not in (SHUNT, BREAKDOWN):
            raise InputError(f"{name} cannot be held at infinity. Give a finite value.")
    if PER_DEVICE in box and "ideality_factor" in box:
        raise InputError(f"Limit either ideality_factor or {PER_DEVICE}, not both.")
    return box


def bound_arrays(model: Model, box: Mapping[str, Any], thermal: np.ndarray) -> np.ndarray:
    """Low and high bounds as (2, curves, parameters), with NaN where the data decides."""
    ends = np.full((2, len(thermal), len(model.kinds)), np.nan)
    for k, name in enumerate(model.kinds):
        if name in box:
            ends[:, :, k] = np.array(box[name])[:, None]
        elif name == "ideality_factor" and PER_DEVICE in box:
            ends[:, :, k] = np.array(box[PER_DEVICE])[:, None] / thermal
    return ends


def _check_range(pair: Any) -> None:
    is_pair = isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2
    if not is_pair or not all(x is None or (isinstance(x, numbers.Real) and x == x) for x in pair):
        raise InputError(f"voltage_range must be (low, high) in V, with None for no end: {pair!r}.")
    low, high = pair
    if low is not None and high is not None and low >= high:
        raise InputError(f"voltage_range must run upwards, not from {low:g} to {high:g} V.")


@dataclasses.dataclass(frozen=True)
class Settings:
    """What `fit` was asked to do with every curve. See `fit` for the meaning of each field."""

    model: str | Model = "single_diode"
    objective: str = "current"
    optimizer: Any = "auto"
    refine: Any = True
    bounds: Mapping[str, Any] | None = None
    fixed: Mapping[str, Any] | None = None
    runs: int = 1
    seed: int = 0
    loss: str = "squared"
    loss_scale: float | None = None
    axes: str = "log"
    max_evaluations: int | None = None
    patience: int | None = None
    precision: str = "auto"
    dark: bool | None = None
    thickness: float | None = None
    keep_outliers: bool = False
    voltage_range: VoltageRange | None = None
    substrings: int = 3

    def __post_init__(self) -> None:
        whole_number("runs", self.runs)
        whole_number("seed", self.seed, 0)
        for name in ("bounds", "fixed"):
            if not isinstance(getattr(self, name), Mapping | None):
                raise InputError(f"{name} must be a dict whose keys are parameter names.")
        for name in ("loss_scale", "thickness"):
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, numbers.Real) and 0 < float(value) < np.inf
            ):
                raise InputError(f"{name} must be a number above 0, not {value!r}.")
        if self.keep_outliers not in (True, False):
            raise InputError(f"keep_outliers must be True or False, not {self.keep_outliers!r}.")
        if self.voltage_range is not None:
            _check_range(self.voltage_range)
            object.__setattr__(self, "voltage_range", tuple(self.voltage_range))
        if self.dark not in (None, True, False):
            raise InputError(f"dark must be True, False or None (recognise), not {self.dark!r}.")
        if not isinstance(self.refine, bool) and not (
            hasattr(self.refine, "init") and hasattr(self.refine, "update")
        ):
            raise InputError(
                "refine must be True, False or an optax optimiser such as optax.adam(0.01), "
                f"not {self.refine!r}."
            )
        models = [find_model(name, self.substrings) for name in MODELS]  # checks `substrings`
        if self.model == "auto":
            known = {name: None for model in models for name in model.kinds}
            for name in {**(self.bounds or {}), **(self.fixed or {})}:
                look_up("parameter", name, {**known, PER_DEVICE: None})
        for candidate in self.candidates():
            candidate.plan()

    def __getstate__(self) -> dict[str, Any]:
        """Without what was worked out from the fields, which another process must do for itself."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def candidates(self) -> list["Settings"]:
        """These settings for each model that they allow, simplest first."""
        return self._each_model if self.model == "auto" else [self]

    @cached_property
    def _each_model(self) -> list["Settings"]:
        def known(given: Mapping[str, Any] | None, model: Model) -> dict[str, Any]:
            names = _limitable(model)
            return {name: value for name, value in (given or {}).items() if name in names}

        return [
            dataclasses.replace(
                self, model=name, bounds=known(self.bounds, model), fixed=known(self.fixed, model)
            )
            for name, model in ((name, find_model(name, self.substrings)) for name in MODELS)
            if self.objective != "lber" or model.equations.lber
        ]

    def box(self) -> dict[str, tuple[float, float]]:
        """The bounds of the parameters that have any."""
        return self._box

    @cached_property
    def _box(self) -> dict[str, tuple[float, float]]:
        model = find_model(self.model, self.substrings)
        box = limits_by_name(model, self.bounds, self.fixed)
        model.parts.check_limits(box)
        return {name: (model.defaults[name],) * 2 for name in model.held} | box

    def plan(self) -> Plan:
        return self._plan

    @cached_property
    def _plan(self) -> Plan:
        if isinstance(self.model, str):
            look_up("model", self.model, {**MODELS, "auto": None})
        model, optimizer = find_model(self.model, self.substrings), find_optimizer(self.optimizer)
        if optimizer == auto() and (self.max_evaluations or self.patience):
            raise InputError(
                "max_evaluations and patience limit a named optimiser, and the default solver "
                "stops by itself. Drop them, or name an optimizer such as 'de'."
            )
        mixed = {"auto": jax.default_backend() != "cpu", "mixed": True, "float64": False}
        held = {name for name, (low, high) in self.box().items() if low == high}
        held |= {"ideality_factor"} if PER_DEVICE in held else set()
        return Plan(
            model,
            find_objective(self.objective, self.loss, model),
            None if optimizer == auto() else optimizer,
            find_limits(None, self.max_evaluations, self.patience),
            self.refine,
            look_up("axes", self.axes, {"log": True, "linear": False}),
            tuple(name for name in model.kinds if name in held),
            "float32" if look_up("precision", self.precision, mixed) else None,
        )

    def describe(self) -> dict[str, Any]:
        """The settings as plain JSON values."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        optimizer = find_optimizer(self.optimizer)
        values["model"] = getattr(self.model, "name", self.model)
        values["optimizer"] = repr(optimizer) if optimizer.settings else optimizer.name
        values["refine"] = self.refine if isinstance(self.refine, bool) else _identify(self.refine)
        return plain(values)


def _identify(optimizer: Any) -> str:
    """A name for an optax optimiser that changes with its settings: a digest of its update."""

    def update(x: jax.Array) -> Any:
        import optax

        extra = {"value": x[0], "grad": x, "value_fn": lambda x: x[0]}
        return optax.with_extra_args_support(optimizer).update(x, optimizer.init(x), x, **extra)

    program = re.sub("0x[0-9a-f]+", "", str(jax.make_jaxpr(update)(np.ones(2, np.float32))))
    return f"optax {hashlib.sha256(program.encode()).hexdigest()[:8]}"


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON, which has no infinity."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    return value if isinstance(value, str | int | float | None) else str(value)
