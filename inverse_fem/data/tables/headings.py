"""Parses a column's heading into its name and its unit, and tells whether it is a coordinate."""

import re
import unicodedata

# A degree sign is often garbled by a wrong code page, or typed as a letter or a star.
_DEGREE = r"(?:[ÂÃ¬]?[°º˚⁰ᵒ∘◦\ufffd?*^'ø¡]|deg(?:rees?)?[ _.]{0,2}|grad ?)"
_NAMED = r"celsius|centigrade|fahr(?:enheit)?|kelvin|rankine"
TEMPERATURE = rf"{_DEGREE}\s?(?:{_NAMED}|[CFKR])|o[CF]|℃|℉|{_NAMED}"
_TIME = (
    r"[mµμun]?s|[mu]?secs?|sek(?:unden)?|(?:milli|micro)?seconds?|millis|micros|mins?|minute[sn]?|h|hrs?|hours?|days?"
)
_OTHER = (
    r"[mcµμu]?m|inch(?:es)?|ft|°|º|deg(?:rees?)?|grad|gon|rad|%|[mµμu]?V|[mk]?Volts?|[VA][DA]C|mA|k?ohms?|k?Ω|[kM]?Pa"
    r"|m?bar|psi|k?Hz|k?W|mK|(?:[kMm]?W|k?J|kg|m|BTU|k?cal)\s?/[\w²³^/·.*°() -]+|[kM]?W[ ·.]c?m[\w²³⁻¹^·.*° -]+"
)
UNIT = re.compile(rf"{TEMPERATURE}|(?:{_TIME})\.?|{_OTHER}|(?-i:[CFK])|in", re.IGNORECASE)
TEMPERATURE_UNIT = re.compile(rf"{TEMPERATURE}|[CFK]", re.IGNORECASE)
TIME_UNIT = re.compile(rf"(?:{_TIME})\.?", re.IGNORECASE)
CLOCK_FORMAT = re.compile(r"\[?[ymdhs]{1,4}\]?(?:[-/:. ][ymdhsf0]{1,6})+", re.IGNORECASE)
GAPS = r"[\s_.,:;=|/\\@–—-]"

_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)|\{([^{}]*)\}|<([^<>]*)>")
_WIDE_BRACKETS = str.maketrans("（）［］【】：", "()[][]:")
# Anywhere in a heading: "Temp, °F (LGR S/N: 1)", "T1degF", "°F inlet". A bare o needs a gap before it.
_INSIDE = re.compile(rf"(?:(?<![^\W\d_])|(?=[°℃℉]|(?-i:(?<=[a-zT])[dD]eg)))(?:{TEMPERATURE})(?![^\W_])", re.IGNORECASE)
_SEPARATOR = re.compile(rf"\s+in\s+|_in_|{GAPS}+|(?=°)|(?<=[a-z])(?=[A-Z])")
_AFTER_ITS_NAME = re.compile(r"(?i:.*temp(?:erature?)?)\d*[_ .-]*([CFKcfk])(?i:[_ .]+(?:avg|mean|max|min|smp)|\.+)?")
_COORDINATES = {
    "x": "x", "y": "y", "z": "z", "r": "r", "radius": "r", "phi": "phi", "φ": "phi", "theta": "phi", "θ": "phi",
    "angle": "phi", "winkel": "phi", "temperature": "T", "temp": "T", "walltemperature": "T",
}  # fmt: skip
_TIME_NAME = re.compile(
    r"(?:elapsed|rel|relative|test|run|scan|sample|clock|local|date)?(?:time|zeit|czas|temps|tiempo|tempo|tijd|tid)"
    r"(?:stamp|stempel|elapsed|utc|gmt\d*)?|elapsed|uhrzeit|xvalue|seconds|время|时间|時間"
)
LONGEST = 300


def folded(name: str) -> str:
    """Normalise a name for matching, by removing differences of case and spacing."""
    return re.sub(r"[\s_\u200b]+|(?<=[^\W\d])-", "", unicodedata.normalize("NFKC", name).casefold())


def bare_unit(cell: str) -> str:
    """Return the unit in a cell, without its brackets and with a garbled degree sign repaired."""
    unit = cell[1:-1].strip() if cell[:1] + cell[-1:] in ("[]", "()", "{}", "<>") else cell
    if match := re.fullmatch(rf"(?:in )?(?:{_DEGREE}\s?(?=\w)|(?=cent|fahr))({_NAMED}|[CFKR])", unit, re.IGNORECASE):
        plain = len(match[1]) == 1 and re.match(r"(?i)°|deg", unit) and unit[-1] not in "rR"
        return unit if plain else "°" + match[1][0].upper()
    return "" if unit.casefold() in ("-", "unit", "units") else unit


def split_headings(headings: list[str]) -> list[tuple[str, str]]:
    """Return each heading's name and unit."""
    parts = [_split(" ".join(heading.translate(_WIDE_BRACKETS).split())) for heading in headings]
    for index, (name, unit) in enumerate(parts):
        match = not unit and len(name) <= LONGEST and _AFTER_ITS_NAME.fullmatch(name)
        if match and not is_lettered(name, match.start(1), headings):
            parts[index] = name, match[1].upper()
    return [(name, bare_unit(unit)) for name, unit in parts]


def is_lettered(heading: str, at: int, headings: list[str], letters: str = "ABDEGHIJL") -> bool:
    """Tell whether a letter only labels a sensor: Temp_F is in Fahrenheit, unless it stands beside Temp_E."""
    return any(heading[:at] + letter + heading[at + 1 :] in headings for letter in letters + letters.lower())


def _split(heading: str) -> tuple[str, str]:
    # An apostrophe keeps a spreadsheet from taking a name for a formula.
    heading = re.sub(r"^'(?=[=+@-])", "", heading)
    # "TC 90° F" may be at 90 degrees, at the front.
    if len(heading) > LONGEST or re.search(r"\d(?:°|º|deg) [FKR]$", heading):
        return heading, ""
    brackets = [(match, match[match.lastindex or 0].strip()) for match in _BRACKETS.finditer(heading)][::-1]
    for match, unit in brackets:
        name = _without(heading, match)
        known = UNIT.fullmatch(unit) or CLOCK_FORMAT.fullmatch(unit) or unit in ("c", "f", "k")
        if known or _is_coordinate(name, unit):
            return name, unit
    # Square brackets at the end hold a unit, known or not, unless they count the columns of an array.
    if brackets and brackets[0][0][1] is not None and heading[-1] == "]" and not re.search(r"\S\[\d+\]$", heading):
        return _without(heading, brackets[0][0]), brackets[0][1]
    found = [match for match in _INSIDE.finditer(heading) if match[0] not in ("of", "Of", "OF", "oc", "OC")]
    if len({match[0][-1].upper() for match in found}) > 1:
        return heading, ""
    for gap in _SEPARATOR.finditer(heading):
        name, unit = heading[: gap.start()], heading[gap.end() :]
        if name and UNIT.fullmatch(unit) and _unit_follows(name, gap[0].strip() or gap[0], unit):
            return name, unit
    # In brackets with something else, such as a factor, it is a doubt to be settled.
    if len(found) == 1 and not any(match.start() < found[0].start() < match.end() for match, _ in brackets):
        return _without(heading, found[0]) or heading, found[0][0]
    return heading, ""


def _without(heading: str, unit: re.Match[str]) -> str:
    """Return the heading without its unit, and without any remark in brackets after the unit."""
    before = (
        re.sub(rf"(?:{GAPS}|\bin\b)+$", "", heading[: unit.start()])
        if unit[0][0] not in "[({<"
        else heading[: unit.start()]
    )
    after = re.sub(rf"^{GAPS}+", "", heading[unit.end() :])
    return before.strip() if before and after.startswith("(") else f"{before.strip()} {after}".strip()


def _is_coordinate(name: str, unit: str) -> bool:
    """Tell whether a word in round brackets follows a coordinate's name, and so must be meant as a unit."""
    return unit.isalpha() and folded(name) in ("x", "y", "z", "r", "phi", "time", "zeit", "angle", "winkel")


def _unit_follows(name: str, separator: str, unit: str) -> bool:
    """Tell whether an unbracketed ending is a unit, as in `time_s` and `T / K` but not `TC_K` or `T_min`."""
    if len(unit) > 1 and TEMPERATURE_UNIT.fullmatch(unit):
        return unit not in ("of", "Of") and bool(separator or unit[0] in "°D")
    if separator in ("/", ",", "in", "_in_") or ("/" in unit and separator) or unit in ("℃", "℉", "mV"):
        return True
    if separator in (":", "=", "|") and TEMPERATURE_UNIT.fullmatch(unit):
        return True
    if TIME_UNIT.fullmatch(unit):
        return (name == "t" and unit != "min" and bool(separator)) or bool(_TIME_NAME.fullmatch(folded(name)))
    return _COORDINATES.get(folded(name).removesuffix("std"), "T") != "T" and not TEMPERATURE_UNIT.fullmatch(unit)


def coordinate_of(name: str, unit: str) -> str | None:
    """Return which of the coordinates x, y, z, r, phi, t and T a column holds, if any."""
    key = folded(name)
    if key == "t":
        if TEMPERATURE_UNIT.fullmatch(unit):
            return "T"
        return "t" if TIME_UNIT.fullmatch(unit) else name.strip("_ ")
    return "t" if _TIME_NAME.fullmatch(re.sub(r"[,/:+]", "", key)) else _COORDINATES.get(key)
