"""Loads MPI, PETSc and DOLFINx in the one order that works, and says what is wrong with an installation.

Modules that need any of them import it from here.
"""

# ruff: noqa: I001
import os

from threadpoolctl import threadpool_limits

from inverse_fem.errors import RunError
from inverse_fem.runtime.launcher import launched_ranks, launcher_name, on_one_host
from inverse_fem.runtime.signals import keeping_signal_handlers

# MPICH aborts on hosts with an RDMA device that it cannot use. Jobs on several hosts keep their fast network.
if on_one_host():
    os.environ.setdefault("UCX_TLS", "self,sm,tcp")

try:
    with keeping_signal_handlers():
        from mpi4py import MPI  # first: it loads the MPI library that the others link to
        import h5py  # noqa: F401  (after DOLFINx it would bind to the wrong HDF5)
        from petsc4py import PETSc
        import basix
        import dolfinx
        import dolfinx.fem.petsc
        import ffcx
        import ufl
        import scipy.linalg  # noqa: F401  (loaded now so that its BLAS is limited too)
except (ImportError, RuntimeError) as error:
    raise RunError(
        f"DOLFINx with PETSc and MPI cannot be loaded ({str(error).splitlines()[0]}). On Linux x86-64, run: "
        "pip install 'dolfinx-solver-real==0.11.*'. Elsewhere use conda (fenics-dolfinx=0.11) or Docker; "
        "see docs/install.md."
    ) from None

__all__ = ["MPI", "PETSc", "basix", "dolfinx", "ffcx", "ufl"]


def check_installation(scalar_type: type, world_size: int) -> None:
    """Refuse a complex-valued PETSc, and a launcher that belongs to another MPI."""
    if "complex" in scalar_type.__name__:
        raise RunError(
            "this PETSc is complex-valued. Use a real-valued build: pip's dolfinx-solver-real, conda's "
            "'petsc=*=real*', or `source dolfinx-real-mode` in the DOLFINx images."
        )
    if launched_ranks() > 1 and world_size == 1:
        other_way = ", or the `srun --mpi=` that suits it (pmi2 for MPICH, pmix for Open MPI)"
        raise RunError(
            f"{launcher_name()} started {launched_ranks()} copies that each think they are alone: it belongs to "
            f"another MPI than this Python's ({MPI.get_vendor()[0]}). Use the mpirun that lies beside the inverse-fem "
            f"command{other_way * (launcher_name() == 'srun')}."
        )


check_installation(PETSc.ScalarType, MPI.COMM_WORLD.size)
threadpool_limits(1)
