"""Reads the patches of an OpenFOAM mesh, written as text or in binary, and compressed or not."""

import gzip
import re
from pathlib import Path

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.data.reading import reading
from inverse_fem.errors import InputError

_HEADER = re.compile(rb"FoamFile\s*\{(.*?)\}", re.DOTALL)
_LIST = re.compile(rb"^(\d+)\s*\(", re.MULTILINE)
_COMMENTS = re.compile(rb"//[^\n]*|/\*.*?\*/", re.DOTALL)


def patch_centres(path: Path) -> dict[str, Array]:
    """Return the centre of every face of each patch, given the folder of a case, of a region, or polyMesh itself."""
    places = (path, path / "polyMesh", path / "constant" / "polyMesh")
    if not (folder := next((own for own in places if any(own.glob("boundary*"))), None)):
        raise InputError(f"{path}: no polyMesh is there. Give the case's folder, or constant/REGION for one region.")
    with reading(folder, "an OpenFOAM mesh"):
        points = _lists(_content(folder / "points"), "scalar", 3)[0].reshape(-1, 3)
        starts, corners = _faces(_content(folder / "faces"))
        centres = {}
        text = _COMMENTS.sub(b"", _HEADER.sub(b"", _content(folder / "boundary"), 1)).decode()
        for name, entries in re.findall(r"([^\s(){}]+)\s*\{([^{}]*\bnFaces\b[^{}]*)", text):
            count, first = (int(re.findall(rf"\b{key}\s+(\d+)", entries)[0]) for key in ("nFaces", "startFace"))
            if count:
                own = starts[first : first + count + 1]
                sums = np.add.reduceat(points[corners[own[0] : own[count]]], own[:-1] - own[0])
                centres[name] = sums / np.diff(own)[:, None]
    return centres


def _content(path: Path) -> bytes:
    packed = path.with_suffix(".gz")
    return gzip.decompress(packed.read_bytes()) if packed.exists() and not path.exists() else path.read_bytes()


def _faces(content: bytes) -> tuple[Array, Array]:
    """Return where each face starts in the list of all faces' points, and that list."""
    if b"faceCompactList" in _HEADER.findall(content[:4000])[0]:
        starts, corners = _lists(content, "label", 1)
        return starts, corners
    body = _COMMENTS.sub(b"", content[next(_LIST.finditer(content)).end() :])
    sizes = np.array(re.findall(rb"(\d+)\s*\(", body), dtype=np.int64)
    corners = np.array(re.sub(rb"\d+\s*\(|\)", b" ", body).split(), dtype=np.int64)
    return np.r_[0, np.cumsum(sizes)], corners


def _lists(content: bytes, kind: str, width: int) -> list[Array]:
    """Return each list of a file as a flat array. Its items have `width` numbers of a kind: label or scalar."""
    header = next(_HEADER.finditer(content))
    bits = int([*re.findall(rf"{kind}=(\d+)".encode(), header[1]), 64 if kind == "scalar" else 32][0])
    dtype, position, found = np.dtype(f"<{'f' if kind == 'scalar' else 'i'}{bits // 8}"), header.end(), []
    while start := _LIST.search(content, position):
        count = int(start[1]) * width
        if re.search(rb"format\s+binary", header[1]):
            found.append(np.frombuffer(content, dtype, count, start.end()))
            position = start.end() + found[-1].nbytes
        else:
            position = content.rindex(b")") if width > 1 else content.index(b")", start.end())
            found.append(np.array(content[start.end() : position].translate(None, b"()").split(), dtype).reshape(count))
    return found
