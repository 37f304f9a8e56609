"""A cache of compiled code that needs no file locks, and that recovers from damage.

Each build gets a new folder that only its own job writes to. A list of checksums, written last, marks it as finished.
A job uses any finished folder whose files still match, and otherwise makes another. Jobs that start together may
therefore compile the same thing, but none ever waits for another or removes what another is using.
"""

import hashlib
import json
import os
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from inverse_fem.errors import RunError

_CHECKSUMS = "checksums.json"
_ABANDONED_AFTER = 86400.0
"""The age in seconds at which an unfinished or damaged build is removed."""


class Build(NamedTuple):
    """A folder in the cache. If it is not `finished`, it is new and empty, and belongs to this job."""

    folder: Path
    finished: bool


def find_build(key: str) -> Build:
    """Return an intact build of whatever `key` describes, or else a new folder to build it in."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "inverse_fem" / "compiled"
    builds = cache / hashlib.sha256(key.encode()).hexdigest()[:24]
    try:
        if builds.is_file():
            builds.unlink(missing_ok=True)
        builds.mkdir(parents=True, exist_ok=True)
        for folder in sorted(builds.iterdir()):
            if _is_intact(folder):
                return Build(folder, True)
            with suppress(OSError):
                if time.time() - folder.stat().st_mtime > _ABANDONED_AFTER:
                    shutil.rmtree(folder)
        folder = Path(tempfile.mkdtemp(dir=builds))
        shutil.copymode(builds, folder)  # a group may share the cache
        return Build(folder, False)
    except OSError as error:
        raise RunError(f"{cache}: {error.strerror}. Set XDG_CACHE_HOME to a folder that you can write to.") from None


def finish_build(build: Build) -> None:
    """Offer a new build to other jobs. If that fails, they will make their own."""
    if not build.finished:
        with suppress(OSError):
            names = [path.name for path in build.folder.iterdir() if path.is_file()]
            (build.folder / _CHECKSUMS).write_text(json.dumps(_checksums(build.folder, names)))


def _is_intact(folder: Path) -> bool:
    """Check the files before they are loaded, since loading a truncated library would crash the process."""
    try:
        listed = json.loads((folder / _CHECKSUMS).read_text())
        return bool(listed) and listed == _checksums(folder, list(listed))
    except (OSError, ValueError, TypeError):
        return False


def _checksums(folder: Path, names: list[str]) -> dict[str, str]:
    return {name: hashlib.sha256((folder / name).read_bytes()).hexdigest() for name in names}
