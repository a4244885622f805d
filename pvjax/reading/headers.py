"""Find the heading of each column in the rows above a table."""

import re

from pvjax.reading.labels import CURVE_QUANTITIES, GROUP_MARK, parse_label, parse_unit
from pvjax.reading.text import Grid, split

Header = tuple[list[str], int]
_NUMBERED = re.compile(r"(?i)\W*(?:[a-z]{1,10})?[\s_#]*(\d{1,3})\s*[\]):=.,\-\s]+(\D.*)")

NAMED_COLUMNS = 50  # looked at for a voltage or a current, which a wide table has early
HEADER_REACH = 12  # rows above the numbers; a header further up belongs to something else
REMARK_ROWS = 4  # of names, units and comments, as Origin writes them
LABEL_REACH = 300  # rows above the numbers in which numbered labels may stand


def names_curves(cells: list[str]) -> bool:
    return any(
        parse_label(cell).quantity in CURVE_QUANTITIES for cell in cells[:NAMED_COLUMNS] if cell
    )


def is_comment(grid: Grid, k: int) -> bool:
    return grid.rows[k][0].startswith("#")


def _regroup(words: list[str]) -> list[str]:
    """Words split on spaces, with "(mA)", "density" and "in V" put back on their names."""
    names: list[str] = []
    for word in words:
        open_ended = names and (re.search(r"[(\[][^)\]]*$|/$| in$", names[-1]) is not None)
        if names and (open_ended or re.match(r"[(\[/]|(?i:density|in)$", word)):
            names[-1] += " " + word
        else:
            names.append(word)
    return names


def _aligned(grid: Grid, k: int, used: list[int]) -> list[str] | None:
    """Row k as one heading for each used column, if it can be read so."""
    cells = grid.rows[k]
    if grid.delimiter != " " and len(cells) > 1:
        filled = [c for c, cell in enumerate(cells) if cell.strip("# ")]
        is_over_an_index = len(cells) == len(grid.rows[k + 1]) and not cells[0] and used[0] == 0
        if len(filled) == len(used) and not is_over_an_index:  # as single tabs over doubled ones
            return [cells[c] for c in filled]
        return [cells[c] if c < len(cells) else "" for c in used]
    # A comment, or a header written with spaces, need not use the table's own delimiter.
    line = (grid.lines[k] if grid.lines else " ".join(cells)).strip().lstrip("#%!;/ \t")
    line = re.sub(r"(?i)^(columns?|fields|header)\s*[:=]\s*", "", line)
    if re.match(r"[^:=,;\t]+[:=]\s*[-+]?\d", line):  # a statement, such as "Voc: 0.6 V"
        return None
    words = split(line, " ")
    for names in (
        re.split(r"\s*[\t;,|]\s*", line),
        re.split(r"\s{2,}", line),
        _regroup(words),
        words,
    ):
        if len(names) == len(used):
            return names
    return None


def _numbered_labels(grid: Grid, above: range, count: int) -> list[str] | None:
    """Headings from lines like "Column 2: Current (mA)"."""
    matches = (_NUMBERED.fullmatch(" ".join(grid.rows[k]).strip()) for k in above[-LABEL_REACH:])
    found = {int(match[1]): match[2] for match in matches if match}
    first = 0 if 0 in found else 1
    names = [found.get(first + k, "") for k in range(count)]
    return names if len(found) > 1 and names_curves(names) else None


def _is_units(names: list[str]) -> bool:
    filled = [name.strip("#()[] ") for name in names if name.strip("#-()[] ")]
    return 2 * sum(parse_unit(name) is not None for name in filled) > len(filled)


def _header_row(grid: Grid, shapes: list[str], nearby: list[int], used: list[int]) -> Header | None:
    """The nearest row above the numbers, or one that names curves with only remarks below it."""
    nearest = None
    for k in nearby:
        names = _aligned(grid, k, used)
        if names and sum(map(bool, names)) > 1:
            is_setting = grid.rows[k][0].endswith(":") and "n" in shapes[k]
            if (
                names_curves(names)
                and not is_setting
                and (k == nearby[0] or "tt" in shapes[k].replace(" ", "") or is_comment(grid, k))
            ):
                return names, k
            nearest = (names, k) if k == nearby[0] and not is_setting else nearest
        if shapes[k].count("t") > 1 and not is_comment(grid, k):
            break
    return nearest


def _with_names_above(header: Header, higher: list[str] | None) -> Header:
    """If the header is a row of units, join it to the row of names above it."""
    units, top = header
    if not higher or not _is_units(units) or higher[0].endswith(":"):
        return header
    plausible = all(higher) or names_curves(higher) or parse_label(higher[0]).quantity
    if not plausible or 2 * sum(map(bool, higher)) < len(units):
        return header
    bare = (unit.strip("#-()[] ") for unit in units)
    return [f"{name} ({unit})" if unit else name for name, unit in zip(higher, bare)], top - 1


def _with_groups_above(header: Header, higher: list[str] | None) -> Header:
    """Tell repeated names apart by the row above, where a name may span several columns."""
    (names, top), group, joined = header, "", []
    if not higher or len(set(names)) == len(names) or sum(map(bool, higher)) < 2:
        return header
    if len({*filter(None, higher)}) <= sum(map(bool, higher)) / 2 and not all(higher):
        return header  # one setting, stated again for each group
    for name, above in zip(names, higher):
        group = above or group
        joined.append(f"{group}{GROUP_MARK}{name}" if names_curves([name]) else name)
    return joined, top - 1


def _with_remarks_below(grid: Grid, nearby: list[int], used: list[int]) -> Header | None:
    """Names a few rows up, with any units that stand under them among rows of other remarks."""
    for place, k in enumerate(nearby[:REMARK_ROWS]):
        names = _aligned(grid, k, used) or []
        found = {parse_label(name).quantity for name in names[:NAMED_COLUMNS]}
        if place and "voltage" in found and found & {"current", "density"} and not _is_units(names):
            for below in (grid.rows[row] for row in nearby[:place]):
                units = (below[c].strip("()[] ") if c < len(below) else "" for c in used)
                names = [
                    f"{n} ({u})" if u and parse_unit(u) and not parse_label(n).unit else n
                    for n, u in zip(names, units)
                ]
            return names, k
    return None


def find_header(grid: Grid, shapes: list[str], above: range, used: list[int]) -> Header:
    """A heading for each used column, from up to three rows, and the row on which they start."""
    nearby = [k for k in reversed(above[-HEADER_REACH:]) if re.search(r"\w", "".join(grid.rows[k]))]
    header = _header_row(grid, shapes, nearby, used)
    full = (
        header
        and sum(parse_label(x).quantity in CURVE_QUANTITIES for x in header[0][:NAMED_COLUMNS]) > 1
    )
    if not (header and full and header[1] == nearby[0]) and grid.delimiter != " ":
        header = _with_remarks_below(grid, nearby, used) or header
    if header is None or not names_curves(header[0]) or _NUMBERED.fullmatch(" ".join(header[0])):
        numbered = _numbered_labels(grid, above, len(used))
        if numbered or header is None:
            return numbered or [""] * len(used), above.stop
    for extend in (_with_names_above, _with_groups_above):
        row = header[1] - 1
        header = extend(header, _aligned(grid, row, used) if row in above else None)
    return header
