"""Finds the memory that this process may use: what is installed, or less where Slurm or Docker set a limit."""

import os
import resource
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_LIMIT_FILES = {"cgroup": ("memory.limit_in_bytes",), "cgroup2": ("memory.max", "memory.high")}
"""The files that hold a limit, by the type of the file system: cgroup v1, then v2."""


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
