"""Maillet and Degiovanni's tube."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.experiments import ANGLES, estimate, tube, tube_temperatures
from benchmarks.validation.tables import table
from inverse_fem.arrays import Array
from inverse_fem.classical.series import SeriesTube, fit_flux

SERIES = SeriesTube(0.008, 0.016, 0.26)
RADII, FINE = np.full(19, 0.014), np.arange(0.05, 180, 0.1)


def cross_flow(phi: Array) -> Array:
    return np.interp(phi, [0, 40, 80, 180], [250, 250, 100, 200])


def section(folder: Path) -> Iterator[str]:
    yield "## Maillet and Degiovanni"
    yield table("figure | published | ours", [*_direct(), *_inverse(folder), *_sensitivities(folder)])
    yield (
        "Their 2.68 W/m²K is one draw of the noise, with the weight tuned on the truth; we do not reach it as a "
        "median. The weight printed beside it, 0.15, cannot be the one used, as its row shows. Their temperature "
        "differences for 5 to 36 sectors compare successive numbers of sectors, and so do ours."
    )
    yield (
        "Their four test profiles follow: RMS error over 18 sectors in W/m²K, by the series, as the median of 100 "
        "draws. The text gives no heights for the first three, so we assume 100 with 250 in the sector from 80°, "
        "100 rising to 250 at 80°, and a triangle from 100 to 250 at 90°. As they report, exact data invert exactly, "
        "noise needs the weight, and no weight recovers a pulse or a step."
    )
    centres = np.degrees(SERIES.centres)
    profiles = {
        "pulse": 100 + 150.0 * (np.abs(centres - 85) < 1),
        "step": 100 + 150.0 * (centres > 80),
        "triangle": np.interp(centres, [0, 90, 180], [100, 250, 100]),
        "cross-flow": cross_flow(centres),
    }
    rows = []
    for name, h in profiles.items():
        drops = SERIES.piecewise(h, 40, RADII, np.radians(ANGLES))
        noisy = (f"{np.median(_errors(drops, h, 0.05, weight, 100)):.1f}" for weight in (0, 1e-8, 1e-6, 1e-4, 1))
        rows.append((name, f"{_errors(drops, h, 0, 0, 1)[0]:.0e}", *noisy))
    yield table("profile | no noise, γ = 0 | 0.05 K, γ = 0 | 1e-8 | 1e-6 | 1e-4 | 1", rows)


def _errors(drops: Array, truth: Array, noise: float, weight: float, draws: int) -> Array:
    influence, roughness = SERIES.influence(RADII, np.radians(ANGLES)), SERIES.roughness(end_terms=False)
    noisy = drops[:, None] + noise * np.random.default_rng(0).standard_normal((19, draws))
    h = SERIES.coefficients(fit_flux(influence, noisy, roughness, weight)[0].T, 40)
    return np.sqrt(np.mean((h - truth) ** 2, axis=1))


def _direct() -> Iterator[tuple[str, str, str]]:
    yield "spread of the temperatures at 14 mm", "about 2.5 K", f"{np.ptp(tube_temperatures(cross_flow)):.3f} K"
    drops = [
        SeriesTube(0.008, 0.016, 0.26, n).piecewise(
            cross_flow(FINE).reshape(n, -1).mean(axis=1), 40, RADII, np.radians(ANGLES)
        )
        for n in (5, 9, 18, 36)
    ]
    gaps = np.abs(np.diff(drops, axis=0)).max(axis=1)
    yield (
        "largest change from 5 to 9, 18 and 36 sectors",
        "0.15, 0.12, 0.02 K",
        ", ".join(f"{g:.2f}" for g in gaps) + " K",
    )


def _inverse(folder: Path) -> Iterator[tuple[str, str, str]]:
    temperatures, truth = tube_temperatures(cross_flow), cross_flow(FINE).reshape(18, -1).mean(axis=1)
    errors = {weight: _errors(60 - temperatures, truth, 0.05, weight, 400) for weight in (1e-6, 2e-6, 5e-6, 1e-5, 0.15)}
    best = min(errors, key=lambda weight: np.median(errors[weight]))
    text = (
        f"median {np.median(errors[best]):.2f} at γ = {best:g}; {np.mean(errors[best] <= 2.68):.0%} of 400 draws "
        "reach 2.68"
    )
    yield "RMS error of h at 0.05 K, γ tuned on the truth", "2.68 W/m²K", text.replace("%", " %")
    yield "the same at the printed γ = 0.15", "", f"{np.median(errors[0.15]):.0f}"
    for method in ("series", "gauss_newton"):
        results = (estimate(tube(folder, temperatures, seed=seed), {"inversion.method": method}) for seed in range(40))
        places = np.degrees(SERIES.centres) if method == "series" else FINE
        found = np.array([result.sample(phi=places)["outer.h"].reshape(18, -1).mean(axis=1) for result in results])
        yield (
            f"the same, untuned, `{method}`",
            "",
            f"median {np.median(np.sqrt(np.mean((found - truth) ** 2, axis=1))):.2f} of 40 draws",
        )


def _sensitivities(folder: Path) -> Iterator[tuple[str, str, str]]:
    h, radii, budgets = 10 * 0.26 / 0.016, (0.014, 0.012, 0.010), []
    for radius in radii:
        keys = tube(folder, tube_temperatures(lambda phi: h, radius), noise=0, radius=radius)
        for sensor in keys["measurements"]["sensors"]:
            sensor |= {"probe": "P", "r": {"value": radius, "std": 2.5e-4}, "offset": {"value": 0, "std": 0.05}}
        budget = estimate(keys, {"surface.outer.h": {"unknown": []}}).summary["estimates"]["outer.h"]["budget"]
        budgets.append((budget["probe.P.r"] / h, budget["probe.P.offset"] / h))
    by_radius, by_offset = np.transpose(budgets)
    yield (
        "X_r at 14, 12 and 10 mm, from our budget",
        "14, 20, 35",
        ", ".join(f"{x:.1f}" for x in by_radius * radii / 2.5e-4),
    )
    yield "X_T, likewise", "11, 15, 28", ", ".join(f"{x:.1f}" for x in by_offset * 40 / 0.05)
    yield (
        "error in h from 0.25 mm, and from 0.05 K",
        "25 %, 1.4 %",
        f"{100 * by_radius[0]:.1f} %, {100 * by_offset[0]:.1f} %",
    )
