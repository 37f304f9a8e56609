"""The thesis's tests of the direct problem (its section 2.3)."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import i0, i1, k0, k1

from benchmarks.experiments import Keys, case
from benchmarks.validation.maillet import cross_flow
from benchmarks.validation.tables import table
from inverse_fem import simulate
from inverse_fem.arrays import Array
from inverse_fem.classical.series import SeriesTube

CROSS_FLOW = "where(phi < 40, 250, where(phi < 80, 400 - 3.75*phi, phi + 20))"


def section(folder: Path) -> Iterator[str]:
    yield "## The thesis: direct problems"
    yield (
        "The thesis shows these results only as plots, so ours stand beside an independent solution, at default "
        "mesh and step."
    )
    yield table(
        "section | problem, and what we assume | reference | largest difference",
        [_square(), _cylinder(), _fin(), _nonlinear(), *_slab()],
    )


def _readings(keys: Keys, places: list[Keys]) -> tuple[Array, Array]:
    sensors = [{"name": f"S{i}"} | place for i, place in enumerate(places)]
    result = simulate(case(keys, {"measurements.sensors": sensors}))
    return result.times, np.transpose(list(result.temperatures.values()))


def _square() -> tuple[str, ...]:
    keys = {
        "geometry": {"kind": "plate", "length": 0.15, "width": 0.15, "thickness": 0.001},
        "material": {"conductivity": 15e-6, "density": 1, "specific_heat": 1},
        "time": {"initial_temperature": 0, "end": 300, "interval": 10},
        "surface": {
            "hot": {"on": ["left", "bottom"], "temperature": 100},
            "cold": {"on": ["right", "top"], "temperature": 0},
        },
    }
    points = [(0.1, 0.1), (0.05, 0.1), (0.05, 0.05)]
    times, found = _readings(keys, [{"x": x, "y": y} for x, y in points])
    m, n = np.meshgrid(*[np.arange(1, 60)] * 2)
    odd = np.arange(1, 60, 2)
    amplitude = 400 * (n / m * (1 - (-1.0) ** m) + m / n * (1 - (-1.0) ** n)) / (np.pi**2 * (m**2 + n**2))
    decay = np.exp(-15e-6 * (np.pi / 0.15) ** 2 * (m**2 + n**2) * times[1:, None, None])
    gaps = []
    for (x, y), series in zip(np.array(points) / 0.15, found.T, strict=True):
        steady = sum(
            400 / (np.pi * odd) * np.sin(odd * np.pi * a) * np.sinh(odd * np.pi * (1 - b)) / np.sinh(odd * np.pi)
            for a, b in ((x, y), (y, x))
        )
        gaps.append(
            series[1:]
            - np.sum(steady)
            + np.sum(amplitude * np.sin(m * np.pi * x) * np.sin(n * np.pi * y) * decay, axis=(1, 2))
        )
    return (
        "2.3.1",
        "square, two edges raised to 100 °C; the printed 15 m²/s read as 15 mm²/s",
        "double Fourier series",
        f"{np.abs(gaps).max():.3f} K",
    )


def _cylinder() -> tuple[str, ...]:
    keys = {
        "geometry": {"kind": "tube", "inner_radius": 0.001, "outer_radius": 0.016, "symmetry": "half"},
        "material": {"conductivity": 0.26},
        "surface": {"inner": {"temperature": 120}, "outer": {"h": {"expr": CROSS_FLOW}, "fluid_temperature": 20}},
    }
    radii, angles = np.repeat([0.004, 0.014], 7), np.tile(np.arange(0.0, 181, 30), 2)
    found = _readings(keys, [{"r": r, "phi": phi} for r, phi in zip(radii, angles, strict=True)])[1]
    drops = SeriesTube(0.001, 0.016, 0.26).exact(
        lambda a: cross_flow(180 - np.abs(np.degrees(a) - 180)), 100, radii, np.radians(angles)
    )
    return (
        "2.3.2",
        "cylinder heated on its axis; no values given: a core of 1 mm at 120 °C in 16 mm of resin",
        "Fourier series",
        f"{np.abs(found - 120 + drops).max():.3f} K",
    )


def _fin() -> tuple[str, ...]:
    keys = {
        "geometry": {"kind": "fin", "inner_radius": 0.0125, "outer_radius": 0.0225, "thickness": 0.0015},
        "material": {"conductivity": 15},
        "surface": {"base": {"temperature": 50}, "faces": {"h": 62.65, "fluid_temperature": 20}},
    }
    radii, m = np.linspace(0.0125, 0.0225, 5), np.sqrt(2 * 62.65 / (15 * 0.0015))
    shape = i0(m * radii) * k1(m * 0.0225) + k0(m * radii) * i1(m * 0.0225)
    found = _readings(keys, [{"r": r, "phi": 0} for r in radii])[1]
    text = "annular fin; Chen and Hsu's fin and its h(φ) are not given: the thesis's own fin, at their mean h"
    return "2.3.3", text, "Bessel functions", f"{np.abs(found - 20 - 30 * shape / shape[0]).max():.4f} K"


def _nonlinear() -> tuple[str, ...]:
    conductivity = "0.3 + 28e-4*(T + 273.15)"
    diffusivity = "1.428e-7 - 0.143e-9*(T + 273.15) + 0.408e-12*(T + 273.15)**2"
    keys = {
        "geometry": {"kind": "tube", "inner_radius": 0.008, "outer_radius": 0.016, "symmetry": "half"},
        "material": {
            "conductivity": {"expr": conductivity},
            "density": 1,
            "specific_heat": {"expr": f"({conductivity})/({diffusivity})"},
        },
        "time": {"initial_temperature": 60, "end": 600, "interval": 24},
        "surface": {"inner": {"temperature": 60}, "outer": {"h": {"expr": CROSS_FLOW}, "fluid_temperature": 20}},
    }
    rings, sectors = 42, 36
    faces, phi = np.linspace(0.008, 0.016, rings + 1)[:, None], (np.arange(sectors) + 0.5) * 180 / sectors
    middles, dr, dphi = (faces[1:] + faces[:-1]) / 2, 0.008 / rings, np.pi / sectors
    times, found = _readings(keys, [{"r": float(middles[33, 0]), "phi": float(angle)} for angle in phi[::7]])

    def rate(_: float, flat: Array) -> Array:
        kelvin = flat.reshape(rings, sectors) + 273.15
        k, potential = 0.3 + 28e-4 * kelvin, 0.3 * kelvin + 14e-4 * kelvin**2
        outer = (kelvin[-1] - 293.15) / (1 / cross_flow(phi) + dr / 2 / k[-1])
        inner = (0.3 * 333.15 + 14e-4 * 333.15**2 - potential[0]) / (dr / 2)
        radial = -np.diff(faces * np.vstack([inner, -np.diff(potential, axis=0) / dr, outer]), axis=0) / (middles * dr)
        around = np.diff(np.pad(potential, ((0, 0), (1, 1)), "edge"), 2, axis=1) / (middles * dphi) ** 2
        return ((radial + around) * (1.428e-7 - 0.143e-9 * kelvin + 0.408e-12 * kelvin**2) / k).ravel()

    volumes = solve_ivp(rate, (0, 600), np.full(rings * sectors, 60.0), t_eval=times, rtol=1e-6).y.reshape(
        rings, sectors, -1
    )
    text = "tube with k(T) and c(T), at 14.4 mm; radii of 8 and 16 mm assumed"
    return "2.3.4", text, "finite volumes, 42 x 36", f"{np.abs(found - volumes[33, ::7].T).max():.3f} K"


def _slab() -> Iterator[tuple[str, ...]]:
    keys = {
        "geometry": {"kind": "wall", "thickness": 0.2},
        "material": {"conductivity": 8.4e-4, "density": 1, "specific_heat": 1},
        "time": {"initial_temperature": 0, "end": 20, "interval": 1},
        "surface": {"front": {"temperature": 0}, "back": {"temperature": 100}},
    }
    times, found = (values[1:] for values in _readings(keys, [{"x": 0.1}]))
    odd = np.arange(1, 200, 2)
    exact = 50 - 200 / np.pi * np.exp(-8.4e-4 * np.outer(times, odd**2) * (np.pi / 0.2) ** 2) @ (
        np.sin(odd * np.pi / 2) / odd
    )
    modal = 100 * (0.5 - 0.6036 * np.exp(-0.2181 * times) + 0.1036 * np.exp(-2.662 * times))
    yield (
        "2.3.5",
        "slab, faces at 0 and 100 °C, at its middle",
        "Fourier series",
        f"{np.abs(found[:, 0] - exact).max():.3f} K",
    )
    yield (
        "2.3.5",
        "the same",
        "the thesis's two-mode formula",
        f"{np.abs(found[:, 0] - modal).max():.1f} K, the formula's own error",
    )
