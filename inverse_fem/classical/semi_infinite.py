"""Finds h pixel by pixel from the surface temperature of a semi-infinite wall, after a step in the fluid's.

    (T - T_initial) / (T_fluid - T_initial) = 1 - exp(β²) erfc(β),    β = h √(t / k rho c)

A fluid temperature that changes is treated as a sum of steps (Duhamel's theorem). Conduction along the wall is
neglected.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy.special import erfcx

from inverse_fem.arrays import Array
from inverse_fem.case.conditions import Material
from inverse_fem.case.shapes.plate import Plate
from inverse_fem.case.values import FromCamera, Unknown, Value, nominal
from inverse_fem.classical.answer import Answer, outside
from inverse_fem.classical.pixel_methods import DRAWS, Sampler
from inverse_fem.data.records import Records

_METHOD = "semi_infinite"
_FINAL_BETAS = np.geomspace(2e-3, 50, 400)
_LARGEST_FOURIER = 0.25
"""Up to this Fourier number, the back of the wall changes the temperature rise of its front by less than 1 %."""
_CHUNK = 5000


def semi_infinite_answer(records: Records, name: str, on_body: Array, noise: float) -> Answer:
    """Estimate h on the named surface, at the pixels `on_body`, whose readings have this `noise` in K."""
    case, plate, times = records.case, records.case.geometry, records.instants
    surface = case.surface[name]
    if not (isinstance(plate, Plate) and (sweep := plate.sweep()) and case.time and case.camera):
        raise outside(_METHOD, 'a transient, filmed on a plate with model = "3d"')
    if (case.camera.surface or ("front",)) != (surface.on or (name,)):
        raise outside(_METHOD, "the camera to see the surface whose h is unknown")
    if not isinstance(surface.h, Unknown) or set(surface.h.unknown) != {"x", "y"}:
        raise outside(_METHOD, 'h = { unknown = ["x", "y"] }, constant in time')
    region, thickness = max(sweep.layers, key=lambda layer: layer[1])
    material = case.material if isinstance(case.material, Material) else case.material[region]
    properties = [nominal(value or 0.0) for value in (material.conductivity, material.density, material.specific_heat)]
    if not all(isinstance(value, float) for value in properties):
        raise outside(_METHOD, "an isotropic wall with constant properties")
    sample = Sampler(records, on_body)
    places = {axis: knots.ravel() for axis, knots in sample.grid.coordinates().items()}
    frames = np.array([sample(number).ravel() for number in range(len(times))], dtype=np.float32).T

    def known(value: Value | None, time: float) -> Array:
        if isinstance(nominal(value or 0.0), FromCamera):
            raise outside(_METHOD, "a fluid temperature that is not taken from the camera")
        function = records.function(_METHOD, nominal(value or 0.0), "temperature")
        if not function.variables <= {"x", "y", "t"}:
            raise outside(_METHOD, "temperatures that vary with nothing but x, y and t")
        return np.broadcast_to(function({**places, "t": time}), len(frames))

    filmed = isinstance(nominal(case.time.initial_temperature), FromCamera)
    initial = frames[:, 0] if filmed else known(case.time.initial_temperature, 0.0)
    first = known(surface.fluid_temperature, 0.0)
    later = (known(surface.fluid_temperature, time) - first for time in times)
    changes, spreads = np.transpose([(change.mean(), np.ptp(change)) for change in later])
    if spreads.max() > 1e-6:
        raise outside(_METHOD, "a fluid temperature that changes alike everywhere")
    stepped, followed = _rises(times, changes)
    chunks = (slice(start, start + _CHUNK) for start in range(0, len(frames), _CHUNK))
    found = [
        _fit_beta(frames[part] - initial[part, None], (first - initial)[part], stepped, followed) for part in chunks
    ]
    beta, relative = np.hstack(found).reshape(2, *sample.grid.shape)
    if not np.isfinite(beta).any():
        raise outside(_METHOD, "pixels that move towards the fluid's temperature")
    nearest = tuple(ndimage.distance_transform_edt(~np.isfinite(beta), return_distances=False, return_indices=True))
    h = beta[nearest] * math.sqrt(math.prod(properties) / times[-1])
    std = h * noise * relative[nearest]
    fourier = properties[0] / math.prod(properties[1:]) * times[-1] / thickness**2
    warnings = list(_warnings(fourier, len(surface.laws()) > 1))
    warnings += [f"This method takes the whole wall for {region}, and ignores its other layers."] * (
        len(sweep.layers) > 1
    )
    draws = std * np.random.default_rng(0).standard_normal((DRAWS, *h.shape))
    return Answer(sample.grid, h, draws, {"fourier_number": fourier}, warnings=warnings, pooled_std=std)


def _rises(times: Array, changes: Array) -> tuple[Array, Array]:
    """Tabulate the wall's rise, by instant and trial β: after a unit step of the fluid, and from its later changes."""

    def rise(elapsed: Array) -> Array:
        return 1 - erfcx(np.sqrt(elapsed.clip(0) / times[-1])[:, None] * _FINAL_BETAS)

    followed = np.zeros((len(times), len(_FINAL_BETAS)))
    for number in np.flatnonzero(steps := np.diff(changes)):
        for part in (0.21, 0.79):  # Gauss's rule over the interval
            followed += steps[number] / 2 * rise(times - times[number] - part * (times[number + 1] - times[number]))
    return rise(times), followed


def _fit_beta(rises: Array, drives: Array, stepped: Array, followed: Array) -> Array:
    """Fit each pixel's β at the last frame by least squares, with a parabola through the three best trial values.

    Return β and its relative standard deviation for 1 K of noise, or NaN where the squares have no minimum.
    """
    read, rises, drives = 1.0 * np.isfinite(rises), np.nan_to_num(rises), drives[:, None]
    squares = drives**2 * (read @ stepped**2) + 2 * drives * (read @ (stepped * followed)) + read @ followed**2
    squares -= 2 * (drives * (rises @ stepped) + rises @ followed)
    least = squares.argmin(axis=1).clip(1, len(_FINAL_BETAS) - 2)
    before, here, after = np.take_along_axis(squares, least[:, None] + [-1, 0, 1], axis=1).T
    spacing = math.log(_FINAL_BETAS[1] / _FINAL_BETAS[0])
    bend = np.where((here <= before) & (here < after), before - 2 * here + after, np.nan)
    return np.array(
        [_FINAL_BETAS[least] * np.exp(spacing * (before - after) / (2 * bend)), spacing * np.sqrt(2 / bend)]
    )


def _warnings(fourier: float, other_exchanges: bool) -> Iterator[str]:
    if fourier > _LARGEST_FOURIER:
        yield (
            f"The heat reaches the back of the wall (its Fourier number is {fourier:.2g}), which this method "
            "ignores. Shorten the run with time.end, or use the default method."
        )
    if other_exchanges:
        yield "This method counts radiation and any imposed flux as convection. The default method keeps them apart."
