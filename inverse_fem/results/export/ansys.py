"""Writes convection for Ansys Mechanical APDL, as tables that Ansys interpolates onto any mesh.

The form follows Ansys's documentation of *DIM, *SET and SF. It has not been run in Ansys.
"""

from collections.abc import Iterator, Sequence
from itertools import batched

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.errors import InputError
from inverse_fem.results.export.conditions import Convection, Tabulated
from inverse_fem.results.export.text import plain_name, remark

FILE = "film.mac"
_VARIABLES = {"x": "X", "y": "Y", "z": "Z", "r": "X", "phi": "Y", "t": "TIME", "T": "TEMP"}
_CYLINDRICAL = 911
"""The number of the local coordinate system in which X is r and Y is phi."""


def ansys_files(targets: Sequence[tuple[Convection, str]], length: float) -> dict[str, str]:
    """Return the macro's text. A target is a condition and its component of nodes. `length` is the unit, in m."""
    lines = [
        f"! From inverse_fem. Temperatures in degC, h in {'W/m2K' if length == 1 else 'mW/mm2K'}, time in s.",
        "! It follows the documentation of Mechanical APDL, and has not been run in Ansys: check the loads.",
        "! Read it with /INPUT in /SOLU, or paste it into a Commands object of the analysis.",
    ]
    for number, (own, name) in enumerate(targets, 1):
        lines.append(f"! {remark(own.estimate.name)}")
        flat = own.estimate._run.summary["model"]["model"] == "axisymmetric"
        h = Tabulated(own.h.knots, own.h.values * length)
        values = []
        for table, label in ((h, f"IFEM_H{number}"), (own.fluid, f"IFEM_T{number}")):
            lines += _table(label, table, length, flat) if table.knots else []
            values.append(f"%{label}%" if table.knots else f"{float(table.values):.7g}")
        lines.append(f"SF,{plain_name(name, 'Ansys', r'[A-Za-z]\w{0,31}')},CONV,{','.join(values)}")
    return {FILE: "\n".join(lines) + "\n"}


def _table(label: str, table: Tabulated, length: float, axisymmetric: bool) -> Iterator[str]:
    """Yield a table's commands. Its knots stand in row 0, column 0, and the corner of each plane."""
    names = list(table.knots)
    polar = not axisymmetric and bool({"r", "phi"} & set(names))
    if len(names) > 3 or (polar and {"x", "y"} & set(names)):
        raise InputError(f"Ansys has no table along {', '.join(names)}. Use three at most, with x, y or else r, phi.")
    variables = ["Y" if axisymmetric and name == "z" else _VARIABLES[name] for name in names] + [""] * 3
    knots = [along / length if name in ("x", "y", "z", "r") else along for name, along in table.knots.items()]
    values = table.values.reshape((*table.values.shape, 1, 1)[:3])
    if polar:
        yield from ("*GET,IFEM_CS,ACTIVE,,CSYS", f"LOCAL,{_CYLINDRICAL},1", "CSYS,IFEM_CS")
    yield f"*DIM,{label},TABLE,{','.join(map(str, values.shape))},{','.join(variables[:3])},{_CYLINDRICAL * polar}"
    for plane in range(values.shape[2]):
        if len(knots) > 2:
            yield f"*SET,{label}(0,0,{plane + 1}),{knots[2][plane]:.9g}"
        yield from _column(label, 0, plane, knots[0], "9")
        for column in range(values.shape[1]):
            if len(knots) > 1:
                yield f"*SET,{label}(0,{column + 1},{plane + 1}),{knots[1][column]:.9g}"
            yield from _column(label, column + 1, plane, values[:, column, plane], "7")


def _column(label: str, column: int, plane: int, values: Array, figures: str) -> Iterator[str]:
    for number, ten in enumerate(batched(np.asarray(values).tolist(), 10)):
        yield f"*SET,{label}({10 * number + 1},{column},{plane + 1})," + ",".join(f"{v:.{figures}g}" for v in ten)
