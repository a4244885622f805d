"""The override for each guess that the reader makes, and the reader's limits."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from pvjax.curves.curves import CONDITIONS
from pvjax.errors import InputError, look_up, whole_number
from pvjax.reading.labels import parse_unit

MEGABYTE = 2**20
WHOLE_FILE = 48 * MEGABYTE  # a larger text file must be one plain table, and is read in pieces
LARGEST_DOCUMENT = 256 * MEGABYTE  # a workbook or a JSON file, packed or unpacked
MOST_CELLS = 30_000_000  # in the used range of a sheet
MOST_POINTS = 1_000_000  # in one curve
MOST_POINTS_IN_MEMORY = 200_000_000
AS_USUAL = {"split": True, "skip_rows": 0}


@dataclass(frozen=True)
class ReadOptions:
    """See `pvjax.read`."""

    voltage_column: Any = None
    current_column: Any = None
    id_column: Any = None
    voltage_unit: str | None = None
    current_unit: str | None = None
    current_sign: int | None = None
    voltage_sign: int | None = None
    compliance: float | None = None
    split: bool | None = None
    layout: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int | None = None
    sheet: str | int | None = None
    temp_cell: Any = None
    cells_in_series: Any = None
    area: Any = None
    irradiance: Any = None

    @property
    def chooses_columns(self) -> bool:
        return self.voltage_column is not None or self.current_column is not None

    def given(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def changed(self) -> dict[str, Any]:
        """The options that were given, but for those that only say what would be done anyway."""
        return {name: x for name, x in self.given().items() if x is not AS_USUAL.get(name)}

    def over(self, weaker: Mapping[str, Any]) -> "ReadOptions":
        """These options, with those that were not given taken from `weaker`."""
        return ReadOptions(**{**weaker, **self.given()}) if weaker else self

    def __post_init__(self) -> None:
        whole_number("skip_rows", 0 if self.skip_rows is None else self.skip_rows, 0)
        if self.split not in (None, True, False):
            raise InputError(f"split must be true or false, not {self.split!r}.")
        for name, quantities, examples in (
            ("voltage_unit", ["voltage"], "V or mV"),
            ("current_unit", ["current", "density"], "A, mA, uA, mA/cm2, A/cm2 or A/m2"),
        ):
            given = getattr(self, name)
            if (
                given is not None
                and getattr(parse_unit(str(given)), "quantity", "") not in quantities
            ):
                raise InputError(f"Unknown {name} {given!r}. Use one like {examples}.")
        for name, choices in (
            ("current_sign", (1, -1)),
            ("voltage_sign", (1, -1)),
            ("layout", ("columns", "rows")),
            ("decimal", (".", ",")),
        ):
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"{name} must be {choices[0]!r} or {choices[1]!r}.")
        if self.delimiter not in (None, "tab", "space", "\\t") and len(str(self.delimiter)) != 1:
            raise InputError("delimiter must be one character, 'tab' or 'space'.")
        if self.compliance is not None and not self.compliance > 0:
            raise InputError("compliance must be above 0, in A (or A/cm2 for a density).")
        try:
            "".encode(self.encoding or "ascii")
        except LookupError:
            raise InputError(f"Unknown encoding {self.encoding!r}. Use one like cp1252.") from None


NAMES = tuple(field.name for field in fields(ReadOptions))
# Curves that are already numbers take these and the conditions. The rest describe a file or table.
OF_A_CURVE = ("current_sign", "voltage_sign", "compliance")
OF_A_TABLE = tuple(name for name in NAMES if name not in (*OF_A_CURVE, *CONDITIONS))


def read_options(given: dict[str, Any]) -> ReadOptions:
    for name in given:
        look_up("reading option", name, dict.fromkeys(NAMES))
    return ReadOptions(**given)
