"""The supported cell types, under meshio's names, and the layout of their nodes and facets in VTK's order."""

from functools import cache

# For each type: DOLFINx's cell, the order of its geometry, its dimension and its number of vertices.
CELL_TYPES = {
    "vertex": ("point", 1, 0, 1),
    "line": ("interval", 1, 1, 2),
    "line3": ("interval", 2, 1, 2),
    "triangle": ("triangle", 1, 2, 3),
    "triangle6": ("triangle", 2, 2, 3),
    "quad": ("quadrilateral", 1, 2, 4),
    "quad8": ("quadrilateral", 2, 2, 4),
    "quad9": ("quadrilateral", 2, 2, 4),
    "tetra": ("tetrahedron", 1, 3, 4),
    "tetra10": ("tetrahedron", 2, 3, 4),
    "hexahedron": ("hexahedron", 1, 3, 8),
    "hexahedron20": ("hexahedron", 2, 3, 8),
    "hexahedron27": ("hexahedron", 2, 3, 8),
    "wedge": ("prism", 1, 3, 6),
    "wedge15": ("prism", 2, 3, 6),
    "wedge18": ("prism", 2, 3, 6),
    "pyramid": ("pyramid", 1, 3, 5),
    "pyramid13": ("pyramid", 2, 3, 5),
    "pyramid14": ("pyramid", 2, 3, 5),
}
# Each word lists the vertices that a node lies midway between.
_MIDDLES = {
    "point": "",
    "interval": "01",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30 0123",
    "tetrahedron": "01 12 20 03 13 23",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 2376 0123 4567 01234567",
    "prism": "01 12 20 34 45 53 03 14 25 0143 1254 2035",
    "pyramid": "01 12 23 30 04 14 24 34 0123",
}
_MIDDLES_IN_GMSH = _MIDDLES | {
    "tetrahedron": "01 12 20 03 23 13",
    "hexahedron": "01 03 04 12 15 23 26 37 45 47 56 67 0123 0154 0374 1265 2376 4567 01234567",
    "prism": "01 02 03 12 14 25 34 35 45 0143 0253 1254",
    "pyramid": "01 03 04 12 14 23 24 34 0123",
}
# In the order in which Abaqus numbers them, each going round.
_FACETS = {
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 031 132 230",
    "hexahedron": "0123 4765 0451 1562 2673 3740",
    "prism": "012 354 0341 1452 2530",
    "pyramid": "0123 014 124 234 304",
}
FACET_CELLS = {1: "point", 2: "interval", 3: "triangle", 4: "quadrilateral"}


def type_of(cell: str, order: int) -> str:
    """Return the name of the complete Lagrange cell type with this DOLFINx shape and order."""
    return [name for name, row in CELL_TYPES.items() if row[0] == cell and row[1] <= order][-1]


def facets_of(cell_type: str) -> list[list[int]]:
    """Return the vertices of each facet of a cell, in the order in which Abaqus numbers the facets."""
    return [list(map(int, word)) for word in _FACETS[CELL_TYPES[cell_type][0]].split()]


@cache
def spans(cell_type: str, gmsh: bool = False) -> list[frozenset[int]]:
    """Return, for each node of a cell, the set of vertices at whose centre it lies.

    An incomplete type, such as quad8, has only the first nodes of this list.
    """
    cell, order, _, vertices = CELL_TYPES[cell_type]
    middles = (_MIDDLES_IN_GMSH if gmsh else _MIDDLES)[cell].split() if order == 2 else []
    return [frozenset(map(int, word)) for word in [*map(str, range(vertices)), *middles]]


def nodes_of_part(cell_type: str, vertices: list[int], part_type: str) -> list[int]:
    """Return the local numbers of the nodes on the facet or sub-cell that is spanned by some of a cell's vertices.

    An edge of the part that is a diagonal of the cell takes the middle node of the face or cell that it crosses.
    """
    wanted = [frozenset(vertices[at] for at in span) for span in spans(part_type)]
    return [next(node for node, span in enumerate(spans(cell_type)) if span >= ends) for ends in wanted]
