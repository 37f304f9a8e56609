"""Reads and writes a calibration: what a joint fit has learnt of a rig's errors. docs/campaigns.md has its format."""

import json
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from inverse_fem.arrays import Array
from inverse_fem.errors import InputError

_ROUND_OFF = 1e-6
"""The correlations may be so far from symmetric, and from positive definite."""


class Entry(BaseModel):
    """One input. Its `correction` and its `std` count `unit`s. A part of the rig has its value as it was `stated`."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    key: str
    stated: str
    unit: Annotated[float, Field(gt=0)]
    correction: float
    std: Annotated[float, Field(ge=0)]


class Calibration(BaseModel):
    """`readings` are the checksums of the logs and frames from which it was learnt."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    calibration_format: Literal[1] = 1
    runs: list[str]
    readings: list[str]
    inputs: Annotated[list[Entry], Field(min_length=1)]
    correlations: list[list[float]]

    @property
    def root(self) -> Array:
        """A root of the covariance of the inputs' errors."""
        values, vectors = np.linalg.eigh(np.array(self.correlations))
        return np.array([entry.std for entry in self.inputs])[:, None] * vectors * np.sqrt(np.maximum(values, 0))

    def write(self, path: Path) -> None:
        """Writes a line for each input, and one for each row of the correlations."""
        parts = []
        for key, value in self.model_dump().items():
            lines = (
                ",\n".join(f"  {json.dumps(item, ensure_ascii=False)}" for item in value)
                if isinstance(value, list)
                else ""
            )
            parts.append(f' "{key}": ' + (f"[\n{lines}\n ]" if isinstance(value, list) else json.dumps(value)))
        path.write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")


def read_calibration(path: Path) -> Calibration:
    remedy = "Name the calibration.json that `campaign --joint` has written."
    try:
        found = Calibration.model_validate_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    except OSError as error:
        raise InputError(f"calibration: {path} cannot be read ({error.strerror}). {remedy}") from None
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])
        raise InputError(f"calibration: {path}{f', {place}' * bool(place)}: {first['msg']}. {remedy}") from None
    count = len(found.inputs)
    if len({(entry.key, entry.stated) for entry in found.inputs}) < count:
        raise InputError(f"calibration: {path}: an input is listed twice. {remedy}")
    square = len(found.correlations) == count and all(len(row) == count for row in found.correlations)
    matrix = np.array(found.correlations) if square else -np.eye(count)
    wrong = max(np.abs(matrix - matrix.T).max(), np.abs(matrix.diagonal() - 1).max(), -np.linalg.eigvalsh(matrix)[0])
    if wrong > _ROUND_OFF:
        raise InputError(f"calibration: {path}: correlations is no matrix of correlations for {count} inputs. {remedy}")
    return found
