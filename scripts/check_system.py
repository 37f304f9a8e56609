"""Names what pip cannot install and this machine lacks: a C compiler, Python's headers, and Gmsh's libraries."""

import ctypes
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import NamedTuple


class Need(NamedTuple):
    what: str
    apt: str
    dnf: str


# Gmsh's wheel links to these even when it opens no window.
LIBRARIES = (
    Need("libGLU.so.1", "libglu1-mesa", "mesa-libGLU"),
    Need("libGL.so.1", "libgl1", "mesa-libGL"),
    Need("libXrender.so.1", "libxrender1", "libXrender"),
    Need("libXcursor.so.1", "libxcursor1", "libXcursor"),
    Need("libXfixes.so.3", "libxfixes3", "libXfixes"),
    Need("libXext.so.6", "libxext6", "libXext"),
    Need("libXft.so.2", "libxft2", "libXft"),
    Need("libXinerama.so.1", "libxinerama1", "libXinerama"),
    Need("libfontconfig.so.1", "libfontconfig1", "fontconfig"),
    Need("libgomp.so.1", "libgomp1", "libgomp"),
)


def missing() -> list[Need]:
    needs = []
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")[0]
    source = b"#include <stdlib.h>\n"
    if not shutil.which(compiler):
        if os.environ.get("CC"):
            sys.exit(f"set-up: CC names '{compiler}', which is not there. Correct CC, or unset it.")
        packages = ("clang", "clang") if "clang" in compiler else ("gcc libc6-dev", "gcc")
        needs.append(Need(f"a C compiler ({compiler})", *packages))
    elif subprocess.run([compiler, "-E", "-"], input=source, capture_output=True).returncode:
        needs.append(Need("the C library's headers", "libc6-dev", "glibc-devel"))
    if not (Path(sysconfig.get_path("include")) / "Python.h").exists():
        python = f"python{sysconfig.get_python_version()}"
        needs.append(Need("Python's C headers", f"{python}-dev", f"{python}-devel"))
    for library in LIBRARIES:
        try:
            ctypes.CDLL(library.what)
        except OSError:
            needs.append(library)
    return needs


def main() -> None:
    if not (needs := missing()):
        return
    apt = " ".join(need.apt for need in needs)
    sys.exit(
        f"set-up: this machine lacks {', '.join(need.what for need in needs)}. Run:\n"
        f"  Debian, Ubuntu:  sudo apt-get update && sudo apt-get install {apt}\n"
        f"  Fedora, RHEL:    sudo dnf install {' '.join(need.dnf for need in needs)}\n"
        "Without root, use conda; see docs/install.md."
    )


if __name__ == "__main__":
    main()
