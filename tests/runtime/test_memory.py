"""The memory limit, on cgroup trees laid out as Slurm and Docker lay them out."""

import os

import pytest

from inverse_fem.runtime import memory

GIB = 2**30


@pytest.mark.parametrize(
    ("group", "root", "kind", "files"),
    [
        ("0::/job/step", "/", "cgroup2", {"job/step/memory.max": "max", "job/memory.max": 2 * GIB}),
        ("0::/", "/", "cgroup2", {"memory.max": 3 * GIB, "memory.high": 2 * GIB}),
        ("4:cpu,memory:/a", "/", "cgroup", {"a/memory.limit_in_bytes": 2 * GIB, "b/memory.limit_in_bytes": GIB}),
        ("4:memory:/docker/abc", "/docker/abc", "cgroup", {"memory.limit_in_bytes": 2 * GIB}),
    ],
)
def test_the_tightest_limit_of_the_group_and_its_ancestors_counts(tmp_path, group, root, kind, files):
    for name, limit in files.items():
        (tmp_path / "tree" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "tree" / name).write_text(f"{limit}\n")
    (tmp_path / "cgroup").write_text(f"7:pids:/other\n{group}\n")
    (tmp_path / "mountinfo").write_text(
        f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n30 22 0:26 {root} {tmp_path}/tree rw shared:4 - {kind} none rw\n"
    )
    assert min(memory.cgroup_limits(tmp_path)) == 2 * GIB


def test_the_installed_memory_counts_where_no_limit_is_lower(tmp_path, monkeypatch):
    assert list(memory.cgroup_limits(tmp_path)) == []
    monkeypatch.setattr(memory, "cgroup_limits", lambda _: [2**62])
    assert memory.available_bytes() == os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    monkeypatch.setattr(memory, "cgroup_limits", lambda _: [2**62, 1000])
    assert memory.available_bytes() == 1000
