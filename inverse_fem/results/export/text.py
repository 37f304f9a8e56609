"""Keeps users' names harmless in other programs' input files."""

import re

from inverse_fem.errors import InputError


def remark(text: str) -> str:
    """Return a text that is safe within a one-line comment of any of the programs."""
    return re.sub(r"[^\w .,:()/+=-]", "?", text, flags=re.ASCII)


def plain_name(name: str, program: str, pattern: str) -> str:
    """Return a surface's name, or refuse one that the program would not take as a name."""
    if not re.fullmatch(pattern, name, re.ASCII):
        raise InputError(f"{name!r} cannot name a surface in {program}. Give another, as in --surface outer=wall.")
    return name
