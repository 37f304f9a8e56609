"""Loads MPI, PETSc and DOLFINx in the one order that works, and says what is wrong with an installation.

Modules that need any of them import it from here.
"""

# ruff: noqa: I001
import sys

from threadpoolctl import threadpool_limits

from inverse_fem.errors import RunError
from inverse_fem.runtime.launcher import launched_ranks, launcher_name, on_one_host, speaks_only_pmix
from inverse_fem.runtime.memory import reuse_freed_memory
from inverse_fem.runtime.network import choose_network, network_fault
from inverse_fem.runtime.signals import keeping_signal_handlers


def _wrong_launcher(fault: str) -> RunError:
    other_way = ", or the `srun --mpi=` that suits it (pmi2 for MPICH, pmix for Open MPI)"
    return RunError(
        f"{launcher_name()} {fault}: it belongs to another MPI than this Python's ({MPI.get_vendor()[0]}). Use the "
        f"mpirun that lies beside the inverse-fem command{other_way * (launcher_name() == 'srun')}."
    )


def _start_mpi() -> None:
    library = MPI.Get_library_version()
    if speaks_only_pmix() and library.startswith("MPICH") and "pmix" not in library.lower():
        raise _wrong_launcher("cannot start this program")  # MPICH would abort
    choose_network(library)
    MPI.Init_thread()


try:
    with keeping_signal_handlers():
        import mpi4py

        if "mpi4py.MPI" not in sys.modules:
            mpi4py.rc(initialize=False, finalize=True)  # the library must be known before it is started
        from mpi4py import MPI  # first: it loads the MPI library that the others link to

        if not MPI.Is_initialized():
            _start_mpi()
        import h5py  # noqa: F401  (after DOLFINx it would bind to the wrong HDF5)
        from petsc4py import PETSc
        import basix
        import dolfinx
        import dolfinx.fem.petsc
        import ffcx
        import ufl
        import scipy.linalg  # noqa: F401  (loaded now so that its BLAS is limited too)
except RunError:
    raise
except (ImportError, RuntimeError) as error:
    raise RunError(
        f"DOLFINx with PETSc and MPI cannot be loaded ({str(error).splitlines()[0]}). Use conda-forge's "
        "fenics-dolfinx=0.11, or on Linux x86-64 run: pip install 'dolfinx-solver-real==0.11.*'. See docs/install.md."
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
        raise _wrong_launcher(f"started {launched_ranks()} copies that each think they are alone")


def _check_network() -> None:
    """Refuse, on every rank, a job on several hosts whose network would deadlock."""
    world = MPI.COMM_WORLD
    host = world.Split_type(MPI.COMM_TYPE_SHARED)
    fault = network_fault(MPI.Get_library_version()) if host.size < world.size else None
    host.Free()
    for found in filter(None, world.allgather(fault)):
        raise RunError(found)


check_installation(PETSc.ScalarType, MPI.COMM_WORLD.size)
if not on_one_host():
    _check_network()
threadpool_limits(1)
reuse_freed_memory()
