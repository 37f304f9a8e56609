"""The cooling characteristics of an oil, and the h that gives them."""

from pathlib import Path

import numpy as np

import inverse_fem

HERE = Path(__file__).parent


def main(output: Path) -> float:
    """Returns the error against the truth, in per cent."""
    result = inverse_fem.estimate(inverse_fem.load_case(HERE / "case.toml"), output)
    for name, value in result.summary["cooling_curves"]["centre"].items():
        print(f"{name}: {value:.4g}")
    t, truth = np.loadtxt(HERE / "truth.csv", delimiter=",", skiprows=1, unpack=True)
    error = 100 * np.linalg.norm(result.sample(t=t)["side.h"] - truth) / np.linalg.norm(truth)
    print(f"Error against the truth: {error:.1f} %. Report: {output / 'report.html'}")
    return float(error)


if __name__ == "__main__":
    main(Path("out"))
