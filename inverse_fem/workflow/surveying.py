"""The lines and arrays with which `check` shows where each surface, region and numbered face lies."""

from collections.abc import Iterator

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.body import Body
from inverse_fem.case.loading import naming_the_file
from inverse_fem.case.schema import Case
from inverse_fem.case.shapes.mesh_file import MeshFile
from inverse_fem.geometry.domain import Domain
from inverse_fem.geometry.files import naming
from inverse_fem.geometry.importing import read_mesh
from inverse_fem.geometry.measuring import Measured, measure, measure_group

_AREA_UNITS = {"power": "mm2", "power_per_length": "mm2 per mm"}
_MOST_FACES = 200


def surface_lines(case: Case, domain: Domain) -> Iterator[str]:
    body, cells = domain.body, np.concatenate(list(domain.regions.values()))
    if len(domain.regions) > 1:
        for name, own in domain.regions.items():
            yield f"Region {name}: {spans_text(body, measure(domain, own, facets=False).spans)}"
    used, nothing = set(), np.empty(0, dtype=np.int32)
    for name, surface in case.surface.items():
        used |= set(parts := surface.on or (name,))
        edges = np.unique(np.concatenate([nothing, *(domain.boundaries.get(part, nothing) for part in parts)]))
        found = measure(domain, edges, facets=True)
        if over := sum(area for face, area in body.faces.items() if face in parts or "faces" in parts):
            sheet = measure(domain, cells, facets=False)
            found = Measured(found.area + over * sheet.area, sheet.spans)
        stated = [key for key, value in surface if key not in ("on", "faces", "where") and value is not None]
        yield f"Surface {name}: {', '.join(stated) or 'insulated'}; {_text(body, found)}"
    taken = np.concatenate([nothing, *(facets for name, facets in domain.boundaries.items() if name in used)])
    for name, facets in domain.boundaries.items():
        if name in used:
            continue
        if name in domain.interior_groups:
            yield f"Inside the body: {name}"
        else:
            shared = domain.comm.allreduce(int(np.isin(facets, taken).sum()))
            title = "Not used, and overlaps a surface above" if shared else "Insulated"
            yield f"{title}: {name}; {_text(body, measure(domain, facets, facets=True))}"


def numbered_faces(case: Case) -> tuple[list[str], dict[str, Array]]:
    """Returns a line for each face of the user's own geometry, and the arrays that draw them. One rank calls this."""
    if not isinstance(case.geometry, MeshFile):
        return [], {}
    with naming_the_file(case):
        found = read_mesh(case, with_regions=False)
    points, boundary, body = found.cells.points, found.boundary, found.body
    if not len(boundary.nodes):
        return [], {}
    numbers, lines = np.unique(found.numbers), []
    named = {
        name: naming.among(boundary, [group for group in found.surfaces if group.name == name])
        for name in dict.fromkeys(group.name for group in found.surfaces)
    }
    for number in numbers[:_MOST_FACES]:
        own = found.numbers == number
        names = ", ".join(name for name, inside in named.items() if inside[own].all())
        size = measure_group(points, boundary.only(own), body)
        lines.append(f"Face {number}{f' ({names})' if names else ''}: {_text(body, size)}")
    if len(numbers) > _MOST_FACES:
        lines.append(f"... and {len(numbers) - _MOST_FACES} more faces. Pick those with `where`.")
    drawn = {
        "facets": points[boundary.corners][..., : len(body.axes)],
        "numbers": found.numbers,
        "axes": np.array(body.axes),
    }
    return lines, drawn


def spans_text(body: Body, spans: Array) -> str:
    spans = np.where(np.abs(spans) < 1e-7 * np.abs(spans).max(), 0, spans) * 1e3
    ends = ((axis, f"{low:.4g}", f"{high:.4g}") for axis, (low, high) in zip(body.axes, spans, strict=True))
    return ", ".join(f"{axis} {low} mm" if low == high else f"{axis} {low} to {high} mm" for axis, low, high in ends)


def _text(body: Body, found: Measured) -> str:
    unit = _AREA_UNITS.get(body.heat_rate_kind)
    area = f"area {found.area * (1e6 if unit == 'mm2' else 1e3):.5g} {unit}, " if unit else ""
    return area + spans_text(body, found.spans)
