"""One run of a tube alone, and then together with two runs that calibrate its rig."""

from pathlib import Path

import numpy as np

import inverse_fem

HERE = Path(__file__).parent


def main(output: Path) -> float:
    """Returns the joint fit's error against the truth, in per cent."""
    files = {"even": "even.toml", "bath": "bath.toml", "wind-30": "case.toml"}
    cases = {name: inverse_fem.load_case(HERE / file) for name, file in files.items()}
    results = {
        "Alone": inverse_fem.estimate(cases["wind-30"], output / "alone"),
        "Together": inverse_fem.estimate_jointly(cases, output / "together")["wind-30"],
    }
    phi, truth = np.loadtxt(HERE / "truth.csv", delimiter=",", skiprows=1, unpack=True)
    for how, result in results.items():
        error = 100 * np.linalg.norm(result.sample(phi=phi)["outer.h"] - truth) / np.linalg.norm(truth)
        mean = result.summary["estimates"]["outer.h"]["mean"]
        band = 100 * (mean["overall_high"] / mean["value"] - 1)
        print(f"{how}: error against the truth {error:.1f} %; overall band of the mean ±{band:.1f} %")
    print(f"Report: {output / 'together/runs/wind-30/report.html'}")
    return float(error)


if __name__ == "__main__":
    main(Path("out"))
