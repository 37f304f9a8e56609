"""h around a tube, with the case built in Python and no case file."""

from pathlib import Path

import numpy as np

import inverse_fem

HERE = Path(__file__).parent


def main(output: Path) -> float:
    """Returns the error against the truth, in per cent."""
    case = inverse_fem.Case(
        geometry=inverse_fem.Tube(inner_radius="8 mm", outer_radius="16 mm", symmetry="half"),
        material=inverse_fem.Material(conductivity=0.26),
        surface={
            "inner": inverse_fem.Surface(temperature=60),
            "outer": inverse_fem.Surface(h=inverse_fem.Unknown(unknown=["phi"]), fluid_temperature=20),
        },
        measurements=inverse_fem.Measurements(file=HERE / "temperatures.csv", sensors=HERE / "sensors.csv", noise=0.05),
    )
    result = inverse_fem.estimate(case, output)
    phi, truth = np.loadtxt(HERE / "truth.csv", delimiter=",", skiprows=1, unpack=True)
    found = result.sample(phi=phi)["outer.h"]
    error = 100 * np.linalg.norm(found - truth) / np.linalg.norm(truth)
    print(f"Error against the truth: {error:.1f} %. Report: {output / 'report.html'}")
    return float(error)


if __name__ == "__main__":
    main(Path("out"))
