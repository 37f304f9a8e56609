"""Chooses how MPI's ranks talk to each other, and recognises the one way that is known to deadlock.

MPICH has two network modules, UCX and OFI. With UCX over TCP, PETSc's `MatIncreaseOverlap` deadlocks between hosts, so
OFI is chosen there. `library` is the text of `MPI.Get_library_version()`, which can be read before MPI starts.
"""

import os
import re
from pathlib import Path

from inverse_fem.runtime.launcher import on_one_host

_MODULE_VARIABLES = ("MPIR_CVAR_CH4_NETMOD", "MPIR_PARAM_CH4_NETMOD", "MPICH_CH4_NETMOD")
"""MPICH's names for one setting, the strongest first."""
_RDMA_DEVICES = Path("/sys/class/infiniband")
_NOT_RDMA = {"tcp", "self", "sm", "shm", "mm", "posix", "sysv", "cma", "knem", "xpmem"}
"""The words of UCX_TLS that offer nothing but TCP between hosts."""


def choose_network(library: str) -> None:
    """Set the defaults that MPI reads as it starts. The user's own settings stand."""
    if on_one_host():
        os.environ.setdefault("UCX_TLS", "self,sm,tcp")  # UCX aborts on an RDMA device that it cannot use
    elif {"ucx", "ofi"} <= set(_modules(library)):
        os.environ.setdefault(_MODULE_VARIABLES[0], _chosen_module() or "ofi")
        # OFI still takes a fast network if there is one. Without, it would prefer this slow provider to `tcp`.
        os.environ.setdefault("FI_PROVIDER", "^sockets")


def network_fault(library: str) -> str | None:
    """Return why this rank cannot work with ranks on other hosts, with the remedy, or None if it can."""
    modules = _modules(library)
    if not modules or (_chosen_module() or modules[0]) != "ucx" or _ucx_has_rdma():
        return None
    remedy = (
        f"Set {_MODULE_VARIABLES[0]}=ofi and FI_PROVIDER=tcp before mpirun"
        if "ofi" in modules
        else "Keep to one host, or use a DOLFINx built on Open MPI or on an MPICH with OFI, such as conda-forge's"
    )
    return f"MPICH would join the hosts by UCX over TCP, on which PETSc deadlocks. {remedy}; see docs/cluster.md."


def _modules(library: str) -> list[str]:
    """Return MPICH's network modules, its default first. Other MPIs have none."""
    device = re.search(r"^MPICH Device:\s*ch4:(.*)", library, re.MULTILINE)
    return re.findall(r"ucx|ofi", device[1]) if device else []


def _chosen_module() -> str | None:
    return next((os.environ[name].lower() for name in _MODULE_VARIABLES if os.environ.get(name)), None)


def _ucx_has_rdma() -> bool:
    transports = set(os.environ.get("UCX_TLS", "all").split(","))
    return any(_RDMA_DEVICES.glob("*")) and not transports <= _NOT_RDMA
