"""Fit a duct's emissivity to calibration runs, then correct a log for the thermocouple's radiation error."""

from pathlib import Path

import numpy as np

from inverse_fem.thermocouple import Conditions, correct, fit, load_probe

HERE = Path(__file__).parent


def main(output: Path) -> float:
    """Returns the RMS error that is left, in per cent of the uncorrected one."""
    probe = load_probe(HERE / "case.toml", {"duct.emissivity": 0.5})  # a poor guess, for the fit to mend
    velocity, band, gas, reading = np.loadtxt(HERE / "runs.csv", delimiter=",", skiprows=3, unpack=True)
    found = fit(probe, gas, reading, Conditions(velocity=velocity, band=band), noise=0.3)
    low, high = found.intervals["emissivity"]
    print(f"wall emissivity {found.values['emissivity']:.3f} (95 %: {low:.3f} to {high:.3f}); the truth is 0.185")

    time, velocity, band, reading = np.loadtxt(HERE / "log.csv", delimiter=",", skiprows=3, unpack=True)
    gas = correct(found.probe, reading, Conditions(velocity=velocity, band=band))
    output.mkdir(parents=True, exist_ok=True)
    if (table := output / "gas.csv").exists():
        print(f"{table} exists already, and is kept")
    else:
        np.savetxt(table, np.column_stack([time, gas]), "%g,%.4f", header="time [s],gas [degC]", comments="")
        print(f"wrote {table}")

    truth = 22 + 3 * np.sin(time / 600)
    before, after = (float(np.sqrt(np.mean((values - truth) ** 2))) for values in (reading, gas))
    print(f"RMS error of the gas temperature: {before:.2f} K as read, {after:.2f} K corrected")
    return 100 * after / before


if __name__ == "__main__":
    main(Path("out"))
