"""From bytes to rows of cells: the encoding, the delimiter and the spelling of numbers."""

import codecs
import csv
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from pvjax.errors import InputError, option
from pvjax.reading.options import ReadOptions
from pvjax.reading.refusals import Unclear

MISSING = frozenset(
    ["", "-", "--", "---", "?", "na", "n/a", "#n/a", "#nv", "null", "none", "#div/0!", "#value!"]
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNIT_SIGNS = re.compile("[µμ]A|m²|°[CK]")
SCRIPT_PAGES = ("cp1251", "gb18030", "cp932", "cp949", "big5", "cp1250")
_NAMES = re.compile(
    "(?i)напряжение|ток\\b|образец|элемент|电压|电流|样品|电池|電圧|電壓|電流|試料|전압|전류"
)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_NEGATIVE = re.compile(r"\((\d*[.,]\d[-+\d.,eE]*)\)|(\d[-+\d.,eE]*)-")  # as accountants write it
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}([ '’\xa0\u202f]\d{3})+([.,]\d*)?")
SNIFFED = 4096  # bytes in which UTF-16 without a mark shows its zeros
MOSTLY_ZEROS = 1 / 4  # of them on one side: at least half of the characters are ASCII
ONE_SIDED = 10  # times as many zeros on that side as on the other
SEARCHED = 200_000  # bytes in which to look for samples of a code page
SAMPLES = 200  # of them, and of a row's cells: more do not change a guess
LONGEST_NUMBER = 40  # characters, with grouping marks and an exponent
DELIMITER_LINES = 24  # spread over the file, on which each delimiter is tried
LONGEST_LINE = 4000  # characters of each that are tried
NEARLY_AS_GOOD = 0.9  # of the best score: an earlier, less ambiguous delimiter then wins
DECIMAL_ROWS = 100  # spread over the file, which vote on the decimal mark
MOST_KEPT_ROWS = 100_000  # as lists of cells, which take fifteen times the memory of their text
QUOTED_LINES = 50  # that one cell may span; a quote that is never closed is a stray one
MOST_CONTROLS = 0.01  # of the first characters; text has next to no control codes
WITH_UNIT = re.compile(r"([-+−]?[\d.,]+(?:[eE][-+]?\d+)?)\s?([mµμunpk]?[VA](?:/\S{2,5})?)")


class NotText(InputError):
    """A picture, or some other file that is not text."""


def find_encoding(data: bytes) -> tuple[str, bool]:
    """The encoding, and whether it is a guess that could change some name."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name, False
    even, odd = data[:SNIFFED:2].count(0), data[1:SNIFFED:2].count(0)
    if (
        max(even, odd) > MOSTLY_ZEROS * len(data[:SNIFFED])
        and min(even, odd) < max(even, odd) / ONE_SIDED
    ):
        return "utf-16-be" if even > odd else "utf-16-le", False
    if data.isascii():
        return "utf-8", False
    try:
        codecs.getincrementaldecoder("utf-8")().decode(data)
        return "utf-8", False
    except UnicodeDecodeError:
        sample = b"\n".join(
            re.findall(rb"[^\r\n]{0,80}[\x80-\xff][^\r\n]{0,80}", data[:SEARCHED])[:SAMPLES]
        )
    text = sample.decode("utf-8", "replace")
    if 0 < text.count("\ufffd") <= len(re.findall("[^\0-\x7f\ufffd]", text)) / 2:
        return "utf-8", False  # with a few bytes pasted in, which `STRAY_BYTES` reads
    # A few signs in a page of digits give a detector nothing to go on, but units and names do.
    pages = ["cp1252", "cp850", "mac_roman"]
    if re.search(rb"[\x80-\xff]{3}|[\x80-\xff].[\x80-\xff].", sample):
        from charset_normalizer import from_bytes

        likely = from_bytes(sample, cp_isolation=[*SCRIPT_PAGES, "cp1252"])
        detected = [match.encoding for match in likely][:1]
        runs = re.search(rb"[\x80-\xff]{3}", sample)
        pages = [*(detected if runs else []), *pages, *SCRIPT_PAGES]
    texts = {page: sample.decode(page, "replace") for page in pages}

    def known(page: str) -> tuple[int, int]:
        return len(_NAMES.findall(texts[page])), len(_UNIT_SIGNS.findall(texts[page]))

    best = max(pages, key=known)
    return best, not _UNIT_SIGNS.sub("", texts[best]).isascii()


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


STRAY_BYTES = "pvjax_cp1252"  # the name of an error handler, for the bytes that an encoding lacks
codecs.register_error(STRAY_BYTES, _as_cp1252)


def number(cell: str, decimal: str = ".") -> float | None:
    """A cell's value: NaN if it is empty or marks a missing value, None if it is text."""
    if decimal == "." or not ("." in cell or "," in cell):
        try:
            return None if "_" in cell else float(cell)
        except ValueError:
            if cell.lower() in MISSING:
                return math.nan
    if len(cell) > LONGEST_NUMBER or not any(map(str.isdigit, cell[:4])):
        return None
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    cell = re.sub("(?<=[0-9.])[dD](?=[-+]?[0-9])", "e", cell.lstrip("'"))
    if negative := _NEGATIVE.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
    if _SPACED.fullmatch(cell):
        cell = re.sub("[^-+.,0-9]", "", cell)
    grouping = "," if decimal == "." else "."
    if _GROUPED[grouping].fullmatch(cell.partition(decimal)[0]):
        cell = cell.replace(grouping, "")
    try:
        return None if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return None


def split(line: str, delimiter: str) -> list[str]:
    """A line's cells. The delimiter " " stands for any run of white space."""
    if delimiter == " ":
        cells = re.findall(r'"[^"]*"|[^ \t]+', line)
        return [cell.strip('"').strip() for cell in cells]
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        return [cell.strip() for cell in cells]
    return [cell.strip() for cell in line.split(delimiter)]


def _sample(lines: list[str], count: int) -> list[str]:
    return lines[:: max(1, len(lines) // count)]


def find_delimiter(lines: list[str]) -> str:
    """The delimiter that leaves the most digits inside rows of numbers."""
    sample = [
        line[:LONGEST_LINE]
        for line in _sample([line for line in lines if line.strip()], DELIMITER_LINES)
    ]
    text = "".join(sample)
    present = [d for d in "\t;| ," if d in text or (d == " " and "\t" in text)]
    if len(present) < 2:
        return present[0] if present else ","
    scores = dict.fromkeys(present, 0)
    for delimiter in present:
        for line in sample:
            if delimiter in line or (delimiter == " " and "\t" in line):
                found = [
                    cell
                    for cell in split(line, delimiter)
                    if cell and (number(cell) is not None or WITH_UNIT.fullmatch(cell))
                ]
                if len(found) > 1:
                    scores[delimiter] += sum(map(str.isdigit, "".join(found)))
    return next(d for d, score in scores.items() if score >= NEARLY_AS_GOOD * max(scores.values()))


def find_decimal(rows: Iterable[tuple[int, list[str]]]) -> str:
    """The decimal mark, from the numbers in which it cannot be a thousands separator."""
    votes = {".": 0, ",": 0}
    doubtful: dict[str, tuple[int, str]] = {}
    for line, cells in rows:
        marked = [c for c in cells[:SAMPLES] if ("," in c or "." in c) and number(c) is not None]
        for cell in marked:
            mark = max(".,", key=cell.rfind)
            if _GROUPED[mark].fullmatch(cell):
                doubtful.setdefault(mark, (line, cell))
            else:
                votes[mark] += 1
    if "," in doubtful and not any(votes.values()):
        line, cell = doubtful[","]
        raise Unclear(
            f"line {line}: the comma in {cell!r} could mark decimals or thousands. "
            f"Give the decimal mark with {option('decimal')}.",
            offers=[{"decimal": ","}, {"decimal": "."}],
        )
    return "," if votes[","] > votes["."] else "."


class RowsOnDemand(Sequence[list[str]]):
    """The rows of a long text. Each line is split when it is asked for, and its cells not kept."""

    def __init__(self, lines: list[str], delimiter: str) -> None:
        self.lines, self.delimiter = lines, delimiter

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, k: Any) -> Any:
        if isinstance(k, slice):
            return RowsOnDemand(self.lines[k], self.delimiter)
        return split(self.lines[k], self.delimiter)


class Grid(NamedTuple):
    """Rows of cells as text. Row k is on line k + 1."""

    rows: Sequence[list[str]]
    decimal: str = "."
    delimiter: str | None = None  # None for a sheet
    lines: list[str] | None = None
    is_part: bool = False  # the start of a longer file


def decimal_of(rows: Sequence[list[str]], options: ReadOptions) -> str:
    step = max(1, len(rows) // DECIMAL_ROWS)
    if not any("," in cell for cells in rows[::step] for cell in cells):
        return options.decimal or "."
    sample = ((k + 1, rows[k]) for k in range(0, len(rows), step) if len(rows[k]) > 1)
    return options.decimal or find_decimal(sample)


def _join_quoted(lines: list[str], delimiter: str) -> None:
    """Put each quoted cell that runs over several lines on its first, and empty the others."""
    mark = re.escape(delimiter)
    opens = re.compile(rf'(^|{mark})\s*"([^"]|"")*$')
    closes = re.compile(rf'([^"]|"")*"\s*({mark}|$)')
    for k, line in enumerate(lines):
        if line.count('"') % 2 and opens.search(line):
            later = (n for n in range(k + 1, min(k + QUOTED_LINES, len(lines))) if '"' in lines[n])
            if (
                (end := next(later, None))
                and closes.match(lines[end])
                and lines[end].count('"') % 2
            ):
                lines[k : end + 1] = ["\n".join(lines[k : end + 1]), *[""] * (end - k)]


def to_grid(text: str, options: ReadOptions) -> Grid:
    if (
        sum(text.count(control, 0, SNIFFED) for control in "\1\2\3\4\5\6\7")
        > MOST_CONTROLS * SNIFFED
    ):
        raise NotText(f"it is not a text table. Export it as CSV, or give {option('encoding')}.")
    text = text.replace("\ufeff", "").replace("\0", "").replace("\x1a", "")
    lines = re.split("\r\n|\r|\n", text)
    skipped = min(options.skip_rows or 0, len(lines))
    lines[:skipped] = [""] * skipped
    named = {"tab": "\t", "\\t": "\t", "space": " "}.get(options.delimiter or "", options.delimiter)
    delimiter = named or find_delimiter(lines)
    if '"' in text and delimiter != " ":
        _join_quoted(lines, delimiter)
    rows: Sequence[list[str]] = RowsOnDemand(lines, delimiter)
    if len(lines) <= MOST_KEPT_ROWS:
        rows = [split(line, delimiter) for line in lines]
    return Grid(rows, decimal_of(rows, options), delimiter, lines)
