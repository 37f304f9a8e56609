"""Writes the mesh of a result's fields.xdmf as an Abaqus deck, with a set of nodes for each surface that has an h."""

from collections.abc import Mapping
from itertools import batched
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.data.reading import reading, require_file
from inverse_fem.geometry.cell_types import CELL_TYPES, spans
from inverse_fem.runtime.stack import h5py

# For each cell: its complete types, the count of nodes in Abaqus's quadratic element, the vertices along its local
# axes, and the order of vertices that turns it inside out.
_CELLS = {
    "tri": (("triangle", "triangle6"), 6, [1, 2], [0, 2, 1]),
    "qua": (("quad", "quad9"), 8, [1, 3], [0, 3, 2, 1]),
    "tet": (("tetra", "tetra10"), 10, [1, 2, 3], [0, 2, 1, 3]),
    "hex": (("hexahedron", "hexahedron27"), 20, [1, 3, 4], [0, 3, 2, 1, 4, 7, 6, 5]),
    "wed": (("wedge", "wedge18"), 15, [1, 2, 3], [0, 2, 1, 3, 5, 4]),
}
_FAMILIES = {"plane": "DC2D", "axisymmetric": "DCAX", "thin": "DS", "3d": "DC3D"}


def deck_of_fields(path: Path, model: str, sets: Mapping[str, str], length: float) -> str:
    """Return the deck's text. `sets` names the set for each field, and `length` is the deck's unit in m."""
    require_file(path)
    with reading(path, "a result's fields"), h5py.File(path.with_suffix(".h5"), "r", locking=False) as file:
        root = ElementTree.parse(path).getroot()

        def stored(element: ElementTree.Element) -> Array:
            return file[str(element[0].text).strip().partition(":")[2]][...]

        topology = next(root.iter("Topology"))
        points, nodes = stored(next(root.iter("Geometry"))), stored(topology)
        members = {
            name: np.flatnonzero(sum(stored(own) != 0 for own in root.iter("Attribute") if own.get("Name") == field))
            for field, name in sets.items()
        }
    nodes = _positive(points, nodes, topology.attrib["TopologyType"].lower()[:3])
    lines = ["** From inverse_fem: the mesh of the estimate. Add its materials and sections.", "*NODE, NSET=NODES"]
    lines += [f"{n + 1}, " + ", ".join(f"{x:.10g}" for x in points[n] / length) for n in np.unique(nodes)]
    lines.append(f"*ELEMENT, TYPE={_FAMILIES[model]}{nodes.shape[1]}, ELSET=BODY")
    for number, row in enumerate((nodes + 1).tolist(), 1):
        lines.append(",\n".join(", ".join(map(str, part)) for part in batched([number, *row], 16)))
    for name, own in members.items():
        whole = model == "thin" and len(own) == len(points)
        labels = np.arange(len(nodes)) if whole else np.intersect1d(own, nodes)
        lines.append(f"*ELSET, ELSET={name}" if whole else f"*NSET, NSET={name}")
        lines += [", ".join(map(str, part)) for part in batched((labels + 1).tolist(), 16)]
    return "\n".join(lines) + "\n"


def _positive(points: Array, nodes: Array, cell: str) -> Array:
    """Return the nodes that Abaqus's elements have, in an order that gives each a positive size."""
    types, most, axes, mirrored = _CELLS[cell]
    own = spans(types[nodes.shape[1] > CELL_TYPES[types[0]][3]])[: min(most, nodes.shape[1])]
    turned = [own.index(frozenset(mirrored[vertex] for vertex in span)) for span in own]
    inverted = np.linalg.det((points[nodes[:, axes]] - points[nodes[:, :1]])[..., : len(axes)]) < 0
    return np.where(inverted[:, None], nodes[:, turned], nodes[:, : len(own)])
