"""The gas thermocouple of Nicolas, Tavares, Trouette and Sommerer (2015), beside their published figures."""

import numpy as np

from inverse_fem.arrays import Array
from inverse_fem.thermocouple import Bead, Conditions, Duct, Fit, Probe, fit, predict

EMISSIVITY, ALPHA, GAS = 0.185, 0.68, 20.0
LARGE = Bead(diameter=3e-3, emissivity=0.92)
SMALL = Bead(diameter=0.59e-3, emissivity=0.92, alpha=ALPHA)
UNPAINTED = Bead(diameter=0.58e-3, emissivity=0.76, alpha=ALPHA)
DRAWS = 40


def rig(bead: Bead, emissivity: float = EMISSIVITY, length: float = 1.0) -> Probe:
    return Probe(bead=bead, duct=Duct(diameter=0.073, length=length, band_length=0.09, emissivity=emissivity))


def plan() -> Conditions:
    """Their 35 runs. The band's excess goes as U^2 v^-0.39, through 300 °C at 1 m/s and 150 °C at 7 m/s for 24 V."""

    def heated(velocity: int, volts: int) -> tuple[float, float]:
        return velocity, GAS + (300 - GAS) * (volts / 24) ** 2 * velocity**-0.39

    runs = [heated(4, volts) for volts in range(0, 25, 4)]
    runs += [heated(velocity, 24) for velocity in range(1, 8)]
    runs += [(velocity, 150.0) for velocity in range(1, 8)]
    runs += [heated(velocity, volts) for velocity in (1, 4, 7) for volts in (12, 18, 24)]
    runs += [heated(4, 18)] * 5
    velocities, bands = np.array(runs).T
    return Conditions(velocity=velocities, band=bands)


def recover(seed: int) -> tuple[Fit, Fit]:
    """Their two steps on simulated readings: the emissivity from the large bead, then alpha from the small one."""
    random, runs = np.random.default_rng(seed), plan()

    def readings(bead: Bead, noise: float) -> Array:
        return random.normal(predict(rig(bead), GAS, runs), noise)

    wall = fit(rig(LARGE, emissivity=0.5), GAS, readings(LARGE, 0.3), runs, noise=0.3)
    start = rig(SMALL.model_copy(update={"alpha": 1.0}), wall.values["emissivity"])
    return wall, fit(start, GAS, readings(SMALL, 0.25), runs, unknowns=["alpha"], noise=0.25)


def _error(probe: Probe, band: float = 300, gas: float = GAS, velocity: float = 1, wall: float | None = None) -> str:
    return f"{float(predict(probe, gas, Conditions(velocity=velocity, band=band, wall=wall))) - gas:+.1f} K"


def _recovered(fits: tuple[Fit, ...], name: str, truth: float) -> str:
    values = [found.values[name] for found in fits]
    covered = sum(found.intervals[name][0] <= truth <= found.intervals[name][1] for found in fits)
    return f"| {truth} | {np.mean(values):.4f} ± {np.std(values, ddof=1):.4f} | {covered} of {len(fits)} |"


def section() -> str:
    walls, beads = zip(*map(recover, range(DRAWS)), strict=True)
    return f"""## Radiation error of a gas thermocouple

Nicolas, Tavares, Trouette and Sommerer (Congrès français de thermique, 2015) measured bare beads in a steel duct of
73 mm, at the centre of a heated band of 90 mm, in air at 1 m/s. We use their wall emissivity of {EMISSIVITY}, and their
alpha of {ALPHA} for the small beads.

| reading minus gas temperature | measured | ours |
|---|---|---|
| 3 mm bead, black; band at 300 °C | +23 K | {_error(rig(LARGE))} |
| the same; band at 150 °C | about +5 K | {_error(rig(LARGE), band=150)} |
| 0.59 mm bead, black; band at 300 °C | +13 K | {_error(rig(SMALL))} |
| 0.58 mm bead, emissivity 0.76; band at 300 °C | +11 K | {_error(rig(UNPAINTED))} |

Their text leaves some inputs open. We assume air at {GAS:g} °C, with properties at the film temperature and the duct's
mean velocity; a duct of 1 m centred on the bead; and the rest of its wall at the air's temperature. Their wall was
warmer than that downstream of the band. For the first row, other choices give:

| instead | ours |
|---|---|
| rest of the wall at 60 °C | {_error(rig(LARGE), wall=60)} |
| air at 35 °C | {_error(rig(LARGE), gas=35)} |
| duct of 0.3 m | {_error(rig(LARGE, length=0.3))} |
| velocity on the axis, 1.1 m/s | {_error(rig(LARGE), velocity=1.1)} |

Their readings are not published, so the fit is checked on **simulated** runs: this model on their plan of 35 runs, with
Gaussian noise of half their stated accuracy (0.3 K for the large bead, 0.25 K for the small one), drawn {DRAWS} times.
The band's excess temperature is assumed to go as voltage² × velocity^−0.39. This tests the fit, not the model.

| fitted | put in | mean ± standard deviation | 95 % intervals that hold it |
|---|---|---|---|
| wall emissivity, from the 3 mm bead and a start at 0.5 {_recovered(walls, "emissivity", EMISSIVITY)}
| then alpha, from the 0.59 mm bead and a start at 1 {_recovered(beads, "alpha", ALPHA)}

Alpha's interval takes the fitted emissivity as exact, and so can be too narrow in this two-step use. The shielded
model is not compared: the authors could not measure the velocity inside their shields.
"""
