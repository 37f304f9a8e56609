"""Meshes from Abaqus and other preprocessors: each named surface lands where it belongs."""

import itertools

import numpy as np
import pytest
from support import experiment

from benchmarks.experiments import case
from inverse_fem import InputError, simulate
from inverse_fem.geometry.measuring import measure

NODES = "*NODE\n1,0,0\n2,1,0\n3,1,1\n4,0,1\n"
TRIANGLES = "*ELEMENT,TYPE=CPS3\n1,1,2,3\n2,1,3,4\n"
SQUARE = {
    "geometry": {"kind": "mesh", "model": "plane"},
    "material": {"conductivity": 1},
    "surface": {"top": {"temperature": 20}},
}
MSH = (
    '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n3\n1 1 "bottom"\n1 2 "top"\n2 1 "body"\n$EndPhysicalNames\n'
    "$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n"
    "$Elements\n4\n1 1 2 1 {0} 1 2\n2 1 2 2 {0} 3 4\n3 2 2 1 {0} 1 2 3\n4 2 2 1 {0} 1 3 4\n$EndElements\n"
)
CUBE = """*Part, name=Cube
*Node
1, 0., 0., 0.\n2, 1., 0., 0.\n3, 1., 1., 0.\n4, 0., 1., 0.\n5, 0., 0., 1.\n6, 1., 0., 1.\n7, 1., 1., 1.\n8, 0., 1., 1.
*Element, type=DC3D8
1, 1, 2, 3, 4,
5, 6, 7, 8
*Elset, elset=All
1,
*Surface, type=ELEMENT, name=Lid
All, S2
*End Part
"""


def written(folder, text, name="body.inp"):
    (folder / name).write_text(text)
    return {"geometry.file": str(folder / name)}


def measured(changes, name="top"):
    domain = experiment(SQUARE, changes).domain
    found = measure(domain, domain.boundaries[name], facets=True)
    return pytest.approx([found.area, *found.spans.ravel()], abs=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        NODES + "*ELEMENT,TYPE=T2D2\n3,1,2\n*ELEMENT,TYPE=T2D2,ELSET=top\n4,3,4\n" + TRIANGLES,
        NODES + TRIANGLES + "*ELSET,ELSET=body\n1,2\n*ELEMENT,TYPE=T2D2\n4,3,4\n*ELSET,ELSET=top\n4\n",
        "*Elset, elset=TOP\nlid\n*Elset, elset=Lid\n4\n*Element, type=DC1D2\n4, 3, 4\n" + TRIANGLES + NODES,
        NODES + TRIANGLES + "*Elset,elset=_top_S2,internal\n2,\n*Surface,type=ELEMENT,name=top\n_top_S2,S2\n",
        NODES + TRIANGLES.replace("CPS3", "DCAX3") + "** a remark\n*SURFACE,\n NAME=top\n2, S2\n2, S2\n",
        NODES + TRIANGLES.replace("CPS3", "DS3") + '*Surface, name="Top"\n2, E2\n',
        NODES + TRIANGLES + "*Nset, nset=top, generate\n3, 4\n*Elset, elset=top\n2\n*Step\n*Heat Transfer\n1., 1.\n",
        NODES + TRIANGLES + "*Nset, nset=n\n4, 3\n*Surface, type=NODE, name=top\nn, 1.\n",
        NODES + TRIANGLES + "*Element, type=T2D2, elset=e\n7, 3, 4\n*Nset, nset=top, elset=e\n",
        NODES + "*Element, type=DC2D4\n1, 1, 2, 3, 3\n2, 1, 3, 4, 4\n*Surface, name=top\n2, S2\n",
        NODES + "5,.5,0\n6,1,.5\n7,.5,1\n8,0,5.D-1\n*Element,type=DC2D8\n9,1,2,3,4,5,6,7,8\n*Surface,name=top\n9,S3\n",
        "*Include, input=nodes.inp\n" + TRIANGLES + "*Element, type=MASS\n9, 1\n*Surface, name=top\n2, S2\n",
        NODES + TRIANGLES + "*Orientation, name=o, system=CYLINDRICAL\n0,0,0,0,0,1\n*Nset, nset=top\n3, 4\n",
        "*Part, name=P\n" + NODES + TRIANGLES + "*Nset, nset=top\n3, 4\n*End Part\n",
    ],
)
def test_abaqus_names_the_top_in_many_ways(tmp_path, text):
    written(tmp_path, NODES, "nodes.inp")
    assert measured(written(tmp_path, text)) == [1, 0, 1, 1, 1]


@pytest.mark.parametrize(("entity", "mark", "line_end"), [(0, "", "\n"), (1, "\ufeff", "\r\n")])
def test_an_old_gmsh_file_with_one_entity_for_all_groups(tmp_path, entity, mark, line_end):
    changes = written(tmp_path, mark + MSH.format(entity).replace("\n", line_end), "body.msh")
    assert measured(changes) == [1, 0, 1, 1, 1]
    assert measured(changes, "bottom") == [1, 0, 1, 0, 0]
    assert list(experiment(SQUARE, changes).domain.regions) == ["body"]


@pytest.mark.parametrize(
    ("kind", "corners", "sides"),
    [
        ("DC3D4", "000 100 010 001", ["z=0", "y=0", None, "x=0"]),
        ("DC3D6", "000 100 010 001 101 011", ["z=0", "z=1", "y=0", None, "x=0"]),
        ("C3D8R", "000 100 110 010 001 101 111 011", ["z=0", "z=1", "y=0", "x=1", "y=1", "x=0"]),
    ],
)
def test_the_sides_of_solid_elements(tmp_path, kind, corners, sides):
    text = "*Node\n" + "".join(f"{k},{','.join(place)}\n" for k, place in enumerate(corners.split(), 1))
    text += f"*Element, type={kind}\n1," + ",".join(str(k + 1) for k in range(len(corners.split())))
    text += "".join(f"\n*Surface, name=S{k + 1}\n1, S{k + 1}" for k in range(len(sides))) + "\n*Surface, name=top\n1\n"
    domain = experiment(SQUARE, written(tmp_path, text) | {"geometry.model": "3d"}).domain
    found = [measure(domain, domain.boundaries[f"S{k + 1}"], True) for k in range(len(sides))]
    flat = [[f"{axis}={low:g}" for axis, (low, high) in zip("xyz", f.spans, strict=True) if low == high] for f in found]
    assert flat == [[side] if side else [] for side in sides]
    assert measure(domain, domain.boundaries["top"], True).area == pytest.approx(sum(f.area for f in found))


def test_instances_are_placed_and_joined(tmp_path):
    text = CUBE + "*Assembly, name=A\n*Instance, name=Left, part=Cube\n*End Instance\n"
    text += "*Instance, name=Right, part=Cube\n1., 0., -1.\n1., 0., 0., 1., 1., 0., -90.\n*End Instance\n"
    text += "*Elset, elset=_hot, internal, instance=Left\n1\n*Surface, name=hot\n_hot, S6\n"
    text += "*Nset, nset=cold\nRight.1, Right.2, Right.3, Right.4\n*End Assembly\n"
    changes = written(tmp_path, text) | {
        "geometry": {"kind": "mesh", "file": tmp_path / "body.inp", "unit": "m"},
        "material": {"left": {"conductivity": 2}, "Right.All": {"conductivity": 5}},
        "surface": {"hot": {"flux": 10}, "cold": {"temperature": 20}, "Left.Lid": {}},
        "measurements.sensors": [{"name": "TC", "x": 0, "y": 0.5, "z": 0.5}],
    }
    assert measured(changes, "cold") == [1, 2, 2, 0, 1, 0, 1]
    assert measured(changes, "Left.Lid") == [1, 0, 1, 0, 1, 1, 1]
    assert simulate(case(SQUARE, changes)).temperatures["TC"][0] == pytest.approx(20 + 10 * (1 / 2 + 1 / 5))


@pytest.mark.parametrize("seed", range(4))
def test_mixed_cells_are_cut_alike_on_both_sides_of_a_face(tmp_path, seed):
    """A hexahedron, two prisms, and a cube of six pyramids, in a row, with their nodes numbered at random."""
    places = [*itertools.product(range(4), (0, 1), (0, 1)), (2.5, 0.5, 0.5)]
    label = dict(zip(places, np.random.default_rng(seed).permutation(len(places)) + 1, strict=True))
    cubes = [[label[x + i, j, k] for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))] for x in range(3)]
    elements = [cubes[0], *([cubes[1][int(k)] for k in half] for half in ("012456", "023467"))]
    for side in ("0123", "4567", "0154", "1265", "2376", "3047"):
        elements.append([*(cubes[2][int(k)] for k in side), label[places[-1]]])
    text = "*Node\n" + "".join(f"{number},{x},{y},{z}\n" for (x, y, z), number in label.items())
    text += "".join(f"*Element,type=DC3D{len(e)}\n{k + 1},{','.join(map(str, e))}\n" for k, e in enumerate(elements))
    changes = written(tmp_path, text) | {"geometry.model": "3d", "geometry.unit": "m", "surface.top.where": "x >= 0"}
    assert measured(changes) == [14, 0, 3, 0, 1, 0, 1]


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("*Heading\n", "a.inp", r"no \*NODE"),
        (NODES + "*Element, type=CPS3\n1, 1, 2\n", "a.inp", "line 6.*3 nodes"),
        (NODES + "*Element, type=CPS3\n1, 1, 2, 7\n", "a.inp", "node 7"),
        (NODES + "*Element, type=GK2D2\n1, 1, 2\n", "a.inp", "'GK2D2' are not supported"),
        (NODES + "4,2,2\n" + TRIANGLES, "a.inp", "node 4 is defined twice"),
        (NODES + TRIANGLES + "*Surface, name=top\nlid, S2\n", "a.inp", "'lid' is used but not defined"),
        (NODES + TRIANGLES + "*Surface, name=top\n2, S4\n", "a.inp", "side S4"),
        (NODES + "*Ngen\n1, 4\n" + TRIANGLES, "a.inp", "makes or moves nodes"),
        ("*Node, system=C\n1, 1, 90\n", "a.inp", "makes or moves nodes"),
        (
            CUBE + "*Instance,name=a,part=Cube\n*End Instance\n*Instance,name=b,part=Cube\n1,.5\n*End Instance",
            "a.inp",
            "2 pieces",
        ),
        ('(0 "Fluent")\n', "a.msh", "not in Gmsh's format"),
        ("x", "a.sldprt", "Export the solid as STEP"),
        ("x", "a.vtu", "meshio cannot read it"),
        ("x", "a.step", "in another format than its name says"),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, text, name, message):
    solid = {"geometry.unit": "m", "geometry.model": "3d"} if CUBE in text else {}
    with pytest.raises(InputError, match=message):
        experiment(SQUARE, written(tmp_path, text, name) | solid)
