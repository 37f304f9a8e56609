"""A map of h on a fin in a bundle, from one infrared image."""

from pathlib import Path

import numpy as np

import inverse_fem

HERE = Path(__file__).parent


def main(output: Path) -> float:
    """Returns the error against the truth, in per cent."""
    result = inverse_fem.estimate(inverse_fem.load_case(HERE / "case.toml"), output)
    x, y, truth = np.loadtxt(HERE / "truth.csv", delimiter=",", skiprows=1, unpack=True)
    found = result.sample(x=x, y=y)["faces.h"]
    error = 100 * np.linalg.norm(found - truth) / np.linalg.norm(truth)
    print(f"Error against the truth: {error:.1f} %. Report: {output / 'report.html'}")
    return float(error)


if __name__ == "__main__":
    main(Path("out"))
