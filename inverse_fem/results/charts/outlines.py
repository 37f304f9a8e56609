"""Joins the segments of a body's rim into the closed polygons along which a map is cut."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.results.gridded import Run


def outline_of(run: Run, surface: str, names: Sequence[str]) -> list[Array]:
    """Return the outline, in mm on the axes `names`, of a flat body or of a solid's flat surface; empty if unknown."""
    axes, stated = run.summary["model"]["axes"], run.summary["case"].get("surface", {}).get(surface, {})
    (first, *others) = stated.get("on") or [surface]
    segments = run.details.get("rim" if len(axes) == 2 else "" if others else f"rim of {first}")
    if segments is None or not len(segments) or not set(names) <= set(axes):
        return []
    loops = _loops(1e3 * segments[..., [axes.index(name) for name in names]])
    # A loop that lies within an odd number of others bounds a hole.
    holes = [sum(_encloses(other, loop[0]) for other in loops if other is not loop) % 2 == 1 for loop in loops]
    return [loop[::-1] if (_area(loop) > 0) == hole else loop for loop, hole in zip(loops, holes, strict=True)]


def _loops(segments: Array) -> list[Array]:
    """Return closed chains of the segments, each ending at its first point; none if any chain is open."""
    points, numbers = np.unique(segments.reshape(-1, 2), axis=0, return_inverse=True)
    neighbours: dict[int, list[int]] = defaultdict(list)
    for one, other in numbers.reshape(-1, 2).tolist():
        neighbours[one].append(other)
        neighbours[other].append(one)
    if any(len(own) % 2 for own in neighbours.values()):
        return []
    loops = []
    for start in neighbours:
        chain = [start]
        while neighbours[chain[-1]]:
            chain.append(neighbours[chain[-1]].pop())
            neighbours[chain[-1]].remove(chain[-2])
        loops += [points[chain]] * (len(chain) > 3)
    return loops


def _area(loop: Array) -> float:
    """Return the signed area, by the shoelace formula. It is positive for an anticlockwise loop."""
    return float(np.sum(loop[:-1, 0] * loop[1:, 1] - loop[1:, 0] * loop[:-1, 1])) / 2


def _encloses(loop: Array, point: Array) -> bool:
    """Tell by the winding number whether a loop goes round a point."""
    angles = np.unwrap(np.arctan2(*(loop - point).T))
    return bool(abs(angles[-1] - angles[0]) > np.pi)
