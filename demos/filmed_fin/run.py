"""A fin in one infrared image: h by sector, and the efficiency. case.toml gives the command for the whole campaign."""

from pathlib import Path

import numpy as np

import inverse_fem

HERE = Path(__file__).parent


def main(output: Path) -> float:
    """Returns the error of the mean h against the truth, in per cent."""
    summary = inverse_fem.estimate(inverse_fem.load_case(HERE / "case.toml"), output).summary
    for name, zone in summary["estimates"]["faces.h"]["zones"].items():
        print(f"{name}: {zone['value']:.1f} W/m2K")
    print(f"Fin efficiency: {summary['surfaces']['faces']['fin_efficiency']:.3f}")
    truth = float(dict(np.loadtxt(HERE / "truth.csv", str, delimiter=",", skiprows=1))["staggered_row5_4ms"])
    error = 100 * abs(summary["estimates"]["faces.h"]["mean"]["value"] / truth - 1)
    print(f"Error against the truth: {error:.1f} %. Report: {output / 'report.html'}")
    return error


if __name__ == "__main__":
    main(Path("out"))
