"""Applies the Fourier series inversion to a case, with corrections for drift and for errors in the probes' radii."""

import math
from dataclasses import replace

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.case.conditions import Material
from inverse_fem.case.instruments import Sensor
from inverse_fem.case.shapes.tube import Tube
from inverse_fem.case.values import Column, Uncertain, Unknown, Value, nominal
from inverse_fem.classical.answer import Answer, outside
from inverse_fem.classical.series import SeriesTube, choose_weight, fit_flux
from inverse_fem.data.records import Records
from inverse_fem.grid import Axis, Grid
from inverse_fem.physics.instruments.placing import position, sensor_points

_DRAWS = 2000


def series_answer(records: Records) -> tuple[Records, Answer]:
    """Estimate h(phi), and return it with a copy of the records whose readings and radii have been corrected."""
    case, log = records.case, records.log
    tube, unknown = _tube(records)
    assert log and case.measurements
    bore = _by_row(records, case.surface["inner"].temperature)
    excess = bore - _by_row(records, case.surface["outer"].fluid_temperature)
    offsets = np.array([nominal(sensor.offset) for sensor in records.sensors])
    raw = np.ma.masked_invalid(bore[:, None] - log.readings + offsets)
    repeats = raw.count(axis=0)
    used = (repeats > 0) & [sensor.fit for sensor in records.sensors]
    if used.sum() < 4:
        raise outside("series", "at least four sensors with readings")
    radii, angles = _polar(records)
    mean_flux = np.mean((raw.mean(axis=0) / tube.resistances(radii, 1)[:, 0])[used])
    mean_h = mean_flux / (excess.mean() - mean_flux * tube.resistances(np.array([tube.outer_radius]), 1)[0, 0])
    corrected = raw + np.outer(excess.mean() - excess, tube.drift_factor(radii, mean_h))
    drops = corrected.mean(axis=0).filled(np.nan)
    summary = {"largest_drift_correction": float(np.abs(corrected - raw).max())}
    records = replace(records, log=replace(log, readings=bore.mean() - corrected.filled(np.nan) + offsets))
    if case.inversion.match_radii:
        radii = _matched_radii(records.sensors, tube, radii, drops, used)
        moved = (
            Sensor(**(dict(s) | {"x": None, "y": None, "r": r, "phi": math.degrees(a)}))
            for s, r, a in zip(records.sensors, radii, angles, strict=True)
        )
        records = replace(records, sensors=tuple(moved))
        summary["matched_radii"] = {s.probe: r for s, r in zip(records.sensors, radii, strict=True)}  # type: ignore[assignment]
    stated = np.array([sensor.noise or case.measurements.noise or np.nan for sensor in records.sensors])[used]
    noise = None if np.isnan(stated).any() else float(stated.mean())
    weights = np.sqrt(repeats[used]) * (noise / stated if noise else 1)
    influence, drops = weights[:, None] * tube.influence(radii[used], angles[used]), weights * drops[used]
    roughness, options = tube.roughness(case.inversion.end_terms), unknown.regularisation
    weight = options.weight or choose_weight(influence, drops, roughness, noise, options.choice)
    flux, inverse = fit_flux(influence, drops, roughness, weight)
    spare = max(len(drops) - np.trace(influence @ inverse @ influence.T), 1)
    noise = noise or math.sqrt(np.sum((influence @ flux - drops) ** 2) / spare)
    draws = np.random.default_rng(0).multivariate_normal(
        flux, noise**2 * inverse, _DRAWS, method="eigh", check_valid="ignore"
    )
    h, first = tube.coefficients(flux, excess.mean()), math.degrees(tube.width / 2)
    axis = Axis("phi", first, 180 - first if tube.symmetric else 360 + first, tube.sectors, not tube.symmetric)
    summary |= {"weight": weight, "noise": noise}
    return records, Answer(Grid((axis,)), h, tube.coefficients(draws, excess.mean()) - h, summary)


def _tube(records: Records) -> tuple[SeriesTube, Unknown]:
    """Check that the case meets the method's assumptions, and return its tube and its unknown h."""
    case, shape, material = records.case, records.case.geometry, records.case.material
    if not (isinstance(shape, Tube) and shape.inner_radius and shape.outer_radius) or case.time or not records.log:
        raise outside("series", "a steady case, a circular tube and sensors")
    conductivity = nominal(material.conductivity) if isinstance(material, Material) and not material.source else None
    if not isinstance(conductivity, float):
        raise outside("series", "one constant conductivity, and no source")
    inner, outer = case.surface.get("inner"), case.surface.get("outer")
    if not (inner and outer and inner.temperature is not None and isinstance(outer.h, Unknown)):
        raise outside("series", "a temperature on surface.inner, and an unknown h on surface.outer")
    if outer.h.unknown != ("phi",) or len(outer.laws()) > 1:
        raise outside("series", 'h = { unknown = ["phi"] }, with no flux or radiation beside it')
    if outer.h.regularisation.choice == "lcurve":
        raise outside("series", "a weight that is fixed, or chosen by evidence, gcv or discrepancy")
    half = shape.symmetry == "half"
    places = len(np.unique(_polar(records)[1].round(6)))
    sectors = case.inversion.sectors or min(max(places - half, 4), 72)
    if sectors < 4:
        raise outside("series", "at least 4 sectors")
    return SeriesTube(shape.inner_radius, shape.outer_radius, conductivity, sectors, half), outer.h


def _polar(records: Records) -> tuple[Array, Array]:
    """Return the radius and the angle, in radians, of each sensor."""
    body = records.case.geometry.body()
    x, y = sensor_points([position(sensor, body) for sensor in records.sensors], body).T
    return np.hypot(x, y), np.atan2(y, x)


def _by_row(records: Records, value: Value | None) -> Array:
    """Return a temperature, stated as a number or a column, at each row of the log."""
    assert records.log and value is not None
    if isinstance(known := nominal(value), Column):
        return records.log.channel(known.column, "temperature")
    if not isinstance(known, float):
        raise outside("series", "bore and fluid temperatures that are numbers or columns")
    return np.full(len(records.log.readings), known)


def _matched_radii(sensors: tuple[Sensor, ...], tube: SeriesTube, radii: Array, drops: Array, used: Array) -> Array:
    """Find the radii at which all probes give the same mean flux, so that ln(r / r_bore) is proportional to mean θ.

    The probes are weighted by the stated errors of their radii. Without those, the outermost probe is taken as right.
    """
    probes = np.array([sensor.probe or "" for sensor in sensors])
    names = list(dict.fromkeys(probes[used]))
    if len(names) < 2 or "" in names:
        raise outside("series", "two or more probes for match_radii, each sensor with its probe")
    first = [int(np.argmax(probes == name)) for name in names]
    means = np.array([drops[used & (probes == name)].mean() for name in names])
    ratios = np.log(radii[first] / tube.inner_radius) / means
    stds = [r.spread * (r.value if r.relative else 1) for i in first if isinstance(r := sensors[i].r, Uncertain)]
    weights = (means * radii[first] / stds) ** 2 if len(stds) == len(names) else radii[first] == radii[first].max()
    matched = dict(zip(names, tube.inner_radius * np.exp(np.average(ratios, weights=weights) * means), strict=True))
    return np.array([matched.get(probe, radius) for probe, radius in zip(probes, radii, strict=True)])
