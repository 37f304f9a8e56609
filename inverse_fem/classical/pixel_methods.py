"""Finds h pixel by pixel from the energy balance of a thin plate of thickness e (Bougeard, Russeil and El Abbadi).

    rho c e dT/dt = k e ∇²T - n h (T - T_fluid) - q_radiation - q_other

Here n is the number of faces that share the unknown h. The `lumped` method keeps only storage and convection, so that T
decays exponentially. The `integral` method integrates every term over the record.
"""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy import ndimage

from inverse_fem.arrays import Array, Nodal
from inverse_fem.case.body import Body
from inverse_fem.case.conditions import Material, Surface
from inverse_fem.case.units import ZERO_CELSIUS
from inverse_fem.case.values import FromCamera, Unknown, Value, nominal
from inverse_fem.classical.answer import Answer, outside
from inverse_fem.classical.imposed_flux import imposed_flux
from inverse_fem.data.records import Records
from inverse_fem.grid import Axis, Grid
from inverse_fem.physics.terms.surface.radiation import STEFAN_BOLTZMANN

DRAWS = 24
_TARGET_NOISE = 0.03
"""The default smoothing is the least that brings the noise in h down to this fraction of h."""
_NEGLIGIBLE = 0.05


class Sampler:
    """Resamples the frames on a regular grid in x and y, which is the pixels' own grid unless the view is oblique."""

    def __init__(self, records: Records, on_body: Array) -> None:
        assert records.film and records.case.camera
        if records.film.view.perspective or len(records.film.panels) > 1:
            raise outside(records.case.inversion.method, "one camera, placed by x and y alone")
        self._film, self._on_body, self.spacing = records.film, on_body, records.film.pixel_size
        centres = self._film.view.to_body(*(index + 0.5 for index in np.nonzero(on_body)))
        low, counts = centres.min(axis=0), np.round(np.ptp(centres, axis=0) / self.spacing).astype(int) + 1
        if counts.min() < 3:
            raise outside(records.case.inversion.method, "an image at least 3 pixels wide")
        self.grid = Grid(
            tuple(Axis(n, a, a + (c - 1) * self.spacing, int(c)) for n, a, c in zip("xy", low, counts, strict=True))
        )
        self.points = np.column_stack([knots.ravel() for knots in self.grid.coordinates().values()])
        self._where = np.reshape(self._film.view.to_image(self.points), (2, *self.grid.shape)) - 0.5
        self._order = int(bool(records.case.camera.points or self._film.view.lens))

    def __call__(self, number: int) -> Array:
        frame = np.where(self._on_body, self._film.frame(number), np.nan)
        return ndimage.map_coordinates(frame, self._where, order=self._order, mode="grid-constant", cval=np.nan)


def pixel_answer(
    records: Records, body: Body, sides: Mapping[str, int], sought: str, on_body: Array, noise: float
) -> Answer:
    """Estimate h on the surface named `sought`. `sides` gives the number of the plate's faces in each surface."""
    case, film, material = records.case, records.film, records.case.material
    method, surface = case.inversion.method, case.surface[sought]
    assert film
    if not isinstance(material, Material) or isinstance(material.conductivity, tuple):
        raise outside(method, "one isotropic material")
    if not isinstance(surface.h, Unknown) or set(surface.h.unknown) not in ({"x", "y"}, {"r", "phi"}):
        raise outside(method, 'h = { unknown = ["x", "y"] }, constant in time')
    if method == "lumped" and not case.time:
        raise outside(method, "a transient")
    sample = Sampler(records, on_body)
    places = {name: values.reshape(sample.grid.shape) for name, values in body.coordinates(sample.points).items()}

    def known(value: Value | None, kind: str, time: float, frame: Array) -> Nodal:
        if value is not None and isinstance(nominal(value), FromCamera):
            raise outside(method, "fluid and surroundings temperatures that are not taken from the camera")
        return 0.0 if value is None else records.function(kind, nominal(value), kind)({**places, "t": time, "T": frame})

    def supplied(face: Surface, time: float, frame: Array) -> Nodal:
        return imposed_flux(face, frame, lambda key, kind: known(getattr(face, key), kind, time, frame))

    count = len(film.times)
    weights = np.convolve(np.diff(film.times), [0.5, 0.5]) / film.times[-1] if case.time else np.full(count, 1 / count)
    sums = np.zeros((4, *sample.grid.shape))
    for number, time in enumerate(film.times):
        frame, (radiation, others) = sample(number), np.zeros((2, *sample.grid.shape))
        for name, faces in sides.items():
            other = case.surface[name]
            far = known(other.surroundings_temperature, "temperature", time, frame) + ZERO_CELSIUS
            emission = faces * STEFAN_BOLTZMANN * known(other.emissivity, "fraction", time, frame)
            radiation = radiation + emission * ((frame + ZERO_CELSIUS) ** 4 - far**4)
            h = known(other.h, "h", time, frame) if name != sought else 0.0
            others = others + faces * (h * (frame - known(other.fluid_temperature, "temperature", time, frame)))
            others = others - faces * supplied(other, time, frame)
        others = others - body.thickness * known(material.source, "source", time, frame)
        excess = frame - known(surface.fluid_temperature, "temperature", time, frame)
        sums += weights[number] * np.array(np.broadcast_arrays(frame, excess, radiation, others))
    mean, excess, radiation, others = sums
    first, last = sample(0), sample(count - 1)
    conductance = body.thickness * known(material.conductivity, "conductivity", 0.0, mean)
    holding = 0.0
    if case.time:
        holding = body.thickness * known(material.density, "density", 0.0, mean) / film.times[-1]
        holding = holding * known(material.specific_heat, "specific_heat", 0.0, mean)
    fluid = [known(surface.fluid_temperature, "temperature", time, mean) for time in film.times[[0, -1]]]

    def balance(errors: Array, width: float) -> dict[str, Array]:
        start, end = first + errors[0], last + errors[1]
        blur = _blur(np.isfinite(mean), width / sample.spacing)
        storage = blur(holding * (start - end))
        conduction = blur(conductance * _laplacian(mean + errors[2]) / sample.spacing**2)
        with np.errstate(invalid="ignore", divide="ignore"):
            h = (storage + conduction - blur(radiation + others)) / blur(excess)
            if method == "lumped":
                h = blur(holding * np.log((start - fluid[0]) / (end - fluid[1])))
        return {"h": h / sides[sought], "storage": storage, "conduction": conduction, "radiation": radiation}

    random, scales = np.random.default_rng(0), noise * np.array([1, 1, math.sqrt(weights @ weights)])[:, None, None]

    def draws(width: float, count: int) -> Array:
        plain = balance(np.zeros(3), width)["h"]
        return np.array(
            [balance(scales * random.standard_normal((3, *mean.shape)), width)["h"] - plain for _ in range(count)]
        )

    width = case.inversion.smoothing
    if width is None:
        widths = sample.spacing * np.r_[0, 0.5 * 1.2 ** np.arange(25)]
        quiet = (
            w
            for w in widths
            if np.nanstd(draws(w, 1)) < _TARGET_NOISE * abs(np.nanmedian(balance(np.zeros(3), w)["h"]))
        )
        width = float(next(quiet, widths[-1])) if method == "integral" else 0.0
    terms = balance(np.zeros(3), width)
    h = terms.pop("h")
    if not np.isfinite(h).any():
        raise outside(method, "pixels with a reading in every frame, that stay on one side of the fluid's temperature")
    nearest = tuple(ndimage.distance_transform_edt(~np.isfinite(h), return_distances=False, return_indices=True))
    derived = {f"{name} [W/m2]": values for name, values in terms.items()}
    warnings = list(_warnings(records, method, balance(np.zeros(3), max(width, 2 * sample.spacing)), others))
    return Answer(
        sample.grid,
        h[nearest],
        np.nan_to_num(draws(width, DRAWS))[:, *nearest],
        {"smoothing": width},
        derived,
        warnings,
    )


def _warnings(records: Records, method: str, terms: Mapping[str, Array], others: Array) -> Iterator[str]:
    for name, values in (
        ("conduction", terms["conduction"]),
        ("radiation", terms["radiation"]),
        ("other exchanges", others),
    ):
        if (
            method == "lumped"
            and (part := np.sqrt(np.nanmean(values**2) / np.nanmean(terms["storage"] ** 2))) > _NEGLIGIBLE
        ):
            yield (
                f"The lumped method ignores {name}, here {100 * part:.0f} % of the storage term. Use "
                "integral, or the default method."
            )
    if any(name not in ("faces", "front", "back") for name in records.case.surface):
        yield f"The {method} method takes the edges as insulated, so h is wrong along those that are not."


def _laplacian(values: Array) -> Array:
    """Return the five-point Laplacian times the spacing squared. A pixel with no reading acts as an insulated edge."""
    padded = np.pad(values, 1, constant_values=np.nan)
    neighbours = padded[2:, 1:-1], padded[:-2, 1:-1], padded[1:-1, 2:], padded[1:-1, :-2]
    return np.nansum(np.array(neighbours) - values, axis=0) + 0 * values


def _blur(valid: Array, width: float) -> Callable[[Nodal], Array]:
    """Make a Gaussian filter, `width` pixels wide, that averages over the valid pixels only."""
    cover = np.where(valid, ndimage.gaussian_filter(1.0 * valid, width), np.nan)
    return lambda values: ndimage.gaussian_filter(np.where(valid & np.isfinite(values), values, 0), width) / cover
