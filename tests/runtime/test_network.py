"""The network that MPI is given, and the combinations that are refused. `.ci/check-two-hosts` runs on real hosts."""

import os
import subprocess

import pytest
from support import COMMAND, ROOT

from inverse_fem.runtime import network
from inverse_fem.runtime.stack import MPI

BOTH, UCX, OFI = (f"MPICH Version: 5.0.1\nMPICH Device:\tch4:{modules}\n" for modules in ("ucx ofi", "ucx", "ofi"))
OPEN_MPI = "Open MPI v5.0.8, package: Open MPI with UCX"
TWO_HOSTS = {"PMI_SIZE": "2", "MPI_LOCALNRANKS": "1"}
MODULE = "MPIR_CVAR_CH4_NETMOD"


@pytest.mark.parametrize(
    ("library", "variables", "added"),
    [
        (BOTH, {}, {"UCX_TLS": "self,sm,tcp"}),
        (BOTH, TWO_HOSTS, {MODULE: "ofi", "FI_PROVIDER": "^sockets"}),
        (BOTH, TWO_HOSTS | {MODULE: "ucx", "FI_PROVIDER": "verbs"}, {}),
        (BOTH, TWO_HOSTS | {"MPICH_CH4_NETMOD": "ucx", "FI_PROVIDER": "tcp"}, {MODULE: "ucx"}),
        (UCX, TWO_HOSTS, {}),
        (OFI, TWO_HOSTS, {}),
        (OPEN_MPI, TWO_HOSTS, {}),
    ],
)
def test_defaults_leave_a_site_s_mpi_and_the_user_s_settings_alone(monkeypatch, library, variables, added):
    monkeypatch.setattr(os, "environ", dict(variables))
    network.choose_network(library)
    assert os.environ == variables | added


@pytest.mark.parametrize(
    ("library", "variables", "devices", "remedy"),
    [
        (BOTH, {}, [], f"{MODULE}=ofi"),  # a script started MPI before the default could be set
        (BOTH, {MODULE: "ofi"}, [], None),
        (BOTH, {MODULE: "ucx"}, ["mlx5_0"], None),
        (BOTH, {MODULE: "ucx", "UCX_TLS": "self,sm,tcp"}, ["mlx5_0"], f"{MODULE}=ofi"),
        (UCX, {}, [], "Keep to one host"),
        (UCX, {}, ["mlx5_0"], None),
        (OFI, {}, [], None),
        (OPEN_MPI, {}, [], None),
    ],
)
def test_only_ucx_over_tcp_is_refused(monkeypatch, tmp_path, library, variables, devices, remedy):
    for device in devices:
        (tmp_path / device).mkdir()
    monkeypatch.setattr(network, "_RDMA_DEVICES", tmp_path)
    monkeypatch.setattr(os, "environ", variables)
    fault = network.network_fault(library)
    assert remedy in fault if remedy else fault is None


@pytest.mark.skipif(MPI.get_vendor()[0] != "MPICH" or "pmix" in MPI.Get_library_version(), reason="needs plain MPICH")
def test_open_mpi_s_launcher_is_named_where_mpich_would_abort(tmp_path):
    variables = {"PMIX_NAMESPACE": "job", "PMIX_RANK": "0", "OMPI_COMM_WORLD_SIZE": "2"}
    command = [*COMMAND, "estimate", ROOT / "demos/tube/case.toml", "-o", tmp_path]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.count("\n") == 1
    assert done.stderr.startswith("error: mpirun cannot start this program: it belongs to another MPI")
