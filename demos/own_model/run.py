"""Groundwater, not heat: the permeability K(x, y) of an aquifer from simulated heads in 49 wells.

The head p obeys -div(K grad p) = 1 on the unit square, and is 0 on its edge. The model is plain DOLFINx.
"""

from pathlib import Path

from mpi4py import MPI  # first: it loads the library that DOLFINx links to

# isort: split
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import inverse_fem

WELLS = np.array([(x, y, 0) for x in range(1, 8) for y in range(1, 8)]) / 8  # each lies on a node


class Aquifer:
    def __init__(self, cells: int) -> None:
        square = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
        space = fem.functionspace(square, ("Lagrange", 2))
        self.points, self.owned = space.tabulate_dof_coordinates(), space.dofmap.index_map.size_local
        self.wells = np.linalg.norm(WELLS[:, None] - self.points[: self.owned], axis=2) < 1e-9
        self.K, self.dK, self.p, self.z = K, dK, p, z = [fem.Function(space) for _ in range(4)]
        v = ufl.TestFunction(space)
        residual = (K * ufl.dot(ufl.grad(p), ufl.grad(v)) - v) * ufl.dx
        edge = fem.locate_dofs_geometrical(space, lambda x: np.isclose(abs(x[:2] - 0.5).max(axis=0), 0.5))
        keys = {"bcs": [fem.dirichletbc(0.0, edge, space)], "petsc_options": {"ksp_type": "preonly", "pc_type": "lu"}}
        operator = ufl.derivative(residual, p)
        self.direct = LinearProblem(operator, v * ufl.dx, u=p, petsc_options_prefix="p", **keys)
        self.linear = LinearProblem(operator, -ufl.derivative(residual, K, dK), petsc_options_prefix="dp", **keys)
        self.by_K = fem.form(-ufl.derivative(ufl.action(residual, z), K))

    def read(self, function: fem.Function) -> np.ndarray:
        return MPI.COMM_WORLD.allreduce(self.wells @ function.x.array[: self.owned])

    def predict(self, values: dict) -> np.ndarray:
        self.K.x.array[:] = values["K"]
        return self.read(self.direct.solve())

    def sensitivity(self, change: dict) -> np.ndarray:
        self.dK.x.array[:] = change["K"]
        return self.read(self.linear.solve())

    def adjoint(self, weights: np.ndarray) -> dict:
        self.direct.b.array[:] = weights @ self.wells
        self.direct.solver.solveTranspose(self.direct.b, self.z.x.petsc_vec)
        self.z.x.scatter_forward()
        return {"K": fem.assemble_vector(self.by_K).array}  # this rank's part, ghosts included


def true_K(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 1 + 1.5 * np.exp(-((x - 0.3) ** 2 + (y - 0.65) ** 2) / 0.2**2)


def main(output: Path) -> float:
    fine, model, noise = Aquifer(40), Aquifer(16), 1e-4
    heads = fine.predict({"K": true_K(*fine.points.T[:2])}) + np.random.default_rng(0).normal(0, noise, len(WELLS))
    nodes = {"x": model.points[:, 0], "y": model.points[:, 1]}
    unknown = inverse_fem.Variable(guess=1, min=0, knots={"x": (0, 1, 17), "y": (0, 1, 17)}, nodes=nodes)
    K = inverse_fem.invert(model, heads, {"K": unknown}, noise, comm=MPI.COMM_WORLD).estimates["K"]
    truth = true_K(*np.meshgrid(*K.coordinates.values(), indexing="ij"))
    error = 100 * np.linalg.norm(K.value - truth) / np.linalg.norm(truth)
    if MPI.COMM_WORLD.rank == 0:
        print(
            f"K is {error:.1f} % off, and its band holds {np.mean((K.low < truth) & (truth < K.high)):.0%} of the truth"
        )
        output.mkdir(parents=True, exist_ok=True)
        K.plot().figure.savefig(output / "picture.png", dpi=130)
    return error


if __name__ == "__main__":
    main(Path("out"))
