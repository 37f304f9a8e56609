"""Your own mesh and your own optimiser: SciPy finds h(x) on a cooled block that DOLFINx has meshed.

SciPy gets the residual and the Jacobian, with a penalty whose weight is set by hand. `estimate` then solves the same
case, and chooses its own. The readings are simulated on a finer mesh.
"""

from pathlib import Path

from mpi4py import MPI  # first: it loads the library that DOLFINx links to

# isort: split
import numpy as np
from dolfinx import fem, io, mesh
from scipy.optimize import least_squares

import inverse_fem

SENSORS = [{"name": f"TC{n}", "x": x, "y": 0.009} for n, x in enumerate(np.linspace(0.002, 0.038, 13))]


def block(cells: int, h: dict, **measured: object) -> inverse_fem.Case:
    """A case of 40 x 10 mm of resin, held at 80 °C below and cooled above."""
    body = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [0.04, 0.01]], [4 * cells, cells])
    facets = np.sort(mesh.locate_entities_boundary(body, 1, lambda x: np.isclose(abs(x[1] - 0.005), 0.005)))
    above = mesh.compute_midpoints(body, 1, facets)[:, 1] > 0.005
    tags = mesh.meshtags(body, 1, facets, np.where(above, 2, 1).astype(np.int32))
    return inverse_fem.Case(
        geometry=inverse_fem.DolfinxMesh(mesh=body, facet_tags=tags, surfaces={"base": 1, "top": 2}, model="plane"),
        material={"conductivity": 0.5},
        surface={"base": {"temperature": 80}, "top": {"h": h, "fluid_temperature": 20}},
        measurements={"sensors": SENSORS, **measured},
    )


def main(output: Path) -> float:
    made = inverse_fem.simulate(block(20, {"expr": "60 + 30*cos(120*x)"}), noise=0.05, seed=0)
    case = block(8, {"unknown": ["x"], "resolution": 0.002}, file=made.temperatures, noise=0.05)
    problem = inverse_fem.Problem(case)
    unit = np.eye(len(problem.start))
    roughness = 10 * np.diff(unit, 2, axis=0)
    fit = least_squares(
        lambda x: np.r_[problem.residual(x), roughness @ x],
        problem.start,
        lambda x: np.vstack([problem.jacobian(x) @ unit, roughness]),
    )
    h = inverse_fem.estimate(case, output).estimates["top.h"]
    truth = 60 + 30 * np.cos(120 * h.coordinates["x"])
    errors = [
        100 * np.linalg.norm(own - truth) / np.linalg.norm(truth) for own in (problem.values(fit.x)["top.h"], h.value)
    ]

    body = case.geometry.mesh
    with io.XDMFFile(body.comm, output / "h.xdmf", "w") as file:
        file.write_mesh(body)
        file.write_function(h.to_function(fem.functionspace(body, ("Lagrange", 1))))
    if body.comm.rank == 0:
        print(f"SciPy's h is {errors[0]:.1f} % off, and that of estimate {errors[1]:.1f} %")
    return max(errors)


if __name__ == "__main__":
    main(Path("out"))
