"""Finds which surface of a three-dimensional body a camera sees at each place of its image."""

import math

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.data.frames.view import View
from inverse_fem.errors import InputError, suggest
from inverse_fem.geometry.domain import Domain
from inverse_fem.geometry.rendering import Hits, render, skin_of
from inverse_fem.runtime.parallel import extent, total

GRAZING = 65.0
"""The widest usable angle from the normal, in degrees. Past it a paint's emissivity falls fast."""
_BURIED = 5.0
"""A calibration point counts as hidden if it lies this many pixel widths behind the surface that is seen."""


class Sight:
    """One camera's view of the triangles that bound the body."""

    def __init__(self, view: View, domain: Domain) -> None:
        self.view, self._domain, self._comm = view, domain, domain.comm
        skin = skin_of(domain)
        self._shell = domain.body.model == "thin"
        if view.perspective:
            self._skin = skin.with_mirror_image() if domain.body.copies == 2 else skin
            self._wanted = self._named(self._skin.facets, view.surfaces)
            self._handedness = self._side_that_shows_the_marks()
        else:
            self._skin = skin[self._named(skin.facets, view.surfaces or self._front())]
            self._wanted = np.ones(len(self._skin.facets), dtype=bool)
            self._require_flat()
        self._aim(self._handedness if view.perspective else 0.0)
        corners = self._skin.corners[self._wanted]
        doubled = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
        self.cell_size = math.sqrt(np.divide(*total(self._comm, np.array([doubled.sum(), len(doubled)]))))

    def look(self, offset: tuple[float, float]) -> Hits:
        """Casts a ray through the same place of every pixel, and returns what each one meets."""
        return render(self._comm, self._mapped, self._depths, self.view.shape, offset)

    def clear(self, hits: Hits) -> Array:
        """Returns, for each pixel, whether its ray met a wanted surface within the grazing angle."""
        clear = np.zeros(len(hits.owner))
        clear[hits.samples] = self._squarely[hits.triangles] & self._wanted[hits.triangles]
        return total(self._comm, clear) > 0

    def points(self, hits: Hits) -> tuple[Array, Array]:
        """Returns the points that the rays met, on the cells' own curved faces, and those cells."""
        mesh, cells = self._domain.mesh, self._skin.cells[hits.triangles]
        reference = np.einsum("sc,scr->sr", hits.weights, self._skin.references[hits.triangles])
        if not len(cells):
            return np.empty((0, 3)), cells
        shapes = mesh.ufl_domain().ufl_coordinate_element().basix_element.tabulate(0, reference)[0, ..., 0]
        return np.einsum("sn,snx->sx", shapes, mesh.geometry.x[mesh.geometry.dofmaps[0][cells]]), cells

    def blindness(self, on_body: bool) -> InputError:
        """Returns the error for a camera that has no usable pixel."""
        if not on_body:
            return InputError("camera: the body is not in the image. Check its placing: plain numbers are m.")
        what = " or ".join(f"'{name}'" for name in self.view.surfaces) or "the body"
        return InputError(
            f"camera: no whole pixel shows {what} within {GRAZING:g} degrees of its normal: it is hidden, turned away "
            "or too small. Check camera.surface and camera.points."
        )

    def _aim(self, handedness: float) -> None:
        """Projects the triangles into the image. A view of the x-y plane has no depth, and a handedness of 0."""
        view, skin = self.view, self._skin
        self._mapped, self._depths = view.homogeneous(skin.corners), np.zeros(skin.corners.shape[:2])
        self._squarely = np.ones(len(skin.facets), dtype=bool)
        if handedness:
            self._ahead = handedness * view.rays(view.marks.mean(axis=0))
            self._depths = skin.corners @ self._ahead
            cosines = np.abs(np.sum(view.rays(skin.corners.mean(axis=1)) * skin.normals, axis=1))
            self._squarely = cosines > math.cos(math.radians(GRAZING))

    def _side_that_shows_the_marks(self) -> float:
        """Returns the camera's handedness: of it and its mirror image, only one can see the calibration points."""
        view, hidden = self.view, {}
        rows, columns = np.floor(view.to_image(view.marks)).astype(int)
        for handedness in (1.0, -1.0):
            self._aim(handedness)
            depth = np.pad(self.look((0.5, 0.5)).depth.reshape(view.shape), 2, constant_values=np.inf)
            farthest = np.lib.stride_tricks.sliding_window_view(depth, (3, 3)).max(axis=(2, 3))
            behind = farthest[np.clip(rows + 1, 0, view.shape[0] + 1), np.clip(columns + 1, 0, view.shape[1] + 1)]
            hidden[handedness] = np.flatnonzero(view.marks @ self._ahead > behind + _BURIED * view.pixel_size)
            if not len(hidden[handedness]):
                return handedness
        raise InputError(
            f"camera.points: the body would hide point {min(hidden.values(), key=len)[0] + 1} from this camera. "
            "Check its coordinates against the body's own, which `inverse-fem check` prints without the camera."
        )

    def _front(self) -> tuple[str, ...]:
        return ("front",) if "front" in self._domain.boundaries else ()

    def _named(self, facets: Array, names: tuple[str, ...]) -> Array:
        """Returns which facets lie on the named surfaces. On a shell either face stands for both."""
        groups = self._domain.boundaries
        known = ("faces", "front", "back") if self._shell else tuple(groups)
        for name in names:
            if name not in known:
                raise InputError(f"camera.surface: the geometry has no surface '{name}'. {suggest(name, known)}")
        if self._shell or not names:
            return np.ones(len(facets), dtype=bool)
        return np.isin(facets, np.concatenate([groups[name] for name in names]))

    def _require_flat(self) -> None:
        low, high = extent(self._comm, self._skin.corners[..., 2])
        if not high - low < 1e-2 * self.view.pixel_size:
            raise InputError(
                "camera: x and y place an image only on a surface of constant z. Name one in camera.surface, or give "
                "six or more `points` with x, y and z."
            )
