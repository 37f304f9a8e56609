"""Translates units as engineers write them, such as "W/m2K", into the names that the Pint library uses.

Only the spellings listed here are passed to Pint, whose prefixes would read "Grad" as gigaradians and "Min" as
mega-inches.
"""

import re
import unicodedata

_SPELLINGS = {
    "meter": "m metre meter", "kilometer": "km kilometre kilometer", "decimeter": "dm",
    "centimeter": "cm centimetre centimeter", "millimeter": "mm millimetre millimeter", "nanometer": "nm",
    "micrometer": "μm um micron micrometre micrometer", "inch": "in inch inches", "foot": "ft foot feet",
    "yard": "yd yard", "thou": "mil thou", "mile": "mi mile",
    "second": "s sec second sek sekunden seconde seg segundo", "centisecond": "cs", "nanosecond": "ns nanosecond",
    "millisecond": "ms msec millis millisecond", "microsecond": "μs us usec micros microsecond",
    "minute": "min minute minuten minuto", "hour": "h hr hour stunden heure hora", "day": "d day tage",
    "week": "week", "newton": "N", "horsepower": "hp", "ppm": "ppm",
    "degree": "° deg degree grad grado gradi degré", "radian": "rad radian", "milliradian": "mrad",
    "grade": "gon gradian", "turn": "turn rev revolution", "arcminute": "arcmin",
    "kelvin": "K kelvin", "millikelvin": "mK millikelvin", "centikelvin": "cK", "degR": "°R degR rankine",
    "delta_degC": "C °C degC celsius delta_degC", "delta_degF": "F °F degF fahrenheit delta_degF",
    "watt": "W watt", "milliwatt": "mW", "kilowatt": "kW kilowatt", "megawatt": "MW megawatt", "gigawatt": "GW",
    "joule": "J joule", "kilojoule": "kJ kilojoule", "calorie": "cal calorie", "kilocalorie": "kcal", "Btu": "Btu",
    "gram": "g gram", "kilogram": "kg kilogram", "metric_ton": "t tonne", "pound": "lb lbm pound",
    "liter": "L litre liter", "milliliter": "mL cc", "hertz": "Hz hertz fps", "kilohertz": "kHz",
    "mile_per_hour": "mph", "kilometer_per_hour": "kph", "knot": "kn kt knot", "stokes": "St", "centistokes": "cSt",
    "pascal": "Pa pascal", "hectopascal": "hPa", "kilopascal": "kPa", "megapascal": "MPa", "bar": "bar",
    "millibar": "mbar", "atmosphere": "atm atmosphere", "psi": "psi psia", "torr": "torr", "mmHg": "mmHg",
    "inHg": "inHg", "percent": "% percent",
    "volt": "V volt VDC VAC", "millivolt": "mV millivolt", "kilovolt": "kV", "ampere": "A amp ampere ADC AAC",
    "milliampere": "mA", "kiloampere": "kA", "ohm": "Ω ohm", "milliohm": "mΩ mohm",
    "byte": "B byte", "kilobyte": "kB", "megabyte": "MB megabyte", "gigabyte": "GB gigabyte", "terabyte": "TB",
    "kibibyte": "KiB", "mebibyte": "MiB", "gibibyte": "GiB", "tebibyte": "TiB",
}  # fmt: skip
_EXACT = {word: name for name, words in _SPELLINGS.items() for word in words.split()}
# Upper and lower case are interchangeable, except where they change the meaning, as in mW and MW.
_ANY_CASE = {word.casefold(): name for word, name in _EXACT.items() if word.casefold() not in ("mw", "mk", "t")}
_TERM = re.compile(
    r"(/)|(°?(?:[^\W\d]+|%)|°)(?:\s*(?:\^|\*\*)\s*\(?)?(-?\d(?!\d))?|[\s()*·⋅.-]|1(?=\s*/)|(.)", re.DOTALL
)
_LONGEST = 40
_RUN_TOGETHER = re.compile(r"([cm]?m|k?g|lbm?|ft|hr?|s)(K|C|F|deg[CF])", re.IGNORECASE)


def name_of(word: str) -> str | None:
    """Return Pint's name for a unit written as one word, or None if the word is not listed."""
    word = unicodedata.normalize("NFKC", word.replace("º", "°")).removesuffix(".")
    singular = word[:-1] if len(word) > 3 and word[-1] in "sS" else "hr" if word.lower() == "hrs" else word
    return _EXACT.get(word) or _ANY_CASE.get(word.casefold()) or _ANY_CASE.get(singular.casefold())


def spelled_out(unit: str) -> str | None:
    """Rewrite a unit as a product of powers for Pint, or return None if a word is not listed.

    Everything after a slash is in the denominator, as in W/m2 K.
    """
    if unit in ("1", "-"):
        return "1"
    if len(unit) > _LONGEST or not re.search(r"[^\W\d]|[°º%℃℉]", unit):
        return None
    text = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace("−", "-")
    text = re.sub(r"(?:°|\bdeg[ ._]?)\s*(?=[CFR]\b)|°\s*(?=K\b)()", lambda m: " " if m[1] == "" else " °", text)
    terms, sign = ["1"], 1
    for slash, word, power, other in _TERM.findall(text):
        if other:
            return None
        sign = -1 if slash else sign
        together = _RUN_TOGETHER.fullmatch(word) if sign < 0 else None
        for part in together.groups() if together else filter(None, [word]):
            if (name := name_of(part)) is None:
                return None
            terms.append(f"{name}**{sign * int(power or 1)}")
    return "*".join(terms)
