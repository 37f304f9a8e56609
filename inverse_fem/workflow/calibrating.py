"""Matches a kept calibration to a case."""

from collections.abc import Collection, Iterable, Iterator, Mapping

import numpy as np

from inverse_fem.case.instruments import Sensor
from inverse_fem.case.schema import Case, case_folder
from inverse_fem.data.calibration import read_calibration
from inverse_fem.errors import InputError
from inverse_fem.heat.knowledge import Knowledge
from inverse_fem.inversion.input_errors import Gaussian
from inverse_fem.physics.values.errors import Perturbation
from inverse_fem.runtime.parallel import Comm, from_root


def kept_knowledge(case: Case, errors: Mapping[str, Perturbation], comm: Comm) -> Knowledge | None:
    """Returns what the case's calibration knows, if any. A correction holds only for the value it was made to."""
    if not case.calibration:
        return None
    path = case_folder(case) / case.calibration
    kept = from_root(comm, lambda: read_calibration(path))
    sizes, stated = (
        {(own.key, own.stated): own.unit for own in kept.inputs},
        {own.key: own.stated for own in kept.inputs},
    )
    for error in errors.values():
        if error.key in stated and error.label not in sizes:
            raise InputError(
                f"calibration: {path} was made with {error.key} stated as {stated[error.key]}, and the case has "
                f"{error.statement}. State it as it was, since the fit adds the correction, or calibrate again."
            )
    if not any(error.statement and error.label in sizes for error in errors.values()):
        raise InputError(
            f"calibration: {path} has no part of this rig. Give the sensors the names that they had there."
        )
    known = Gaussian(np.array([own.correction for own in kept.inputs]), kept.root)
    return Knowledge(sizes, known, known)


def about_its_use(case: Case, sensors: Iterable[Sensor], checksums: Collection[str], comm: Comm) -> Iterator[str]:
    """Warns if the case's calibration lacks some sensors, or was learnt from one of the files with these checksums."""
    if not case.calibration:
        return
    path = case_folder(case) / case.calibration
    kept = from_root(comm, lambda: read_calibration(path))
    owners = {entry.key.rpartition(".")[0] for entry in kept.inputs}
    lacking = [own.name for own in sensors if not owners & {f"sensor.{own.name}", f"probe.{own.probe}", "sensors"}]
    if lacking and any(owner.startswith(("sensor.", "probe.")) for owner in owners):
        yield (
            f"calibration: {case.calibration} has nothing on {', '.join(lacking)}, which it does not correct. "
            "A sensor must have the name that it had there."
        )
    if set(kept.readings) & set(checksums):
        yield (
            f"calibration: {case.calibration} was learnt from these same readings, which now count twice. The band "
            "may be too narrow. Take this run's result from the joint fit."
        )
