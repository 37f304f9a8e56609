"""Saves a fit between rounds, in a form that any number of ranks can resume."""

import json
import zipfile
from dataclasses import astuple, replace
from pathlib import Path

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.errors import InputError, RunError
from inverse_fem.inversion.loop import Iterate
from inverse_fem.inversion.misfit import Misfit
from inverse_fem.links import Link
from inverse_fem.runtime.parallel import from_root, on_root


def discard_state(folder: Path) -> None:
    for path in folder.glob("state*"):
        path.unlink()


class SavedState:
    """One file in a folder, which is replaced whole. The `fingerprint` identifies the inputs of the fit."""

    def __init__(self, folder: Path, misfit: Misfit, fingerprint: dict[str, str]) -> None:
        self._path, self._misfit, self._fingerprint = folder / "state.npz", misfit, fingerprint
        self._comm = misfit.parameters.comm

    def save(self, iterate: Iterate) -> None:
        """Only the plain fit is saved. Explanations and adapted priors are soon found again from its optimum."""
        state, parts = iterate.state, iterate.state.parameters.all
        index = {
            "fingerprint": self._fingerprint,
            "centres": {key: (astuple(part.control.link), part.offset) for key, part in parts.items()},
            "settings": {key: values.tolist() for key, values in iterate.settings.items()},
            "noise": state.noise,
            "progress": (iterate.damping, iterate.rounds, iterate.history),
        }
        point = state.parameters.gathered(state.point)
        on_root(self._comm, lambda: self._write(json.dumps(index, default=lambda number: number.item()), point))

    def load(self) -> Iterate | None:
        """Returns the saved iterate, or None if there is none that this version can read."""
        if (saved := from_root(self._comm, self._read)) is None:
            return None
        index, point = saved
        for name in sorted(index["fingerprint"].keys() | self._fingerprint.keys()):
            if index["fingerprint"].get(name) != self._fingerprint.get(name):
                raise InputError(
                    f"--resume: {name} has changed since the run was saved. Undo that, or leave out --resume."
                )
        centres = {key: (Link(*link), offset) for key, (link, offset) in index["centres"].items()}
        parameters = self._misfit.parameters.recentred(centres)
        state = replace(self._misfit, parameters=parameters).evaluate(point[parameters.places])
        settings = {key: np.array(values) for key, values in index["settings"].items()}
        damping, rounds, history = index["progress"]
        return Iterate(state.with_noise(index["noise"]), settings, damping, rounds, tuple(history))

    def why_none(self) -> str:
        """Says why `load` found nothing."""
        other = from_root(self._comm, self._path.with_suffix(".json").exists)
        return "The saved state is from another version of inverse-fem" if other else "Nothing to resume"

    def _write(self, index: str, point: Array) -> None:
        draft = self._path.with_suffix(".new")
        try:
            with draft.open("wb") as stream:
                np.savez(stream, index=index, point=point)
            draft.replace(self._path)
        except OSError as error:
            raise RunError(
                f"{self._path.parent}: the state cannot be saved ({error.strerror or error}). Free some room, then "
                "--resume."
            ) from None

    def _read(self) -> tuple[dict, Array] | None:
        try:
            with np.load(self._path) as saved:
                return json.loads(str(saved["index"])), saved["point"]
        except FileNotFoundError:
            return None
        except (OSError, ValueError, EOFError, KeyError, zipfile.BadZipFile):
            raise InputError(f"--resume: the state in {self._path.parent} is damaged. Leave out --resume.") from None
