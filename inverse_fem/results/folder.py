"""Manages the output folder. Files are staged and then moved in, and only the product's own are ever replaced."""

import fcntl
import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from inverse_fem.errors import InputError, RunError

_MANIFEST = "manifest.json"


def checksum(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


class OutputFolder:
    """An output folder whose results are committed atomically, by renaming `staging` to `ready`.

    If a run is killed while it moves the files in from there, the next run to claim the folder finishes the moves.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.private = path / ".inverse-fem"
        self.staging, self._ready = self.private / "staging", self.private / "ready"
        self._lock: TextIO | None = None
        self._inputs: set[Path] = set()

    @contextmanager
    def explaining_failures(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"{self.path}: cannot write there ({error.strerror or error}). The files already there are unharmed. "
                "Free some room, or choose another folder with -o."
            ) from None

    def claim(self, expected: Collection[str], inputs: Collection[Path]) -> None:
        """Lock the folder for this run, and fail now if a file that it will write belongs to someone else."""
        try:
            self.private.mkdir(parents=True, exist_ok=True)
            self._lock = (self.private / "lock").open("a")
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock = None  # so that releasing leaves the other run's files alone
            raise InputError(f"{self.path}: another run is writing there. Wait for it, or choose another -o.") from None
        except OSError as error:
            if self._lock is None:  # else it is only a file system without locks
                raise InputError(f"{self.path}: {error.strerror}. Give -o a folder that you can write to.") from None
        self._inputs = {path.resolve() for path in inputs}
        with self.explaining_failures():
            self._finish_moves()
            self._require_replaceable(
                [str(path.relative_to(self.path)) for name in expected for path in self.path.glob(name)]
            )
        self.clear_staging()

    def require_room(self, size: int) -> None:
        """Fail unless `size` bytes can be written to the folder's disk."""
        with self.explaining_failures(), tempfile.TemporaryFile(dir=self.staging) as trial:
            for start in range(0, size, 2**20):
                trial.write(bytes(min(size - start, 2**20)))

    def commit(self, adding: bool = False) -> None:
        """Move the staged files in. They replace the whole earlier result, unless they are `adding` to it."""
        with self.explaining_failures():
            files = [path for path in self.staging.rglob("*") if path.is_file()]
            manifest = {str(path.relative_to(self.staging)): checksum(path) for path in files}
            self._require_replaceable(manifest)
            manifest = (self._written(self.private) if adding else {}) | manifest
            (self.staging / _MANIFEST).write_text(json.dumps(manifest, indent=1))
            for path in [*files, self.staging / _MANIFEST]:
                with path.open("rb") as stream:
                    os.fsync(stream)
            self.staging.rename(self._ready)
            self._finish_moves()

    def add(self, write: Callable[[Path], None]) -> None:
        """Add to the committed result the files that `write` puts in the folder that it is given: all, or none."""
        self.clear_staging()
        with self.explaining_failures():
            write(self.staging)
        self.commit(adding=True)

    def clear_staging(self) -> None:
        with self.explaining_failures():
            shutil.rmtree(self.staging, ignore_errors=True)
            self.staging.mkdir()

    def release(self) -> None:
        if self._lock:
            shutil.rmtree(self.staging, ignore_errors=True)
            self._lock.close()

    def _written(self, folder: Path) -> dict[str, str]:
        try:
            listed = json.loads((folder / _MANIFEST).read_text())
        except (FileNotFoundError, ValueError):
            return {}
        return {name: digest for name, digest in listed.items() if ".." not in Path(name).parts and name[0] != "/"}

    def _is_own(self, name: str, written: dict[str, str]) -> bool:
        path = self.path / name
        return path.is_file() and not path.is_symlink() and name in written and checksum(path) == written[name]

    def _require_replaceable(self, names: Collection[str]) -> None:
        written = self._written(self.private)
        for name in names:
            path = self.path / name
            if path.resolve() in self._inputs:
                raise InputError(f"{path}: this input would be overwritten. Choose another folder with -o.")
            if os.path.lexists(path) and not self._is_own(name, written):
                raise InputError(
                    f"{path}: inverse-fem did not write this file, or it was edited since, and will not replace it. "
                    "Move it away, or choose another folder with -o."
                )

    def _finish_moves(self) -> None:
        if new := self._written(self._ready):
            old = self._written(self.private)
            for name in sorted(new, key=lambda name: name == "summary.json"):
                if (self._ready / name).exists():
                    (self.path / name).parent.mkdir(exist_ok=True)
                    (self._ready / name).replace(self.path / name)
            for name in old.keys() - new.keys():
                if self._is_own(name, old) and (self.path / name).resolve() not in self._inputs:
                    (self.path / name).unlink()
            (self._ready / _MANIFEST).replace(self.private / _MANIFEST)
        shutil.rmtree(self._ready, ignore_errors=True)


def write_files(
    path: Path, write: Callable[[Path], None], inputs: Collection[Path], expected: Collection[str] = ()
) -> None:
    """Add to a folder the files that `write` puts in the folder that it is given: all of them, or none.

    It fails before `write` is called if a file that matches an `expected` glob pattern may not be replaced.
    """
    folder = OutputFolder(path)
    try:
        folder.claim(expected, inputs)
        folder.add(write)
    finally:
        folder.release()
