"""Finds the memory that this process may use, which Slurm or Docker may limit, and sets how it is reused."""

import ctypes
import os
import platform
import resource
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_LIMIT_FILES = {"cgroup": ("memory.limit_in_bytes",), "cgroup2": ("memory.max", "memory.high")}
"""The files that hold a limit, by the type of the file system: cgroup v1, then v2."""
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGEST_REUSED, _MOST_KEPT = 32 * 2**20, 256 * 2**20
"""In bytes: the largest array that glibc can take from its heap, and how much of that heap may lie idle."""


def reuse_freed_memory() -> None:
    """Keep glibc from returning each freed array to the system, which would clear its pages again for the next."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
        mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT)


def available_bytes() -> int:
    """Return the least of the installed memory, the cgroups' limits and `ulimit`. Ranks on a host share it."""
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    caps = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min([installed, *(cap for cap in caps if cap != resource.RLIM_INFINITY), *cgroup_limits(Path("/proc/self"))])


def cgroup_limits(process: Path) -> Iterator[int]:
    """Yield the memory limits of a process's cgroups and of their ancestors, given its folder in /proc."""
    groups = {}
    for line in _text(process / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _text(process / "mountinfo").splitlines():
        mount, _, source = line.partition(" - ")
        kind, (root, point) = source.partition(" ")[0], mount.split()[3:5]
        if kind not in groups:
            continue
        # A container mounts only its own part of the tree, whose top may then be all that it can see.
        inside = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else PurePosixPath()
        for folder in (inside, *inside.parents):
            texts = (_text(Path(point, folder, name)).strip() for name in _LIMIT_FILES[kind])
            yield from (int(text) for text in texts if text.isdigit())


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
