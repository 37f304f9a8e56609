"""Puts a newly measured section in the place of the published one."""

import re
from collections.abc import Iterable
from pathlib import Path

from benchmarks.validation.guard import worsened

PAGE = Path(__file__).parents[2] / "docs/validation.md"


def sections_of(text: str) -> dict[str, str]:
    """Returns the text of each section, by its first line."""
    return {section.partition("\n")[0]: section.strip() for section in re.split(r"(?m)^(?=## )", text) if section}


def publish(parts: Iterable[str], accept: bool = False, page: Path = PAGE) -> list[str]:
    """Returns a line for each figure that has worsened. A section with one is written only if told to `accept` it."""
    text, faults = "\n\n".join(part.strip() for part in parts), []
    sections = sections_of(page.read_text())
    for title, measured in sections_of(text).items():
        worse = [f"{title.lstrip('# ')}: {line}" for line in worsened(sections.get(title, ""), measured)]
        if accept or not worse:
            sections[title] = measured
        faults += worse
    page.write_text("\n\n".join(sections.values()) + "\n")
    return faults
