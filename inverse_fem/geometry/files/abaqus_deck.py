"""Parses an Abaqus or CalculiX input file into keywords with their data, repeating each part for its instances."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from inverse_fem.data.tables.decoding import read_text
from inverse_fem.errors import InputError

_DEEPEST = 20
_BLOCKS = ("part", "assembly", "instance")
_OF_THE_MESH = ("node", "element", "nset", "elset", "surface")
_CONTINUED = re.compile(r"^\*\w.*(?:(?<=,)[ \t]*\n[ \t]*(?:[a-z][\w ]*=|generate\b|internal\b).*)+", re.I | re.M)


@dataclass
class Card:
    """One keyword of a deck, with its options and its lines of data. `place` names its line in messages."""

    keyword: str
    options: dict[str, str]
    place: str
    lines: list[str] = field(default_factory=list)
    instance: str = ""

    def rows(self) -> list[list[str]]:
        return [[cell.strip().strip('"') for cell in line.rstrip(", \t").split(",")] for line in self.lines]


def read_cards(path: Path) -> tuple[list[Card], Card | None, list[str]]:
    """Read the file and those that it includes. An instance's own card comes after the cards that it places.

    Return the cards in the order in which they apply, the file's own last card, and warnings that it may be cut short.
    """
    cards, warnings = list[Card](), []
    _add_cards(cards, path, path.parent, 0)
    _require_closed(cards)
    parts: dict[str, list[Card]] = {}
    placed: list[Card] = []
    current, opened = placed, Card("", {}, "")
    for card in cards:
        if card.keyword == "part":
            current = parts[card.options.get("name", "")] = []
        elif card.keyword == "instance":
            part = next((name for name in parts if name.lower() == card.options.get("part", "").lower()), None)
            if part is None:
                raise InputError(f"{card.place}: the instance's part is not in the file. Export the whole model.")
            current, opened = list(parts[part]), card
        elif card.keyword == "endinstance":
            placed += [replace(own, instance=opened.options.get("name", "")) for own in [*current, opened]]
        else:
            current.append(card)
        if card.keyword in ("endpart", "endinstance"):
            current = placed
    if not opened.keyword:
        placed += [replace(card, instance=name) for name, cards in parts.items() for card in cards]
        if parts:
            warnings.append("it has parts and no instances, so each part is used once. Check that the file is whole.")
    last = cards[-1] if cards else None
    if last and last.keyword in _OF_THE_MESH and not read_text(path).content.rstrip(" \t").endswith("\n"):
        warnings.append(f"it ends in the middle of a line of *{last.keyword}. Check that the file is whole.")
    return placed, last, warnings


def _require_closed(cards: list[Card]) -> None:
    """Refuse a deck in which a part, an instance or the assembly is begun and not ended."""
    begun: list[Card] = []
    for card in cards:
        if card.keyword in _BLOCKS:
            begun.append(card)
        elif begun and card.keyword == f"end{begun[-1].keyword}":
            begun.pop()
    if begun:
        name = begun[-1].keyword.title()
        raise InputError(
            f"{begun[-1].place}: *{name} has no *End {name}, so the deck is cut short. Export or copy it again."
        )


def _add_cards(cards: list[Card], path: Path, job: Path, depth: int) -> None:
    """Add a file's keywords and lines of data to `cards`, with those of the files that it includes.

    An included file is sought from the `job` folder, as Abaqus does, and then beside the file that names it.
    """
    if depth > _DEEPEST:
        raise InputError(f"{path.name} includes itself. Remove that line.")
    # A keyword's line that ends in a comma goes on in the next. Its line end is kept, for the numbering.
    text = _CONTINUED.sub(
        lambda match: match[0].replace("\n", "") + "\n" * match[0].count("\n"), read_text(path).content
    )
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if not line or line.startswith("**"):
            continue
        if line[0] != "*":
            if cards:
                cards[-1].lines.append(line)
            continue
        keyword, *settings = line[1:].split(",")
        options = {_plain(key): value.strip().strip('"') for key, _, value in (s.partition("=") for s in settings)}
        if _plain(keyword) != "include":
            cards.append(Card(_plain(keyword), options, f"{path.name + ', ' if depth else ''}line {number}"))
        if options.get("input") and _plain(keyword) in ("include", "node", "element"):
            name = options["input"].replace("\\", "/")
            beside = not (job / name).exists() and (path.parent / name).exists()
            _add_cards(cards, (path.parent if beside else job) / name, job, depth + 1)


def _plain(word: str) -> str:
    return "".join(word.lower().split())
