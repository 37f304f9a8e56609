"""Finds the unit that a spreadsheet shows after a number, as the number format `0.00" °F"` does."""

import re
from functools import cache

from inverse_fem.data.tables.headings import bare_unit

PER_CENT, SCALED = "(per cent)", "(scaled)"
"""These stand for the unit of a format that shows another number than the cell holds: `0%`, and `0.0," kW"`."""

_TOKEN = re.compile(
    r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|(General|E[-+]|[0#?.,%;])|(.)', re.IGNORECASE
)


@cache
def unit_of_format(number_format: str) -> str:
    """Return the text that follows the digits of a positive number, or "" if it cannot be a unit."""
    digits, suffix = "", ""
    for quoted, escaped, currency, placeholder, bare in _TOKEN.findall(number_format):
        if placeholder == ";":
            break
        if placeholder in ("%", ",", ".") and suffix.strip():
            digits, suffix = (digits + "%", suffix) if placeholder == "%" else (digits, suffix + placeholder)
        elif placeholder:
            digits, suffix = digits + placeholder, ""
        else:
            suffix += quoted + escaped + currency + bare
    unit = bare_unit(suffix.strip()) if digits and re.search(r"[^\W\d]|[℃℉%]", suffix) else ""
    return PER_CENT if "%" in digits else SCALED if unit and digits.endswith(",") else unit
