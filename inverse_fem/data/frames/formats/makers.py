"""Refuses the camera formats that cannot be read, and says what to export in their place."""

from pathlib import Path

from inverse_fem.errors import InputError

_ONE_A_FRAME = "as text or CSV, one file for each frame"
_EXPORTS = {
    ".ats .sfmov .ptw .fcf": (
        "a recording by FLIR ResearchIR or Altair",
        "as MATLAB, as TIFF of 32-bit floats, or as CSV",
    ),
    ".irb": ("a recording by InfraTec IRBIS", "as ASCII, one file for each frame"),
    ".ravi": ("a recording by Optris PIX Connect", _ONE_A_FRAME),
    ".is2 .is3": ("a file of Fluke's", _ONE_A_FRAME),
    ".bmt .vmt": ("a file of Testo's", _ONE_A_FRAME),
    ".hcc": ("a recording by Telops", "as MATLAB or HDF5"),
    ".hrv .sit .six .svx .iri .irx .tmc .img .raw .bin": ("a camera maker's own format", _ONE_A_FRAME),
    ".avi .mp4 .mov .wmv .mkv .gif .bmp .png": ("a video or picture with no temperatures in it", _ONE_A_FRAME),
    ".xlsx .xls": ("a workbook", _ONE_A_FRAME),
}
_BY_SUFFIX = {suffix: advice for suffixes, advice in _EXPORTS.items() for suffix in suffixes.split()}
MAKERS_SUFFIXES = tuple(_BY_SUFFIX)


def refuse_makers_format(path: Path) -> None:
    if advice := _BY_SUFFIX.get(path.suffix.lower()):
        raise InputError(f"{path} is {advice[0]}, and cannot be read. Export its temperatures {advice[1]}.")
