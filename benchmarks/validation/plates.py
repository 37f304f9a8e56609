"""Bougeard's three fins, filmed in infrared."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.experiments import estimate, recorded
from benchmarks.validation.tables import coverage, error, table
from inverse_fem.case.expressions import parse

# Thickness, conductivity, density and specific heat, from the slides.
FINS = {"PVC": (4e-4, 0.1, 1310, 1180), "glass": (2.944e-4, 1.15, 2500, 840), "steel": (1.962e-4, 12, 7000, 450)}
TRUTH = (
    "25 + 45*exp(-x/0.008)"
    " + 60*exp(-((sqrt((x - 0.02)**2 + (y - 0.012)**2) - 0.007)/0.002)**2) / (1 + exp((x - 0.02)/0.002))"
)


def section(folder: Path) -> Iterator[str]:
    yield "## Bougeard, and Mobtil and Bougeard: infrared plates"
    yield (
        "The slides give the three fins and two levels of noise, but no errors. We assume a plate of 32 x 24 mm with "
        "a leading edge and a horseshoe ridge in h, a start at 45 °C in air at 16 °C, an emissivity of 0.95, pixels of "
        "0.6 mm and 5 frames a second for 5 s. The lumped method counts radiation as convection, and on steel it also "
        "misses conduction. `flux_first` is Mobtil and Bougeard's route."
    )
    points = dict(zip("xy", np.meshgrid(np.arange(3, 320, 6) / 1e4, np.arange(3, 240, 6) / 1e4), strict=True))
    exact, rows = parse(TRUTH)(points), []
    for name, (thickness, conductivity, density, specific_heat) in FINS.items():
        faces = {
            "h": {"unknown": ["x", "y"]},
            "fluid_temperature": 16,
            "emissivity": 0.95,
            "surroundings_temperature": 16,
        }
        keys = {
            "geometry": {"kind": "plate", "length": 0.0324, "width": 0.024, "thickness": thickness},
            "material": {"conductivity": conductivity, "density": density, "specific_heat": specific_heat},
            "time": {"initial_temperature": 45},
            "surface": {"faces": faces},
            "camera": {"pixel_size": 0.0006, "frame_rate": 5},
        }
        for noise in (0.06, 0.4):
            filmed = recorded(folder, keys, {"surface.faces.h": {"expr": TRUTH}}, noise, end=5, interval=0.2)
            methods = ("lumped", "integral", "flux_first", "gauss_newton")
            found = [estimate(filmed, {"inversion.method": method}).sample(**points) for method in methods]
            held = f"{100 * coverage(found[-1], 'faces.h', exact):.0f} %"
            rows.append((name, noise, *(error(each["faces.h"], exact) for each in found), held))
    yield table("fin | noise, K | error: `lumped` | `integral` | `flux_first` | default | the default's coverage", rows)
