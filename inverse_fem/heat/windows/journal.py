"""Keeps each window's fit in a file, so that memory does not grow with their number and a run can be resumed."""

import json
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from inverse_fem.arrays import Array
from inverse_fem.inversion.saved_state import Saving, discard_state, read_state, write_state
from inverse_fem.runtime.parallel import Comm, from_root, on_root


class Entry(NamedTuple):
    """`facts` are plain values. `arrays` reads those of one group from the disk, by key; every rank must call it."""

    facts: dict[str, Any]
    arrays: Callable[[str], dict[str, Array]]


type Made = tuple[dict[str, Any], Mapping[str, Mapping[str, Array]]]
"""An entry's facts, and its arrays by group and key."""


class Journal:
    """A series of entries, in the folder for `saving` or else in a temporary one. Only rank 0 touches the files."""

    def __init__(self, comm: Comm, saving: Saving | None, resume: bool) -> None:
        self._comm, self._count = comm, 0
        self._temporary = None if saving or comm.rank else tempfile.TemporaryDirectory()
        self._folder, self._fingerprint = saving or (Path(self._temporary.name if self._temporary else ""), {})
        if not resume:
            on_root(comm, lambda: discard_state(self._folder))
        self.saved: int = from_root(comm, lambda: len(list(self._folder.glob("state-*.npz"))))
        """How many entries an interrupted run has left."""

    def entry(self, make: Callable[[], Made]) -> Entry:
        """Returns the next entry, which is made only if it was not saved."""
        path = self._folder / f"state-{self._count}.npz"
        self._count += 1
        if self._count > self.saved:
            facts, groups = make()
            arrays = {json.dumps([name, key]): own for name, group in groups.items() for key, own in group.items()}
            on_root(self._comm, lambda: write_state(path, facts | {"fingerprint": self._fingerprint}, arrays))

        def group(name: str | None) -> tuple[dict[str, Any], dict[str, Array]]:
            facts, found = read_state(path, self._fingerprint, lambda label: json.loads(label)[0] == name)
            return facts, {json.loads(label)[1]: values for label, values in found.items()}

        return Entry(
            from_root(self._comm, lambda: group(None)[0]), lambda name: from_root(self._comm, lambda: group(name)[1])
        )
