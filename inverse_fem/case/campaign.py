"""One run of a campaign, as the user states it in a table of runs or on the command line."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from inverse_fem.case.loading import load_case, read_toml
from inverse_fem.case.schema import Case
from inverse_fem.errors import InputError


@dataclass(frozen=True)
class Run:
    """A run: a case `file`, dotted `keys` that override it, and optionally a `log` that replaces its data file."""

    name: str
    file: Path
    log: Path | None = None
    keys: Mapping[str, Any] = field(default_factory=dict)
    group: str = ""
    """The name of the runs with which this one shares a law Nu = C Re^n. By default its case decides."""

    def case(self, common: Mapping[str, Any]) -> Case:
        """Load the run's case. The `common` keys apply to all runs, and the run's own keys override them."""
        keys = {**common, **self.keys}
        if self.log:
            tables = read_toml(self.file)
            if isinstance(tables.get("camera"), list) and "measurements" not in tables:
                raise InputError(f"{self.file}: it has several cameras. Give the columns camera.1.file, camera.2.file.")
            filmed = "camera" in tables and "measurements" not in tables
            keys["camera.file" if filmed else "measurements.file"] = str(self.log.absolute())
        return load_case(self.file, keys)
