"""Equivalent circuits as pure JAX functions."""

from pvjax.errors import look_up
from pvjax.models._amorphous import MODEL as amorphous
from pvjax.models._bypass_diodes import MODEL as bypass_diodes
from pvjax.models._collection import MODEL as collection
from pvjax.models._double_diode import MODEL as double_diode
from pvjax.models._opposed_three_diode import MODEL as opposed_three_diode
from pvjax.models._opposed_two_diode import MODEL as opposed_two_diode
from pvjax.models._single_diode import MODEL as single_diode
from pvjax.models.model import Model
from pvjax.models.parameters import thermal_voltage

__all__ = [
    "amorphous",
    "bypass_diodes",
    "collection",
    "double_diode",
    "opposed_three_diode",
    "opposed_two_diode",
    "single_diode",
    "thermal_voltage",
]

# The registry, simplest first: the order in which model="auto" tries them.
MODELS = {
    model.name: model
    for model in (
        single_diode,
        double_diode,
        amorphous,
        collection,
        opposed_two_diode,
        opposed_three_diode,
        bypass_diodes,
    )
}


def find_model(model: str | Model, substrings: int | None = None) -> Model:
    """`substrings` counts only for a model that is given by name, and has groups."""
    if isinstance(model, Model):
        return model
    found = look_up("model", model, MODELS)
    return found.with_groups(substrings) if found.with_groups and substrings is not None else found


def is_built_in(model: Model) -> bool:
    """Whether pvjax's own source, with the model's `repr`, decides all of it."""
    own = MODELS.get(model.name)
    if own and own.with_groups and model.groups:
        own = own.with_groups(model.groups)
    return model is own
