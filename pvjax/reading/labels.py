"""What a column's name says: its quantity and its unit."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

GROUP_MARK = "\x1f"  # joins a heading to the name of the group of columns that it is in
CURVE_QUANTITIES = ("voltage", "current", "density")
_WIDE = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width forms of ASCII
_CYRILLIC = str.maketrans("ваткмнс", "vatkmnc")  # the letters of В, А, Вт, к, м, н and с
LONGEST = 300  # characters of a label that are looked at, which bounds the patterns' time
UNIT_WORDS = 5  # the most words in a trailing unit, as in "in mA per sq cm"
PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
_SPELT_OUT = {"milli": "m", "micro": "u", "nano": "n", "мк": "u", "вт": "w"}
SQUARE_CM = {"m": 1e4, "cm": 1.0, "mm": 1e-2, "um": 1e-8}
_PER_AREA = r"(?:(?:/|per)?(?:sq)?(?P<area>cm|mm|um|m)(?:-?2|sq)?)?"
_UNIT = re.compile(r"(?P<prefix>[kmunp]?)(?P<base>v(?:olts?)?|a(?:mps?|mperes?)?|w)" + _PER_AREA)
_OTHER_UNITS = re.compile(r"[mun]?s|secs?|min|h|[km]?(ohms?|ω).*|%.*|k?hz|nm|lux|deg|[mu]?f")


class Unit(NamedTuple):
    """value·factor + offset is in V, A, A/cm², W/m², cm² or °C."""

    quantity: str
    factor: float = 1.0
    offset: float = 0.0
    text: str = ""


def fold(text: str) -> str:
    """Lower case, with one spelling of µ, ² and minus, even after a wrong decoding."""
    text = unicodedata.normalize("NFKC", text.replace("Â", "").replace("º", "°")).casefold()
    return text.replace("μ", "u").replace("−", "-").strip()


def parse_unit(text: str) -> Unit | None:
    bare = re.sub(r"\s+(dc|vs\b.*)$", "", fold(text))  # as in "Amp DC" and "V vs. Ref."
    unit = re.sub(r"[\s^·⋅*_.{}$]", "", bare)
    for word, letter in _SPELT_OUT.items():
        unit = unit.replace(word, letter)
    unit = unit.translate(_CYRILLIC)
    if match := _UNIT.fullmatch(unit):
        factor, base, area = PREFIXES[match["prefix"]], match["base"][0], match["area"]
        if area and not re.search("2|sq", unit):
            return None
        if base == "v" and factor < PREFIXES["u"]:  # no sweep is that small, and "pv" is a word
            return None
        if base == "a":
            return Unit("density" if area else "current", factor / SQUARE_CM[area or "cm"], 0, text)
        if base == "w" and area:
            return Unit("irradiance", factor * 1e4 / SQUARE_CM[area], 0, text)
        return Unit("voltage" if base == "v" and not area else "other", factor, 0, text)
    if match := re.fullmatch(r"(cm|mm|um|m)2|sq(cm|mm|um|m)", unit):
        return Unit("area", SQUARE_CM[match[1] or match[2]], 0, text)
    if re.fullmatch(r"(\W|deg(rees?)?)?c|celsius", unit):
        return Unit("temp_cell", 1, 0, text)
    if re.fullmatch(r"°?k|kelvin", unit):
        return Unit("temp_cell", 1, -273.15, text)
    if re.fullmatch(r"(°|deg)f", unit):
        return Unit("temp_cell", 5 / 9, -160 / 9, text)
    if unit in ("sun", "suns"):
        return Unit("irradiance", 1000, 0, text)
    return Unit("other", 1, 0, text) if _OTHER_UNITS.fullmatch(unit) else None


class Label(NamedTuple):
    text: str
    quantity: str  # voltage, current, density, a condition, id, time, other, or "" if unknown
    unit: Unit | None
    words: tuple[str, ...]
    secondary: bool = False  # a set point, an average, a reference: used only for want of better
    odd_unit: str = ""  # something in brackets that looks like a unit, but is none we know
    group: str = ""

    @property
    def is_of_the_device(self) -> bool:
        """Whether a condition is said to be the device's own, and so outranks one that is not."""
        return any(word.rstrip("0123456789") in _DEVICE for word in self.words)


_SUFFIX = (
    r"(\d*|dark|light|meas\w*|set|app\w*|f|r|m|fwd|for\w*|rev\w*|bias|cell|pv|out|raw|corr\w*"
    r"|ext|tot|total|net)"
)
_NAMES = {
    "density": re.compile(rf"j{_SUFFIX}|(current)?density\d*|stromdichte|densite|densité|densidad"),
    "current": re.compile(
        rf"i{_SUFFIX}|(photo|dark)?currents?\d*|curr|amps?|amperes?|strom(stärke)?\d*|courant|corr?i?ente|ток|电流|電流|전류"
    ),
    "voltage": re.compile(
        rf"[vu]{_SUFFIX}|ewe|ecell|bias|volt(s|ages?|aje)?\d*|spannung\d*|tensi[oó]ne?"
        r"|poten[tz]ial|напряжение|电压|電圧|電壓|전압"
    ),
}
_NEVER = re.compile(
    r"[vuijp](oc|sc|mpp?|max|min)|oc|sc|mpp?|max|min|std|stdev|sd|sigma|err(or)?|uncertainty|power"
    r"|leistung|range|limit|step|start|stop|log|ln|ff|pce|eff(iciency)?|resistance|humidity"
    r"|true|monitor|photodiode|status|coeff\w*|factor|correction"
    r"|ambient|amb|air|tamb|env|environment\w*|room|outdoor|outside|umgebung\w*|wind\w*"
)
_SECONDARY = re.compile(
    r"[vuij]?(avg|average|mean|median|set|ref)|mittel\w*|diode|junction|reference|setpoints?|abs"
    r"|fit(ted)?|j?(rec|recomb\w*|gen|generation|bulk|srh|auger|shunt)"
)
TERMINAL = {
    "jtot",
    "jtotal",
    "itot",
    "itotal",
    "jext",
    "iext",
    "jnet",
    "tot",
    "total",
    "ext",
    "net",
}
_CONDITIONS = {
    "compliance": re.compile(r"\bcompliance\b|\b(current|i) limit\b"),
    "cells_in_series": re.compile(
        r"^(ns|n s|n ?cells?|cells|zellen(an)?zahl)$|cells? (in )?series|series cells"
        r"|(number|no|num)( of)? cells|cell count"
    ),
    "area": re.compile(r"\barea\b|fläche|flaeche"),
    "temp_cell": re.compile(r"\btemp\d*\b|temp[eé]ratur|^t ?(cell|mod|module|panel|c)\d*$"),
    "irradiance": re.compile(
        r"irradian|\birr(ad)?\b|intensity|illumination|insolation|strahlung|\bpoa\b|^g$"
    ),
}
_DEVICE = {"cell", "module", "panel", "sample", "device", "active", "tcell", "tmod", "tmodule"}
_UNIT_WORD = re.compile(r"(milli|micro)?(volts|amps)")
_NEARLY_A_UNIT = re.compile(
    r"(\S{1,2}|.*\d.*\s?\w?)[av]|\S{0,2}a ?/.*|(\w|mil+i|mi[ck]ro)?(amp|volt(?!age))\w{0,4}"
)
_SUNS = re.compile(r"(?i)((number|no\.?)[ _]of[ _])?suns")
_TIME = re.compile(r"t|time(stamp)?|date(time)?|zeit|datum|elapsed|seconds|clock")
_ID = re.compile(
    r"(curve|sweep|scan|sample|cell|device|module|pixel|run|trace|measurement|cycle|file|serial)"
    r"(id|name|no|number)?|id|name|label|direction|index|kurve|probe|messung|channel|substrate"
)


def _words(text: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text))))


def _split_unit(text: str) -> tuple[str, Unit | None, str]:
    """A label without its unit, the unit, and anything bracketed that is nearly one."""
    odd = ""
    for match in reversed(list(re.finditer(r"[(\[{]([^()\[\]{}]*)[)\]}]", text))):
        if unit := parse_unit(match[1]):
            return text[: match.start()] + " " + text[match.end() :], unit, ""
        if _NEARLY_A_UNIT.fullmatch(fold(match[1])):
            odd = match[1]
    for match in list(re.finditer(r"\s+in\s+|[/_\s,:]+", text))[-UNIT_WORDS:]:
        if match.start() and (unit := parse_unit(text[match.end() :])):
            return text[: match.start()], unit, ""
    return text, None, odd


def _quantity(words: tuple[str, ...], unit: Unit | None) -> str:
    phrase, by_unit = " ".join(words), unit.quantity if unit else ""
    if _CONDITIONS["compliance"].search(phrase):
        return "compliance" if by_unit in ("current", "density") else "other"
    if any(_NEVER.fullmatch(word) for word in words):
        return "other"
    for name, pattern in _CONDITIONS.items():
        if pattern.search(phrase):
            vague = name == "irradiance" and not unit and not re.search("irr|poa", phrase)
            return name if by_unit in ("", name) and not vague else "other"
    if by_unit in CURVE_QUANTITIES:
        return by_unit
    if (phrase, by_unit) in (("t", "temp_cell"), ("e", "irradiance"), ("a", "area")) or (
        by_unit == "area" and {"size", "aperture", "mask"} & {*words}
    ):
        return by_unit
    if any(_TIME.fullmatch(word) for word in words):
        return "time"
    if by_unit or "p" in words:
        return "other"
    named = [name for name, pattern in _NAMES.items() if any(map(pattern.fullmatch, words))]
    if words and _ID.fullmatch(words[-1]) and (not named or words[-1] in ("id", "name")):
        return "id"
    if named or words == ("e",):  # an electrochemist's potential, if the letter stands alone
        return named[0] if named else "voltage"
    return "id" if _ID.fullmatch("".join(words)) else ""


@lru_cache(maxsize=4096)
def parse_label(text: str) -> Label:
    if GROUP_MARK in text:
        group, _, own = text.rpartition(GROUP_MARK)
        return parse_label(own)._replace(text=f"{group} {own}".strip(), group=group)
    text = text.translate(_WIDE).strip().lstrip("#%!;/' ").strip().rstrip(":=").strip()[:LONGEST]
    text = re.sub(r"^\[(.*\(.*\))\]$", r"\1", text)
    if _SUNS.fullmatch(text):
        return Label(text, "irradiance", parse_unit("suns"), ("suns",))
    name, unit, odd = _split_unit(text)
    words = _words(re.sub(r"\([^()]*:[^()]*\)", " ", name))
    bare = parse_unit(text) if len(text) > 1 else None  # a lone A more often names a cell
    if bare and bare.quantity in CURVE_QUANTITIES:
        unit, words = bare, ()
    # The same goes for the last letter of "cell_A".
    loose = unit is not None and len(unit.text) == 1 and not re.search(r"[(\[/]", text)
    if (
        unit
        and loose
        and (_quantity(words, None) in ("", "id") or (unit.quantity == "other" and words != ("t",)))
    ):
        unit, words = None, _words(text)
    if not (unit or odd) and len(words) > 1:  # as in "amps_trace"
        unit = next((parse_unit(word) for word in words if _UNIT_WORD.fullmatch(word)), None)
    secondary = words == ("e",) or any(_SECONDARY.fullmatch(word) for word in words)
    return Label(text, _quantity(words, unit), unit, words, secondary, odd)


def curve_name(label: Label) -> str:
    """What a current column's label says besides its quantity and unit."""
    if label.group:
        own = parse_label(label.text.removeprefix(label.group))
        return f"{label.group} {curve_name(own)}".strip()
    name = _split_unit(label.text)[0] if label.unit else label.text
    name = re.sub(r"(?i)^[ij](?=dark|light|fwd|for|rev)", "", name)
    name = re.sub(r"(?i)(?<![^\W_])(current[ _]density|current|strom|i|j)(?![^\W_])", "", name)
    return " ".join(name.split()).strip(" _-,:")
