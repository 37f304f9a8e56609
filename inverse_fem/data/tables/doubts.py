"""Finds text in or above a heading that may be a unit and was not understood, so that SI is not wrongly assumed."""

import re

from inverse_fem.case.unit_spellings import name_of
from inverse_fem.case.units import convert, measures
from inverse_fem.data.tables.headings import LONGEST, TEMPERATURE_UNIT, is_lettered

_OTHER_SCALE = (
    r"(?:[°º˚\ufffd]|deg(?:rees?)?[ _.]*|grad) ?[FKR](?![a-z])|(?-i:oF)(?![a-z])|℉"
    r"|fa[hr]+enh\w*|[華华]氏|kelvin|rankine"
)
_SCALED = (
    r"[°CKF] ?[x×*/] ?10+(?!\d)|[(\[][x×*/] ?10+[)\]]|(?<![\d.])(?:0[.,]0*1|1/10+|10+ ?[x×*]) ?(?:°|deg|[CKF]\b)"
    r"|tenths|hundredths|(?:centi|deci|milli)[ -]?(?:deg|cel)"
)
_NO_TEMPERATURE = r"(?<![a-z])(?:raw|counts?|adc|lsb|digits|[mµμu]v|(?:milli)?volts?|k?ohms?|Ω|m°C|[mc]K)(?![a-z])"
_UNFAMILIAR = r"°(?![CС])[^\W\d_](?![^\W_])|[(:] ?(?:[fkvК]|fa|ra|[cd][CF])\)?$|(?<!\d) %|%RH"
_SUSPECT = re.compile(rf"{_OTHER_SCALE}|{_SCALED}|{_NO_TEMPERATURE}|{_UNFAMILIAR}", re.IGNORECASE)
_ENDING = re.compile(r"([:/(,=|]) ?([^\W\d][^:/(),=|]*|°.*?)\)?$")
_AFTER_TIME = re.compile(r"(?:time|zeit|^t) ?[:/(,=].+|(?:time|zeit)[ _]?(?:[mun]s|m|min|h|std|ticks?)$", re.IGNORECASE)
_LETTER = re.compile(
    r"(?<![A-Za-z])[FK](?![^\W_])|(?<=[a-z]T)[FK](?![^\W_])|(?<=\w\w[_. ])[fk](?![^\W_])|(?<=\()R(?=\))"
)
_THERMOCOUPLE_TYPE = re.compile(r"(?i)typ[eo]?[\W_]*K|K[\W_]*typ")
_STATED_ABOVE = re.compile(
    rf"(?<![\d.])(?<![\d.] )(?:{_OTHER_SCALE})|(?:units?|scale|einheit|temp\w*(?: in)?)[\s:=,;(\[]+(?-i:[FK])(?![\w-])",
    re.IGNORECASE,
)
_TIME_ABOVE = re.compile(r"\b(?:times?|zeit)(?: units?\W+| in | *[(\[])(\w+)", re.IGNORECASE)
_COMPOUND = re.compile(r"(?<![A-Za-z])(?:[kMm]W|kJ|(?i:btu|k?cal)|[cm]m[\^²]?[2²3³]|ft2)(?![a-z])|[(\[][^()]*/.*")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+")


def doubtful_unit(heading: str, kind: str, headings: list[str], above: str) -> str | None:
    """Return the words that may be the unit of a column that has none. `above` is the text over the table."""
    heading = heading[:LONGEST]
    if kind.startswith("temperature"):
        untyped = _THERMOCOUPLE_TYPE.sub(lambda match: " " * len(match[0]), heading)
        letters = (
            m for m in _LETTER.finditer(untyped) if len(heading) > 1 and not is_lettered(heading, m.start(), headings)
        )
        found = _SUSPECT.search(heading) or next(letters, None) or _STATED_ABOVE.search(above)
        return found[0] if found else _in_a_unit_s_place(heading, headings)
    if kind == "time" and (found := _AFTER_TIME.search(heading)):
        return found[0]
    if kind not in ("time", "length", "angle"):
        return found[0] if (found := _COMPOUND.search(heading)) else None
    words = _WORD.findall(heading)
    # A first word is the name, unless it can only be a unit: `ms`, `Minutes`. `turn` names an angle as well.
    words = [word for word in words[:1] if len(word) > 1 and name_of(word) != "turn"] + words[1:]
    words += _TIME_ABOVE.findall(above) if kind == "time" else []
    units = (word for word in words if word.lower() != "in" and name_of(word) and measures(word, kind))
    return next((unit for unit in units if convert(1.0, unit, kind) != 1), None)


def _in_a_unit_s_place(heading: str, headings: list[str]) -> str | None:
    """Return a heading's ending if it is attached as the others' units are, or is short and unique."""
    if not (own := _ENDING.search(heading)):
        return None
    endings = filter(None, (_ENDING.search(other[:LONGEST]) for other in headings))
    others = {other[2] for other in endings if other[1] == own[1]} - {own[2]}
    short = len(own[2]) <= 2 and own[2].isalpha() and own[2] not in "cC"
    return own[2] if any(map(TEMPERATURE_UNIT.fullmatch, others)) or (short and not others) else None
