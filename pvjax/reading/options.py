"""The override for each guess that the reader makes, and the reader's limits."""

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
    split: bool = True
    layout: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int = 0
    sheet: str | int | None = None
    temp_cell: Any = None
    cells_in_series: Any = None
    area: Any = None
    irradiance: Any = None

    def changed(self) -> dict[str, Any]:
        """The options that were given."""
        values = {field: getattr(self, field.name) for field in fields(self)}
        return {
            field.name: ", ".join(map(str, x))
            if field.name.endswith("column") and isinstance(x, list | tuple)
            else x
            for field, x in values.items()
            if not (x is None or x is field.default)
        }

    def __post_init__(self) -> None:
        whole_number("skip_rows", self.skip_rows, 0)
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
