"""Finds the unit of length that a STEP or IGES file states, and checks that the file is whole."""

import re
from pathlib import Path

from inverse_fem.errors import InputError

STEP, IGES = (".step", ".stp"), (".iges", ".igs")

_PREFIXES = {"$": 1.0, ".KILO.": 1e3, ".DECI.": 0.1, ".CENTI.": 1e-2, ".MILLI.": 1e-3, ".MICRO.": 1e-6, ".NANO.": 1e-9}
_IGES_UNITS = {
    "1": ("INCH", 0.0254), "2": ("MM", 1e-3), "4": ("FT", 0.3048), "5": ("MI", 1609.344), "6": ("M", 1.0),
    "7": ("KM", 1e3), "8": ("MIL", 2.54e-5), "9": ("UM", 1e-6), "10": ("CM", 1e-2), "11": ("UIN", 2.54e-8),
}  # fmt: skip
_DEEPEST = 10


def stated_units(path: Path) -> list[float]:
    """Return the file's units in metres. The parts of an assembly may each have their own."""
    text = path.read_bytes().decode("latin-1")
    step = path.suffix.lower() in STEP
    last = text.rstrip("\0\x1a \t\r\n")[-80:]
    if not ("END-ISO-10303-21" in text if step else re.search(r"P *\d+ +T *\d+$", last)):
        raise InputError("it is cut short, or in another format than its name says. Export or copy it again.")
    return _of_step(text.upper()) if step else _of_iges(text)


def _of_step(text: str) -> list[float]:
    """Follow each geometric context to its unit of length, which is an SI unit or a multiple of another unit."""

    def entity(number: str) -> str:
        found = re.search(rf"#{number}\s*=([^;]*)", text)
        return re.sub(r"\s", "", found[1]) if found else ""

    def metres(number: str, depth: int = 0) -> float | None:
        unit = entity(number)
        if si := re.search(r"SI_UNIT\((?:\*,)?([^,]+),\.METRE\.", unit):
            return _PREFIXES.get(si[1])
        converted = re.search(r"CONVERSION_BASED_UNIT\('[^']*',#(\d+)", unit)
        factor = converted and re.search(r"MEASURE\(([-+.\dE]+)\),#(\d+)", entity(converted[1]))
        base = metres(factor[2], depth + 1) if factor and depth < _DEEPEST else None
        return float(factor[1]) * base if factor and base else None

    contexts = re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^)]*)", text)
    numbers = dict.fromkeys(number for units in contexts[:20] for number in re.findall(r"#(\d+)", units))
    return [length for number in numbers if (length := metres(number))]


def _of_iges(text: str) -> list[float]:
    """Read parameters 14 and 15 of the global section: a flag for the unit, and its name."""
    section = "".join(line[:72] for line in text.splitlines() if line[72:73] == "G")
    delimiter, values = section[2] if section.startswith("1H") else ",", list[str]()
    while section and len(values) < 15:
        string = re.match(r"\s*(\d+)H", section)  # a Hollerith string, which may hold the delimiter
        end = string.end() + int(string[1]) if string else 0
        value, _, rest = section[end:].partition(delimiter)
        values.append(section[string.end() : end] if string else value.strip())
        section = rest
    flag, name = (values + [""] * 15)[13:15]
    by_name = dict(_IGES_UNITS.values()) | {"IN": 0.0254}
    length = by_name.get(name.upper()) if flag == "3" else _IGES_UNITS.get(flag or "1", ("", None))[1]
    return [length] if length else []
