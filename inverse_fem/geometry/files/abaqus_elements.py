"""Reads Abaqus's elements, whose shapes follow from the names of their types."""

import re

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.errors import InputError
from inverse_fem.geometry.files.abaqus_deck import Card

# A name is a family and a number of nodes; stress and heat elements have the same shapes.
_FAMILIES = {
    r"(?:DCC?3D|A?C3D|SC)": {
        4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge15", 20: "hexahedron20",
        27: "hexahedron20",
    },
    r"(?:DCC?2D|DCC?AX|AC2D|CPS|CPEG?|CG?AX|DS|S|M3D|SFM3D|R3D)": {
        3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8", 9: "quad9",
    },
    r"(?:DCC?1D|T[23]D|R2D|RAX)": {2: "line", 3: "line"},
}  # fmt: skip
_ALIASES = {
    r"B[23]1\w*|D?SAX1": "T3D2", r"B[23]2\w*|D?SAX2": "T3D3", "STRI3": "S3", "STRI65": "S6",
}  # fmt: skip
_WITHOUT_EXTENT = ("MASS", "HEATCAP", "ROTARYI", "SPRING", "DASHPOT", "CONN", "DCOUP")


def read_elements(card: Card) -> tuple[str, Array] | None:
    """Return the cell type and rows of a label and its nodes, or None for point masses, springs and the like."""
    name = card.options.get("type", "").upper()
    if name.startswith(_WITHOUT_EXTENT):
        return None
    plain = next((other for pattern, other in _ALIASES.items() if re.fullmatch(pattern, name)), name)
    for family, cells in _FAMILIES.items():
        if (match := re.match(rf"{family}(\d+)", plain)) and (count := int(match[1])) in cells:
            numbers = np.array(" ".join(card.lines).replace(",", " ").split(), dtype=np.int64)
            if len(numbers) % (count + 1):
                raise ValueError(f"each {name} needs a number and {count} nodes")
            rows = numbers.reshape(-1, count + 1)
            # A curved line lists its middle node between its ends.
            return cells[count], rows[:, [0, 1, -1]] if cells[count] == "line" else rows[:, :21]
    raise InputError(f"{card.place}: elements of type '{name}' are not supported. Mesh with solid or plane elements.")
